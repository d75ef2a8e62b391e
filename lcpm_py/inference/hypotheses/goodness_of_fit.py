"""Observed and expected counts by subpopulation and level, and the tests of fit built on them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.model_data import patterns
from lcpm_py.design.response import Outcome
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest, chi_square_test, in_doubt
from lcpm_py.inference.tidy import beside
from lcpm_py.maximum import fitted_values
from lcpm_py.messages import spell, spell_call

DECILES = 10  # With more subpopulations than this, grouping them by risk is of use.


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
    fit.require_likelihood(
        "A Pearson or deviance test", f"Test added terms with {spell_call('wald_test')}."
    )
    fit.require_no_random_intercept(
        "A Pearson or deviance test", f"Test added terms with {spell_call('compare')}."
    )
    _, observed, probabilities = _tabulate(fit, in_order=False)
    require_valid(probabilities)
    expected = probabilities * observed.sum(axis=1, keepdims=True)
    deviance = 2 * scipy.special.rel_entr(observed, expected).sum()
    df = observed.size - len(observed) - len(fit.values)
    can_group = len(observed) > DECILES and fit.data.response.outcome is not Outcome.NOMINAL
    remedy = f"Use {spell_call('calibration')}, which pools them by risk." if can_group else ""
    tests = [
        chi_square_test(name, value, df, fits=(fit.maximum,))
        for name, value in (("Pearson", pearson(observed, expected)), ("Deviance", deviance))
    ]
    if note := sparse_note(expected, remedy):
        tests = [in_doubt(test, note) for test in tests]
    n_empty, n_small = int((observed == 0).sum()), int((expected < 5).sum())
    sizes = len(observed), observed.size, n_empty, n_small
    return GoodnessOfFit(tests[0], tests[1], *sizes, note is not None)


def pearson(observed: Floats, expected: Floats) -> float:
    return float(((observed - expected) ** 2 / np.where(expected > 0, expected, np.inf)).sum())


def require_valid(fitted: Floats) -> None:
    if not (fitted >= 0).all():
        raise NotAvailableError(
            "Some fitted probabilities are negative or undetermined, so expected counts are not "
            f"defined. Use {spell('constraints', 'all')}, or simplify the model."
        )


def sparse_note(expected: Floats, remedy: str) -> str | None:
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
    expected = totals * share
    variance = expected * (1 - share)
    columns = {"observed": observed, "expected": expected, "residual": observed - expected}
    if independent:
        columns["pearson"] = (observed - expected) / np.sqrt(
            np.where(variance > 0, variance, np.nan)
        )
    return {name: values.ravel() for name, values in columns.items()}
