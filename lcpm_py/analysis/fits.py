"""An `Analysis`: a single fit, or the fits to several imputations pooled by Rubin's rules.

The two have the same methods, so that tables, summaries and subgroups are written once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution, across_imputations
from lcpm_py.diagnostics.assumptions import Assumptions, check_assumptions
from lcpm_py.errors import InputError, NotAvailableError, require_choice
from lcpm_py.inference.coefficients.intervals import (
    METHODS,
    coefficient_columns,
    contrast_columns,
    resolve_method,
)
from lcpm_py.inference.estimates import (
    Columns,
    Estimates,
    IntervalOptions,
    log_scale_limits,
    wald_columns,
)
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.hypotheses.wald import FEWER_TERMS, joint_test
from lcpm_py.inference.rubin import PooledEstimates, combine, d1_test
from lcpm_py.messages import listing, spell_call
from lcpm_py.parallel.workers import working


@dataclass(frozen=True, eq=False, repr=False)
class SingleFit:
    """A model fitted to one data set. Its checks of assumptions are run at most once."""

    first: Fit
    imputations: int | None = field(default=None, init=False)

    @property
    def fits(self) -> tuple[Fit, ...]:
        return (self.first,)

    @property
    def parts(self) -> tuple["SingleFit", ...]:
        """The same fits, each as an analysis that remembers its checks."""
        return (self,)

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
        """The findings of the checks of assumptions; none if the checks are off."""
        return () if (checks := self.automatic_checks) is None else checks._cautions

    def cautions(self, check: Callable[[Fit], Sequence[Caution]]) -> tuple[Caution, ...]:
        return tuple(check(self.first))

    def interval_method(self, method: str) -> str:
        """Resolve `method` to a kind of interval, or raise if that cannot be computed."""
        return resolve_method(self.first, method)

    def coefficients(self, positions: Ints, options: IntervalOptions) -> Columns:
        """The parameters at these positions, with their intervals and p-values."""
        return coefficient_columns(self.first, positions, options)

    def contrasts(self, weights: Floats, options: IntervalOptions) -> Columns:
        """Each row of `weights` @ params, with its interval and p-value."""
        return contrast_columns(self.first, weights, options)

    def estimates(self, statistic: Callable[[Fit], Estimates]) -> Estimates:
        return statistic(self.first)

    def joint_test(
        self, statistic: Callable[[Fit], Estimates], constants: Floats | float
    ) -> HypothesisTest:
        """The Wald test that the estimates of `statistic` equal the constants."""
        fit, remedy = self.first, FEWER_TERMS
        if fit.has_likelihood:
            remedy = f"Use {spell_call('term_tests')} for a likelihood-ratio test."
        return joint_test(statistic(fit), constants, remedy, fits=(fit.maximum,))

    def refitted(self, refit: Callable[[Fit], Fit]) -> "SingleFit":
        return self if (fit := refit(self.first)) is self.first else SingleFit(fit)


@dataclass(frozen=True, eq=False)
class PooledFit:
    """One model fitted to several imputed data sets. It has the methods of `SingleFit`.

    Working parameters differ between the fits, so everything is pooled in the user's parameters.
    """

    parts: tuple[SingleFit, ...]
    automatic_checks: Assumptions | None = field(default=None, init=False)

    @property
    def fits(self) -> tuple[Fit, ...]:
        return tuple(part.first for part in self.parts)

    @property
    def first(self) -> Fit:
        """The first fit, whose terms, levels and settings all the imputations share."""
        return self.parts[0].first

    @property
    def imputations(self) -> int:
        return len(self.parts)

    @cached_property
    def findings(self) -> tuple[Caution, ...]:
        with working("Checking each imputation", None if self.first.checks_itself else False):
            return across_imputations([part.findings for part in self.parts])

    def cautions(self, check: Callable[[Fit], Sequence[Caution]]) -> tuple[Caution, ...]:
        """Apply `check` to each fit, and return its cautions with each subject once."""
        return across_imputations([check(fit) for fit in self.fits])

    def interval_method(self, method: str) -> str:
        require_choice("method", method, METHODS)
        if method not in ("auto", "wald"):
            fault = "cannot be pooled: Rubin's rules give Wald intervals."
            raise InputError.about("method", method, fault, "intervals")
        return "wald"

    def coefficients(self, positions: Ints, options: IntervalOptions) -> Columns:
        names = self.first.parameters.names[positions].tolist()
        columns = self._columns(lambda fit: fit.estimates(names), options)
        is_sd = self.first.is_sd[positions]
        if is_sd.any():
            # A standard deviation has no Wald test, and no standard error where it is zero.
            if not all(fit.values[-1] for fit in self.fits):
                columns["se"][is_sd] = columns["df"][is_sd] = columns["fmi"][is_sd] = np.nan
            sd, error, df = (columns[name][is_sd] for name in ("estimate", "se", "df"))
            limits = log_scale_limits(sd, error, df, options.alpha)
            columns["lower"][is_sd], columns["upper"][is_sd] = limits
            columns["pvalue"][is_sd] = np.nan
        return columns

    def contrasts(self, weights: Floats, options: IntervalOptions) -> Columns:
        return self._columns(lambda fit: fit.combinations(weights), options)

    def estimates(self, statistic: Callable[[Fit], Estimates]) -> PooledEstimates:
        """Apply `statistic` to each fit, and pool the results by Rubin's rules."""
        return combine([statistic(fit) for fit in self.fits])

    def joint_test(
        self, statistic: Callable[[Fit], Estimates], constants: Floats | float
    ) -> HypothesisTest:
        return d1_test(self.estimates(statistic), constants, FEWER_TERMS)

    def refitted(self, refit: Callable[[Fit], Fit]) -> "PooledFit":
        # Imputations that are given the same fit share its checks too.
        parts = [part.refitted(refit) for part in self.parts]
        by_fit = {part.first: part for part in parts}
        other = PooledFit(tuple(by_fit[part.first] for part in parts))
        for fit in other.fits:
            if len(odd := fit.parameters.names.symmetric_difference(other.first.parameters.names)):
                raise NotAvailableError(
                    f"Only some imputations have the rows to estimate {listing(odd)}. Merge sparse "
                    "levels."
                )
        return other

    def _columns(self, statistic: Callable[[Fit], Estimates], options: IntervalOptions) -> Columns:
        method, estimates = self.interval_method(options.method), self.estimates(statistic)
        values, df = estimates.values, estimates.df
        columns = wald_columns(values, estimates.standard_errors, df, options.alpha)
        return columns | {"method": np.full(len(values), method), "df": df, "fmi": estimates.fmi}


Analysis: TypeAlias = SingleFit | PooledFit
