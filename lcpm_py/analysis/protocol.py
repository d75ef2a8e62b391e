"""The interface that a single fit and pooled fits share."""

from collections.abc import Callable, Sequence
from typing import Protocol

from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution
from lcpm_py.diagnostics.assumptions import Assumptions
from lcpm_py.inference.estimates import Columns, Estimates, IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest


class Analysis(Protocol):
    """A single fit or several pooled. Tables, summaries and subgroups are written against this."""

    @property
    def fits(self) -> tuple[Fit, ...]:
        """The one fit, or one for each imputation."""

    @property
    def first(self) -> Fit:
        """The first fit, whose terms, levels and settings all the imputations share."""

    @property
    def imputations(self) -> int | None:
        """How many fits were pooled; None for a single fit."""

    @property
    def automatic_checks(self) -> Assumptions | None:
        """The evidence of a single fit's checks; None if they are off, or the fits are pooled."""

    @property
    def findings(self) -> tuple[Caution, ...]:
        """The findings of the checks of assumptions; none if the checks are off."""

    def cautions(self, check: Callable[[Fit], Sequence[Caution]]) -> tuple[Caution, ...]:
        """Apply `check` to each fit, and return its cautions with each subject once."""

    def interval_method(self, method: str) -> str:
        """Resolve `method` to a kind of interval, or raise if that cannot be computed."""

    def coefficients(self, positions: Ints, options: IntervalOptions) -> Columns:
        """The parameters at these positions, with their intervals and p-values."""

    def contrasts(self, weights: Floats, options: IntervalOptions) -> Columns:
        """Each row of `weights` @ params, with its interval and p-value."""

    def estimates(self, statistic: Callable[[Fit], Estimates]) -> Estimates:
        """Apply `statistic` to each fit, and pool the results by Rubin's rules."""

    def joint_test(
        self, statistic: Callable[[Fit], Estimates], constants: Floats | float
    ) -> HypothesisTest:
        """The Wald test that the estimates of `statistic` equal the constants."""

    def refitted(self, refit: Callable[[Fit], Fit]) -> "Analysis":
        """Apply `refit` to each fit, and return the new fits as one analysis."""
