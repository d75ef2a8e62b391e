"""What outputs need from a model, whether it was fitted once or pooled over imputations."""

from collections.abc import Callable, Sequence
from typing import Protocol

import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.inference.diagnostics.assumptions import Assumptions
from lcpm_py.inference.estimates import Columns, Estimates, IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.risks.standardized.analysis import EffectAnalysis


class Analysis(Protocol):
    """A single fit or several pooled. Tables, summaries and subgroups are written against this."""

    @property
    def fits(self) -> tuple[Fit, ...]:
        """The one fit, or one for each imputation."""

    @property
    def first(self) -> Fit:
        """The fit to ask for what all imputations share: terms, levels and settings."""

    @property
    def imputations(self) -> int | None:
        """How many fits were pooled; None for a single fit."""

    @property
    def automatic_checks(self) -> Assumptions | None:
        """The evidence of a single fit's checks; None if they are off, or the fits are pooled."""

    @property
    def findings(self) -> tuple[Caution, ...]:
        """What the checks of assumptions found; nothing if they do not run unasked."""

    def cautions(self, of: Callable[[Fit], Sequence[Caution]]) -> tuple[Caution, ...]:
        """The cautions that `of` finds in any of the fits, each subject once."""

    def interval_method(self, method: str) -> str:
        """The kind of interval that `method` stands for here; an error if it cannot be had."""

    def coefficients(self, positions: Ints, options: IntervalOptions) -> Columns:
        """The parameters at these positions, with their intervals and p-values."""

    def contrasts(self, weights: Floats, options: IntervalOptions) -> Columns:
        """Each row of `weights` @ params, with its interval and p-value."""

    def estimates(self, of: Callable[[Fit], Estimates]) -> Estimates:
        """What `of` estimates in each fit, combined over the imputations if there are any."""

    def joint_test(
        self, of: Callable[[Fit], Estimates], constants: Floats | float
    ) -> HypothesisTest:
        """The Wald test that those estimates equal the constants."""

    def effects(self, of: Callable[[Fit], EffectAnalysis], alpha: float) -> Cautioned[pd.DataFrame]:
        """The table of the standardised effects that `of` defines for each fit."""

    def refitted(self, refit: Callable[[Fit], Fit]) -> "Analysis":
        """The same kind of analysis, of another model that `refit` makes from each fit."""
