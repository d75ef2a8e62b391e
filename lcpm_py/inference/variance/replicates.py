"""Refits under replicate weights."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.design.replicate_weights import ReplicateWeights
from lcpm_py.design.survey import Sampling
from lcpm_py.errors import ConvergenceError, LcpmError
from lcpm_py.inference.variance.factored import Covariance
from lcpm_py.inference.variance.scores import Scores
from lcpm_py.maximum.certified import Maximum, Status, maximise
from lcpm_py.maximum.existence import LimitingModel
from lcpm_py.messages import listing
from lcpm_py.model.base import Model
from lcpm_py.model.curvature import Bordered
from lcpm_py.model.parameter_space import ParameterSpace
from lcpm_py.parallel import workers


@dataclass(frozen=True, eq=False)
class Replicates:
    """The replicates that could be fitted.

    Each of `maxima` has the replicate's estimate and limit, and the full sample's model.
    """

    maxima: list[Maximum]
    weights: ReplicateWeights  # of those replicates
    rows: Ints  # of `weights`, for the rows that `factors` reports
    cautions: tuple[Caution, ...]  # one for each kind of replicate that is not regular

    def factors(self, replicate: int) -> Floats:
        """What a replicate multiplies each row's weight by."""
        return self.weights.factors[replicate, self.rows]

    def covariance(self, maximum: Maximum, linearised: Covariance) -> Covariance:
        """The covariance of the replicates' estimates; unknown where any of them is infinite.

        The `linearised` covariance supplies the degrees of freedom, and what rests on one PSU.
        """
        estimates = np.array([refit.theta for refit in self.maxima])
        limits = [m.limit.basis for m in (maximum, *self.maxima) if m.limit is not None]
        return Covariance(
            self.weights.spread(estimates, maximum.theta).T,
            np.hstack([np.empty((len(maximum.theta), 0)), *limits]),
            singularity=linearised.singularity,
            df=linearised.df,
        )


def refit_replicates(maximum: Maximum, sampling: Sampling) -> Replicates:
    """The model refitted with each replicate's weights. `sampling` is for the sample's rows."""
    weights = sampling.replicates
    assert weights is not None
    guesses = _one_step_estimates(maximum, weights.factors, sampling.unit)
    work = partial(
        _replicate_estimate, maximum.model, maximum.theta, guesses, weights.factors, sampling.unit
    )
    outcomes = workers.run(work, range(len(weights.names)), None, None, "Replicates")
    statuses = [outcome if isinstance(outcome, str) else outcome[2] for outcome in outcomes]
    usable, cautions = usable_replicates(weights, statuses)
    solved = [outcome for outcome in outcomes if isinstance(outcome, tuple)]
    maxima = [replace(maximum, theta=theta, limit=limit) for theta, limit, _ in solved]
    return Replicates(maxima, usable, sampling.unit, cautions)


def usable_replicates(
    weights: ReplicateWeights, statuses: Sequence[Status | str]
) -> Cautioned[ReplicateWeights]:
    """The replicates that have an estimate. `statuses` has the reason for one that failed."""
    usable = np.array([isinstance(status, Status) for status in statuses])
    cautions = tuple(_cautions(weights.names, statuses))
    if np.count_nonzero(usable & (weights.multipliers > 0)) < 2:
        raise ConvergenceError(f"Too few replicates are left for a variance. {cautions[0]}")
    return Cautioned(weights.keep(usable), cautions)


def _one_step_estimates(maximum: Maximum, factors: Floats, unit: Ints) -> Floats | None:
    """A start for each replicate (row): one Newton step from the full sample's estimate."""
    regular = maximum.status is Status.INTERIOR and maximum.flat_directions is None
    if not regular or isinstance(maximum.hessian, Bordered) or not maximum.model.concave:
        return None
    totals = factors @ Scores(maximum).totals(unit, factors.shape[1]) / maximum.model.sample.total
    return maximum.theta + np.linalg.solve(maximum.hessian, totals.T).T


def _replicate_estimate(
    model: Model, theta: Floats, guesses: Floats | None, factors: Floats, unit: Ints, replicate: int
) -> tuple[Floats, LimitingModel | None, Status] | str:
    """One replicate's estimate, limit and status, or the reason why it has none."""
    sample = model.sample
    weight = sample.weight * factors[replicate, unit]
    rows = weight.nonzero()[0]
    sample = replace(sample, weight=weight) if weight.all() else sample.take(rows, weight[rows])
    if not sample.level_totals.all():
        return "a level of the response has no weight"
    model, maximum = model.on(sample), None
    if guesses is not None and (model.space.slack(guesses[replicate]) > 0).all():
        with suppress(LcpmError):
            maximum = maximise(model, guesses[replicate], near=True)
    try:
        maximum = maximum or maximise(model, theta, near=True)
    except LcpmError:
        return "no maximum could be certified"
    limit = maximum.limit
    if limit is not None:  # Its constraints are dropped, since they hold a copy of the data.
        limit = replace(limit, space=ParameterSpace([], model.size))
    return maximum.theta, limit, maximum.status


def _cautions(names: Sequence[str], statuses: Sequence[Status | str]) -> Iterator[Caution]:
    def caution(status: Status | str, words: str, remedy: str = "") -> Caution:
        these = [name for name, other in zip(names, statuses, strict=True) if other == status]
        problem = f"{len(these):,} of {len(names):,} replicates ({listing(these)}) {words}"
        return Caution(f"replicates: {status}", problem, remedy)

    for reason in dict.fromkeys(status for status in statuses if not isinstance(status, Status)):
        words = (
            f"failed, because {reason}. The variance is that of the others, scaled up to their "
            "full number, and may be too small."
        )
        yield caution(reason, words, "Merge rare levels, or simplify the model.")
    if Status.INFINITE in statuses:
        words = (
            "had an infinite or undetermined estimate. An estimate that is so in any replicate "
            "has no standard error."
        )
        yield caution(Status.INFINITE, words, "Merge sparse levels, or drop the term.")
    if Status.NON_UNIQUE in statuses:
        yield caution(Status.NON_UNIQUE, "had several maximisers, of which one is used.")
