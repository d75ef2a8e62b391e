"""Random data sets like the one fitted: simulated from the model, or resampled."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from lcpm_py.arrays import Floats, Ints, Sample
from lcpm_py.design.model_data import are_whole
from lcpm_py.design.survey import Sampling
from lcpm_py.errors import ConvergenceError, InputError, NotAvailableError
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import either, show, spell
from lcpm_py.model.base import Model


class Draw(NamedTuple):
    """A random data set: some rows of the sample, with new levels and weights."""

    rows: Ints
    level: Ints
    weight: Floats
    cluster: Ints | None = None  # new numbers for the clusters, if those were resampled

    def taken_from(self, original: Sample) -> Sample:
        sample = original.take(self.rows, self.weight, self.level)
        return sample if self.cluster is None else replace(sample, cluster=self.cluster)

    def applied_to(self, model: Model) -> Model:
        """The model for this data set, which must have every level."""
        sample = self.taken_from(model.sample)
        if not sample.level_totals.all():
            raise ConvergenceError("A level of the response is missing from this replicate.")
        return model.on(sample)


# Drawers are partial functions, since a closure cannot be sent to a worker.
Drawer = Callable[[Generator], Draw]


def from_model(maximum: Maximum) -> Drawer:
    """A function that draws new outcomes from the fitted model, at the same covariates."""
    sample = maximum.model.sample
    probabilities = fitted_values.probabilities(maximum, sample.covariates)
    if not (probabilities >= 0).all():
        raise NotAvailableError(
            "Nothing can be simulated from fitted probabilities that are negative or "
            f"undetermined. Use {spell('constraints', 'all')}, or simplify the model."
        )
    if sample.cluster is not None:
        model = maximum.model.conditional
        eta = fitted_values.predictors(replace(maximum, model=model), sample.covariates)
        return partial(_draw_intercepts_and_outcomes, model, eta, float(maximum.theta[-1]))
    by_row = (probabilities / probabilities.sum(axis=0)).T.copy()
    return partial(_draw_outcomes, _frequencies(sample), by_row)


def resampler(sample: Sample, sampling: Sampling | None) -> Drawer:
    """A function that resamples the independent units of the data: people, clusters or PSUs."""
    if sample.cluster is not None:
        return partial(draw_clusters, sample)
    if sampling is None:
        return partial(_draw_people, sample, int(_frequencies(sample).sum()))
    if sampling.replicates is not None:
        raise NotAvailableError(
            "Replicate weights do not say which PSUs to resample. The standard errors and "
            "intervals of this fit already come from refits to the replicates: use those."
        )
    if sampling.lonely.any() and sampling.single_psu != "certainty":
        raise NotAvailableError(
            "A stratum with one PSU cannot be resampled as "
            f"{spell('single_psu', sampling.single_psu)} asks. Merge it with another, or use "
            f"{spell('single_psu', 'certainty')}."
        )
    return partial(_draw_units, sample, sampling)


def seeds(seed: Any, count: int) -> list[np.random.SeedSequence]:
    """A seed for each replicate, so that results do not depend on the number of workers."""
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(
            f"The number of replicates is {show(count)}. Pass a positive whole number."
        )
    if isinstance(seed, Generator):
        seed = seed.integers(2**63)
    try:
        return np.random.SeedSequence(seed).spawn(int(count))
    except (TypeError, ValueError) as error:
        complaint = "is not usable. Pass a whole number from 0 up."
        raise InputError.about("seed", seed, complaint) from error


def _draw_outcomes(frequencies: Ints, probabilities: Floats, generator: Generator) -> Draw:
    """Draw a level for each person, from `probabilities` of the shape (rows, levels)."""
    counts = generator.multinomial(frequencies, probabilities)
    rows, level = counts.nonzero()
    return Draw(rows, level, counts[rows, level].astype(float))


def _draw_intercepts_and_outcomes(
    model: Model, eta: Floats, sd: float, generator: Generator
) -> Draw:
    """Draw an intercept for each cluster, add it to the predictors `eta`, and draw outcomes."""
    sample = model.sample
    assert sample.cluster is not None
    intercepts = generator.normal(0, sd, sample.cluster.max() + 1)
    shares = model.probabilities(eta + intercepts[sample.cluster]).clip(0)
    return _draw_outcomes(_frequencies(sample), (shares / shares.sum(axis=0)).T, generator)


def draw_clusters(sample: Sample, generator: Generator) -> Draw:
    """Draw the clusters of a random intercept with replacement. One drawn twice counts as two."""
    assert sample.cluster is not None
    sizes, in_order = np.bincount(sample.cluster), sample.cluster.argsort(kind="stable")
    drawn = generator.integers(len(sizes), size=len(sizes))
    cluster = np.arange(len(drawn)).repeat(sizes[drawn])
    # Each drawn cluster is a run of the sorted rows, moved from its old end to its new one.
    moved_by = sizes.cumsum()[drawn] - sizes[drawn].cumsum()
    rows = in_order[np.arange(len(cluster)) + moved_by[cluster]]
    return Draw(rows, sample.level[rows], sample.weight[rows], cluster)


def _draw_people(sample: Sample, size: int, generator: Generator) -> Draw:
    """Draw people with replacement. A row with a weight of 3 is three people."""
    return _reweighted(sample, generator.multinomial(size, sample.share).astype(float))


def _draw_units(sample: Sample, sampling: Sampling, generator: Generator) -> Draw:
    """Draw clusters or PSUs by Rao and Wu's rescaled bootstrap.

    From a stratum of n units it draws n - 1 with replacement, and scales their weights up to match.
    """
    sizes, by_stratum = sampling.sizes, sampling.stratum.argsort(kind="stable")
    drawn_from = np.repeat(np.arange(len(sizes)), sizes - 1)
    drawn = (sizes.cumsum() - sizes)[drawn_from] + generator.integers(sizes[drawn_from])
    times = np.bincount(by_stratum[drawn], minlength=len(by_stratum))
    shrink = np.where(sizes > 1, np.sqrt(1 - sampling.fraction), 0.0)[sampling.stratum]
    factor = 1 - shrink + shrink * times * (sizes / np.maximum(sizes - 1, 1))[sampling.stratum]
    return _reweighted(sample, sample.weight * factor[sampling.unit])


def _frequencies(sample: Sample) -> Ints:
    """How many people each row stands for."""
    if not are_whole(sample.weight):
        raise NotAvailableError(
            "Random data sets need whole-number frequencies, and some weights are fractional. If "
            "they are sampling weights, "
            + either("fit with SurveyDesign(weights=...) and resample cases.", "add --survey.")
        )
    return sample.weight.round().astype(np.intp)


def _reweighted(sample: Sample, weight: Floats) -> Draw:
    rows = weight.nonzero()[0]
    return Draw(rows, sample.level[rows], weight[rows])
