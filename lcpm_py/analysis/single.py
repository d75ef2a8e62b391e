"""One fit as an `Analysis`, with its checks of assumptions run at most once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution
from lcpm_py.diagnostics.assumptions import Assumptions, check_assumptions
from lcpm_py.inference.coefficients.intervals import (
    coefficient_columns,
    contrast_columns,
    resolve_method,
)
from lcpm_py.inference.estimates import Columns, Estimates, IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.hypotheses.wald import FEWER_TERMS, joint_test
from lcpm_py.messages import spell_call


@dataclass(frozen=True, eq=False, repr=False)
class SingleFit:
    """A model fitted to one data set. `Analysis` explains the methods."""

    first: Fit
    imputations: int | None = field(default=None, init=False)

    @property
    def fits(self) -> tuple[Fit, ...]:
        return (self.first,)

    @cached_property
    def assumptions(self) -> Assumptions:
        """The checks of a log-link fit, whether or not they run unasked."""
        return check_assumptions(self.first)

    @property
    def automatic_checks(self) -> Assumptions | None:
        """The checks, or None if outputs are not to run them unasked."""
        return self.assumptions if self.first.checks_itself else None

    @property
    def findings(self) -> tuple[Caution, ...]:
        return () if (checks := self.automatic_checks) is None else checks._cautions

    def cautions(self, check: Callable[[Fit], Sequence[Caution]]) -> tuple[Caution, ...]:
        return tuple(check(self.first))

    def interval_method(self, method: str) -> str:
        return resolve_method(self.first, method)

    def coefficients(self, positions: Ints, options: IntervalOptions) -> Columns:
        return coefficient_columns(self.first, positions, options)

    def contrasts(self, weights: Floats, options: IntervalOptions) -> Columns:
        return contrast_columns(self.first, weights, options)

    def estimates(self, statistic: Callable[[Fit], Estimates]) -> Estimates:
        return statistic(self.first)

    def joint_test(
        self, statistic: Callable[[Fit], Estimates], constants: Floats | float
    ) -> HypothesisTest:
        fit, remedy = self.first, FEWER_TERMS
        if fit.has_likelihood:
            remedy = f"Use {spell_call('term_tests')} for a likelihood-ratio test."
        return joint_test(statistic(fit), constants, remedy, fits=(fit.maximum,))

    def refitted(self, refit: Callable[[Fit], Fit]) -> "SingleFit":
        return self if (fit := refit(self.first)) is self.first else SingleFit(fit)
