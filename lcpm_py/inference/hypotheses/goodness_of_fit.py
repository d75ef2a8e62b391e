"""Observed and expected counts, by covariate pattern or by fitted risk, and tests of fit."""

from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np
import pandas as pd
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.groups import patterns
from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.formula.splines import Frequencies
from lcpm_py.frames.table import beside
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest, chi_square_test, in_doubt
from lcpm_py.maximum import fitted_values
from lcpm_py.messages import counted, spell, spell_call

DECILES = 10  # With more subpopulations than this, grouping them by risk is of use.
_TEST = "The grouped test of fit"
_MORE_GROUPS = (20, 50, 100, 200, 500, 1_000)
_TIED_DIGITS = 12  # Risks that a constraint makes equal differ only beyond these.


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """Tests of the fitted counts.

    Attributes
    ----------
    pearson, deviance : HypothesisTest
        The two tests.
    n_subpopulations, n_cells : int
        The covariate patterns, and those times the levels.
    n_empty, n_small : int
        The cells with no observation, and those that expect fewer than 5.
    sparse : bool
        Cochran's rule: over a fifth of the cells expect fewer than 5, or one fewer than 1.
    """

    pearson: HypothesisTest
    deviance: HypothesisTest
    n_subpopulations: int
    n_cells: int
    n_empty: int
    n_small: int
    sparse: bool

    def __repr__(self) -> str:
        return f"{replace(self.pearson, notes=())}\n{self.deviance}"


@np.errstate(invalid="ignore")  # an invalid probability can be infinite
def cells(fit: Fit) -> pd.DataFrame:
    response = fit.data.response
    firsts, observed, probabilities = _tabulate(fit)
    observed, probabilities = observed[:, response.shown], probabilities[:, response.shown]
    totals = observed.sum(axis=1, keepdims=True)
    independent = fit.has_independent_rows
    columns = _compared(observed, probabilities, totals, independent)
    if response.outcome is Outcome.ORDINAL:
        running = probabilities.cumsum(axis=1)
        running[:, -1] = 1.0
        cumulative = _compared(observed.cumsum(axis=1), running, totals, independent)
        columns |= {f"cumulative_{name}": values for name, values in cumulative.items()}
    level = np.tile(response.levels[response.shown], len(firsts))
    covariates = fit.data.frame.iloc[firsts.repeat(len(response.levels))]
    return beside(covariates, pd.DataFrame({"level": level, **columns}))


def goodness_of_fit(fit: Fit) -> GoodnessOfFit:
    what = "A Pearson or deviance test"
    fit.require_likelihood(what, f"Test added terms with {spell_call('wald_test')}.")
    fit.require_no_random_intercept(what, f"Test added terms with {spell_call('compare')}.")
    _, observed, probabilities = _tabulate(fit, in_order=False)
    _require_valid(probabilities)
    expected = probabilities * observed.sum(axis=1, keepdims=True)
    deviance = 2 * scipy.special.rel_entr(observed, expected).sum()
    df = observed.size - len(observed) - len(fit.values)
    can_group = len(observed) > DECILES and fit.data.response.outcome is not Outcome.NOMINAL
    remedy = f"Use {spell_call('calibration')}, which pools them by risk." if can_group else ""
    tests = [
        chi_square_test(name, value, df, fits=(fit.maximum,))
        for name, value in (("Pearson", pearson(observed, expected)), ("Deviance", deviance))
    ]
    if note := _sparse_note(expected, remedy):
        tests = [in_doubt(test, note) for test in tests]
    n_empty, n_small = int((observed == 0).sum()), int((expected < 5).sum())
    sizes = len(observed), observed.size, n_empty, n_small
    return GoodnessOfFit(tests[0], tests[1], *sizes, note is not None)


def pearson(observed: Floats, expected: Floats) -> float:
    return float(((observed - expected) ** 2 / np.where(expected > 0, expected, np.inf)).sum())


def _require_valid(fitted: Floats) -> None:
    if not (fitted >= 0).all():
        raise NotAvailableError(
            "Some fitted probabilities are negative or undetermined, so expected counts are not "
            f"defined. Use {spell('constraints', 'all')}, or simplify the model."
        )


def _sparse_note(expected: Floats, remedy: str) -> str | None:
    """Why a chi-square test of these counts is doubtful by Cochran's rule; None if it is not."""
    n_small = int((expected < 5).sum())
    if not (n_small > expected.size / 5 or expected.min() < 1):
        return None
    return (
        f"The cells are sparse ({n_small:,} of {expected.size:,} expect fewer than 5), so the "
        f"chi-square reference is doubtful. {remedy}"
    ).strip()


def _tabulate(fit: Fit, in_order: bool = True) -> tuple[Ints, Floats, Floats]:
    """A row of each subpopulation, and its counts and probabilities by level.

    Unless they are wanted `in_order` of their covariates, rows that all differ stay as they are.
    """
    data, sample, covariates = fit.data, fit.data.sample, fit.data.frame_covariates
    pattern, firsts = patterns(data.frame, in_order)
    if in_order or len(firsts) < len(pattern):
        covariates = covariates.take(firsts)
    probabilities = np.ascontiguousarray(fitted_values.probabilities(fit.maximum, covariates).T)
    cell = pattern[data.frame_rows] * sample.n_levels + sample.level
    observed = np.bincount(cell, sample.weight, probabilities.size).reshape(probabilities.shape)
    return firsts, observed, probabilities


def _compared(
    observed: Floats, share: Floats, totals: Floats, independent: bool
) -> dict[str, Floats]:
    """Observed and expected counts and their residuals, as the columns of `cells`."""
    expected = totals * share
    variance = expected * (1 - share)
    columns = {"observed": observed, "expected": expected, "residual": observed - expected}
    if independent:
        columns["pearson"] = columns["residual"] / np.sqrt(np.where(variance > 0, variance, np.nan))
    return {name: values.ravel() for name, values in columns.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(HypothesisTest):
    """The grouped test of fit, with all the attributes of a `HypothesisTest`.

    Attributes
    ----------
    frame : DataFrame
        For each `group` and `level`, the group's size `n` and the `observed` and `expected` counts.
    """

    frame: pd.DataFrame = field(kw_only=True)


def calibration(fit: Fit, groups: int) -> Calibration:
    """Hosmer and Lemeshow's test, with Fagerland and Hosmer's df for an ordinal outcome."""
    fit.require_likelihood(_TEST, "Compare the counts without a test in `plot('calibration')`.")
    observed, expected, all_tied = grouped_counts(fit, groups)
    n_groups, n_levels = observed.shape
    if n_groups < 3:
        raise NotAvailableError(
            f"The fitted risks make only {counted(n_groups, 'group')}, and the grouped test needs "
            f"three. {_remedy_for_ties(fit, groups)}"
        )
    df = (n_groups - 2) * (n_levels - 1) + n_levels - 2
    test = chi_square_test(f"Grouped fit ({n_groups} groups)", pearson(observed, expected), df)
    if note := _sparse_note(expected, "Merge rare levels, or use fewer groups."):
        test = in_doubt(test, note)
    if all_tied:
        test = in_doubt(test, f"No group's risks vary, so these df do not hold. {_other_test(fit)}")
    response = fit.data.response
    columns = {
        "group": np.arange(1, n_groups + 1).repeat(n_levels),
        "level": np.tile(response.levels, n_groups),
        "n": observed.sum(axis=1).repeat(n_levels),
        "observed": observed.ravel(),
        "expected": expected.ravel(),
    }
    return Calibration(**vars(test), frame=pd.DataFrame(columns))


def _remedy_for_ties(fit: Fit, groups: int) -> str:
    """More groups, if they would part the people who do not share the commonest risk."""
    for more in _MORE_GROUPS:
        if more > groups:
            observed, _, all_tied = grouped_counts(fit, more)
            if len(observed) >= 3 and not all_tied:
                return f"Many people share one risk, so ask for more groups, with groups={more}."
    return _other_test(fit)


def _other_test(fit: Fit) -> str:
    """The test by subpopulation, unless there are so many that it would send the user back."""
    if len(patterns(fit.data.frame, False)[1]) <= DECILES:
        return f"Use {spell_call('goodness_of_fit')}."
    return f"Test added terms with {spell_call('compare')}."


def grouped_counts(fit: Fit, groups: int = DECILES) -> tuple[Floats, Floats, bool]:
    """The observed and expected counts, (groups, levels), and whether no group's risks vary."""
    most = max(len(fit.data.sample), _MORE_GROUPS[-1])
    if not isinstance(groups, Integral) or not 3 <= groups <= most:
        raise InputError.about(
            "groups", groups, f"is not a whole number from 3 to {most:,}. Try 10."
        )
    fit.require_no_random_intercept(_TEST, f"Test added terms with {spell_call('compare')}.")
    response, sample = fit.data.response, fit.data.sample
    if response.outcome is Outcome.NOMINAL:
        raise NotAvailableError(
            "A multinomial outcome has no order to group by. Use `goodness_of_fit` or `cells`."
        )
    if groups in (known := fit.counts_by_risk):
        return known[groups]
    probabilities = fitted_values.probabilities(fit.maximum, sample.covariates)
    if fit.settings.estimator.maximises_likelihood:
        _require_valid(probabilities)
    # The levels count upwards as the user ordered them, and an event is above its absence.
    sign = -1.0 if response.reversed or response.outcome is Outcome.BINARY else 1.0
    mean_level = (sign * np.arange(sample.n_levels) @ probabilities).round(_TIED_DIGITS)
    group, n_distinct = _by_quantiles(mean_level, sample.weight, groups)
    expected = np.array([np.bincount(group, sample.weight * share) for share in probabilities]).T
    observed = np.bincount(group * sample.n_levels + sample.level, sample.weight, expected.size)
    known[groups] = observed.reshape(expected.shape), expected, n_distinct == len(expected)
    return known[groups]


def _by_quantiles(values: Floats, weights: Floats, groups: int) -> tuple[Ints, int]:
    """Each value's group, closed on the right, and the number of distinct values.

    The quantiles are those of NumPy and R, were each value repeated as often as its weight says.
    """
    # Weights that are shares, and not counts, are scaled so that each row is about one person.
    spread = Frequencies.of(values, weights * max(len(values) / weights.sum(), 1.0))
    ranks = np.floor((spread.size - 1) * np.arange(1, groups) / groups + 1e-9)
    return np.unique(spread.ranked(ranks + 1e-9)).searchsorted(values), len(spread.values)
