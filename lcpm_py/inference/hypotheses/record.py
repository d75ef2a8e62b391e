"""The record of a test, and the reference distributions of its statistic."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.maximum.certified import Maximum, Status

NO_STANDARD_ERROR = "The test involves an estimate that is infinite or has no standard error."


class NoTestError(NotAvailableError):
    """These data do not allow the test. A table of many tests shows `problem` beside a blank."""

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(f"{problem} {remedy}".strip())
        self.problem, self.remedy = problem, remedy

    @classmethod
    def of_few_df(cls, df: float, n_restrictions: int) -> Self:
        return cls(
            f"The covariance has {df:.3g} degrees of freedom, too few to test {n_restrictions} "
            "restrictions at once.",
            "Test fewer terms.",
        )


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest:
    """The result of a test.

    Attributes
    ----------
    name : str
        Which test.
    statistic : float
        Always on the chi-square scale.
    df : int
        Its degrees of freedom.
    pvalue : float
        From the chi-square distribution, or from F where there is a `df_denominator`.
    df_denominator : float or None
        Under a survey design or a small-sample correction.
    notes : tuple of str
        What a reader should know about it.
    doubtful : bool
        The reference distribution may not hold: a fit is not interior, or the data are too few.
    bootstrap_pvalue : float or None
        The simulated p-value, if one was asked for.
    """

    name: str
    statistic: float
    df: int
    pvalue: float
    df_denominator: float | None = None
    notes: tuple[str, ...] = ()
    doubtful: bool = False
    bootstrap_pvalue: float | None = None
    _by_term: Callable[[], pd.DataFrame] | None = None

    @cached_property
    def by_term(self) -> pd.DataFrame:
        """The same test for one term at a time."""
        if self._by_term is None:
            raise NotAvailableError("Only a test of proportionality has parts by term.")
        return self._by_term()

    def __repr__(self) -> str:
        return "\n".join((headline(self), *self.notes))


def headline(test: HypothesisTest) -> str:
    """A test's name, statistic and p-value on one line, without its notes."""
    line = f"{test.name}: {test.statistic:.4f} on {test.df} df, p = {test.pvalue:.4g}"
    if test.df_denominator is not None:
        line += f" (F on {test.df} and {test.df_denominator:.6g} df)"
    if test.bootstrap_pvalue is not None:
        line += f"; parametric bootstrap p = {test.bootstrap_pvalue:.4g}"
    return line


def chi_square_test(
    name: str,
    statistic: float,
    df: int,
    design_df: float | None = None,
    fits: Sequence[Maximum] = (),
    within: tuple[float, int] | None = None,
) -> HypothesisTest:
    """A statistic referred to chi-square, or under a design to Korn and Graubard's adjusted F.

    A statistic that is a part of a wider one, `within` (with its df), rests on the estimated
    covariance of all its restrictions, and gets Rao's F test for additional information.
    """
    statistic, denominator = max(float(statistic), 0.0), None
    pvalue = scipy.special.chdtrc(df, statistic) if df > 0 else np.nan
    if design_df is not None:
        whole, whole_df = within or (statistic, df)
        denominator = design_df - whole_df + 1
        if denominator <= 0:
            raise NoTestError.of_few_df(design_df, whole_df)
        pvalue = scipy.special.fdtrc(
            df, denominator, statistic * denominator / (df * (design_df + (whole - statistic)))
        )
    test = HypothesisTest(name, statistic, df, float(pvalue), denominator)
    return with_statuses(test, [fit.coefficient_status for fit in fits])


def with_statuses(test: HypothesisTest, statuses: Iterable[Status]) -> HypothesisTest:
    """The test, marked doubtful unless the `statuses` of the fits behind it are all interior."""
    irregular = sorted({status.value for status in statuses if status is not Status.INTERIOR})
    if not irregular:
        return test
    return in_doubt(
        test,
        f"A fit behind this test has the status {' or '.join(map(repr, irregular))}. On the "
        "boundary or at infinity the chi-square reference is doubtful.",
    )


def blank_test(name: str, df: int, reason: str) -> HypothesisTest:
    """A test that could not be made, with the reason as its note."""
    return HypothesisTest(name, np.nan, df, np.nan, notes=(reason,), doubtful=True)


def in_doubt(test: HypothesisTest, reason: str) -> HypothesisTest:
    """The test, marked doubtful, with the reason as a note."""
    return replace(test, notes=(*test.notes, reason), doubtful=True)


def quadratic_form(values: Floats, covariance: Floats, remedy: str) -> float:
    """values' covariance^-1 values, or an error if that is not defined."""
    if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
        raise NoTestError(NO_STANDARD_ERROR, remedy)
    scale = np.sqrt(np.abs(covariance.diagonal()))
    if scale.all():
        sizes, axes = np.linalg.eigh(covariance / scale / scale[:, None])
        if sizes[0] > 1e-12:
            return float((((values / scale) @ axes) ** 2 / sizes).sum())
    raise NoTestError("The covariance of the tested quantities is singular.", remedy)


def as_table(
    tests: dict[str, HypothesisTest],
    index: str,
    columns: Sequence[str] = ("statistic", "df", "pvalue", "doubtful"),
) -> pd.DataFrame:
    """A line for each test, with some of its attributes as the columns."""
    rows = [[getattr(test, name) for name in columns] for test in tests.values()]
    return pd.DataFrame(rows, pd.Index(list(tests), name=index), list(columns))
