"""Likelihood-ratio tests, and the checks that two fits are nested and on the same rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.design.response import Outcome
from lcpm_py.errors import ConvergenceError, InputError
from lcpm_py.estimation.settings import Settings
from lcpm_py.inference.distributions import mixture_pvalue
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest, chi_square_test
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import spell_call


def use_wald() -> str:
    return f"Use {spell_call('wald_test')}, or term_tests(method='wald')."


def likelihood_ratio(
    smaller: Maximum, larger: Maximum, name: str = "Likelihood-ratio test"
) -> HypothesisTest:
    """The test of nested maxima. That of a random intercept has a chi-square mixture."""
    statistic = 2 * (larger.llf - smaller.llf)
    if statistic < -1e-8 * (abs(larger.llf) + larger.model.sample.total):
        raise ConvergenceError(
            "The larger model has the lower likelihood: it is at a local maximum, or the models "
            "are not nested. Refit it with other start values."
        )
    df = larger.model.size - smaller.model.size
    test = chi_square_test(name, statistic, df, fits=(smaller, larger))
    if larger.model.n_variances == smaller.model.n_variances:
        return test
    # Where the standard deviation is estimated as zero the two fits differ by rounding alone.
    statistic = test.statistic if df > 1 or larger.theta[-1] > 0 else 0.0
    name = f"{name} (50:50 mixture of {df - 1} and {df} df)"
    return replace(test, name=name, statistic=statistic, pvalue=mixture_pvalue(statistic, df))


def compare(smaller: Fit, larger: Fit, assume_nested: bool) -> Cautioned[HypothesisTest]:
    """The likelihood-ratio test of two fits of the user's, once they are known to be nested."""
    for fit in (smaller, larger):
        fit.require_likelihood("A likelihood-ratio test", use_wald())
    if smaller.settings.link != larger.settings.link:
        raise _not_nested("their links differ")
    in_smaller, in_larger = _matching_rows(smaller, larger)
    if len(smaller.values) >= len(larger.values):
        raise _not_nested(
            f"the first has {len(smaller.values)} parameters and the second {len(larger.values)}"
        )
    if (clusters := smaller.data.sample.cluster) is not None:
        others = larger.data.sample.cluster
        if others is None or not _same_groups(clusters[in_smaller], others[in_larger]):
            raise _not_nested("the first has a random intercept that the second lacks")
    if not assume_nested:
        _require_nested(smaller, larger, in_smaller, in_larger)
    test = likelihood_ratio(smaller.maximum, larger.maximum)
    return Cautioned(test, tuple(Caution("test", note) for note in test.notes))


def _not_nested(reason: str) -> InputError:
    return InputError(
        f"The fits are not nested: {reason}. Pass the smaller model first, fitted with the same "
        "options as the larger; compare other models by `aic`."
    )


def _matching_rows(smaller: Fit, larger: Fit) -> tuple[Ints, Ints]:
    """Orders of the two samples in which they agree row by row."""
    responses = [fit.data.response for fit in (smaller, larger)]
    nominal = [response.outcome is Outcome.NOMINAL for response in responses]
    levels = [sorted(r.labels) if nominal[0] else r.labels for r in responses]
    if not any(nominal) and list(levels[0]) == list(levels[1])[::-1]:
        raise _not_nested("one reverses the levels of the other, as `reverse` and `at_least` do")
    if nominal[0] != nominal[1] or levels[0] != levels[1]:
        raise _not_nested("their responses differ in kind, levels or order")
    labels = [fit.data.labels for fit in (smaller, larger)]
    same = labels[0].equals(labels[1])
    if same or (labels[0].is_unique and labels[0].sort_values().equals(labels[1].sort_values())):
        rows = [smaller.data.frame_rows, larger.data.frame_rows]
        rows[1] = rows[1] if same else labels[0].get_indexer(labels[1])[rows[1]]
        recode = pd.Index(responses[0].labels).get_indexer(responses[1].labels)
        level = [smaller.data.sample.level, recode[larger.data.sample.level]]
        in_smaller, in_larger = (np.lexsort((level[k], rows[k])) for k in (0, 1))
        if np.array_equal(level[0][in_smaller], level[1][in_larger]) and np.allclose(
            smaller.data.sample.weight[in_smaller], larger.data.sample.weight[in_larger], 1e-12, 0
        ):
            return in_smaller, in_larger
    raise InputError(
        f"The fits are on different rows, outcomes or weights ({len(labels[0]):,} and "
        f"{len(labels[1]):,} rows). Drop the rows that are incomplete for either model, and "
        "refit both."
    )


def _same_groups(first: Ints, second: Ints) -> bool:
    return np.array_equal(pd.factorize(first)[0], pd.factorize(second)[0])


def _same_constraints(first: Settings, second: Settings) -> bool:
    if (first.constraints, first.nonpositive_cuts) != (second.constraints, second.nonpositive_cuts):
        return False
    rows, others = first.valid_at, second.valid_at
    if rows is None or others is None:
        return rows is others
    shared = rows.frame.columns.intersection(others.frame.columns)
    same_values = all(rows.frame[name].equals(others.frame[name]) for name in shared)
    return same_values and rows.index.tolist() == others.index.tolist()


def _require_nested(smaller: Fit, larger: Fit, in_smaller: Ints, in_larger: Ints) -> None:
    if not (smaller.data.encoding.is_linear and larger.data.encoding.is_linear):
        raise InputError(
            "Whether a nonlinear model is nested in another cannot be checked. Pass "
            "assume_nested=True if it is."
        )
    if not _same_constraints(smaller.settings, larger.settings):
        raise _not_nested("their constraints differ")
    small = smaller.data.sample.covariates.take(in_smaller)
    large = larger.data.sample.covariates.take(in_larger)
    offsets = [np.zeros(len(c)) if c.offset is None else c.offset for c in (small, large)]
    for part, within, what in (
        (small.common, large.columns, "a covariate"),
        (small.by_cut, large.by_cut, "a per-cut slope"),
        (small.scale, np.concatenate((large.by_cut[:1], large.scale)), "a scale term"),
        ((offsets[0] - offsets[1])[None], large.columns, "an offset"),
    ):
        if not _spanned(part, within):
            raise _not_nested(f"the first has {what} that the second lacks")


def _spanned(columns: Floats, by: Floats) -> bool:
    if not len(columns):
        return True
    residual = columns - np.linalg.lstsq(by.T, columns.T)[0].T @ by
    return bool((np.linalg.norm(residual, axis=1) <= 1e-7 * np.linalg.norm(columns, axis=1)).all())
