"""Fits of one model to imputed data sets, pooled by Rubin's rules."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lcpm_py.analysis.matching import require_matching
from lcpm_py.analysis.protocol import Analysis
from lcpm_py.analysis.single import SingleFit
from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution, Cautioned, across_imputations
from lcpm_py.design.imputed import layout_cautions
from lcpm_py.diagnostics.assumptions import Assumptions
from lcpm_py.errors import InputError, NotAvailableError, require_choice
from lcpm_py.inference.coefficients.intervals import METHODS
from lcpm_py.inference.estimates import (
    Columns,
    Estimates,
    IntervalOptions,
    log_scale_limits,
    wald_columns,
)
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.hypotheses.wald import FEWER_TERMS
from lcpm_py.inference.rubin import PooledEstimates, combine, d1_test
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import listing, spell
from lcpm_py.parallel.workers import working


@dataclass(frozen=True, eq=False)
class PooledFit:
    """One model fitted to several imputed data sets. `Analysis` explains the methods.

    Working parameters differ between the fits, so everything is pooled in the user's parameters.
    """

    parts: tuple[SingleFit, ...]
    automatic_checks: Assumptions | None = field(default=None, init=False)

    @property
    def fits(self) -> tuple[Fit, ...]:
        return tuple(part.first for part in self.parts)

    @property
    def first(self) -> Fit:
        return self.parts[0].first

    @property
    def imputations(self) -> int:
        return len(self.parts)

    @cached_property
    def findings(self) -> tuple[Caution, ...]:
        with working("Checking each imputation", None if self.first.checks_itself else False):
            return across_imputations([part.findings for part in self.parts])

    def cautions(self, check: Callable[[Fit], Sequence[Caution]]) -> tuple[Caution, ...]:
        return across_imputations([check(fit) for fit in self.fits])

    def interval_method(self, method: str) -> str:
        require_choice("method", method, METHODS)
        if method not in ("auto", "wald"):
            raise InputError.about(
                "method",
                method,
                "cannot be pooled: Rubin's rules give Wald intervals.",
                "intervals",
            )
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
        columns = wald_columns(
            estimates.values, estimates.standard_errors, estimates.df, options.alpha
        )
        methods = np.full(len(estimates.values), method)
        return columns | {"method": methods, "df": estimates.df, "fmi": estimates.fmi}


def pool(parts: Mapping[str, SingleFit]) -> Cautioned[PooledFit]:
    """Pool the fits, and raise InputError unless they are the same model.

    Each key names a fit, as in "imputation 3".
    """
    if len(parts) < 2:
        raise InputError(
            f"Pooling takes two or more fits, one to each imputed data set, and got {len(parts)}."
        )
    fits = {name: part.first for name, part in parts.items()}
    require_matching(fits)
    for name, fit in fits.items():
        _require_regular(name, fit)
    pooled = PooledFit(tuple(parts.values()))
    return Cautioned(pooled, tuple(pooling_cautions(pooled)))


def pooling_cautions(analysis: Analysis) -> Iterator[Caution]:
    """The cautions that arise only from pooling. A single fit has none."""
    if analysis.imputations is None:
        return
    fits = analysis.fits
    yield from layout_cautions(analysis.first.data)
    used = [fit.data.counts.used for fit in fits]
    if min(used) != max(used):
        yield Caution(
            "rows pooled",
            f"The fits use from {min(used):,} to {max(used):,} rows.",
            "That is right only if the rows were chosen by an imputed variable.",
        )
    if all(np.array_equal(fit.values, fits[0].values) for fit in fits):
        yield Caution(
            "identical imputations",
            "All the fits are the same, so pooling adds no variance.",
            "Check that each was given its own imputed data set.",
        )
    if count := sum(fit.maximum.coefficient_status is Status.BOUNDARY for fit in fits):
        yield Caution(
            "boundary",
            f"The fit is on the boundary in {count} of the {len(fits)} imputations. Pooled "
            "intervals use standard errors that ignore the constraints, and hold only if the model "
            "is right.",
            f"{spell('estimator', 'poisson')} has no boundary."
            if fits[0].settings.link.gives_risk_ratios
            else "",
        )


def _require_regular(name: str, fit: Fit) -> None:
    """Refuse a fit that lacks a finite estimate or a variance, which Rubin's rules need."""
    unknown = ~np.isfinite(fit.values + fit.standard_errors) & ~fit.is_sd
    if fit.settings.cov == "expected" and fit.status is not Status.INTERIOR:
        raise NotAvailableError(
            f"The fit to {name} is on the boundary, where the expected information gives intervals "
            f"that are too narrow to pool. Use {spell('cov', 'observed')}, or "
            f"{spell('estimator', 'poisson')}."
        )
    if unknown.any():
        fault = "no standard error" if np.isfinite(fit.values).all() else "no finite estimate"
        remedy = "Merge sparse levels, or drop the term"
        if fit.settings.link.gives_risk_ratios and fit.settings.estimator.constrained:
            remedy += f"; unless a level has no events, {spell('estimator', 'poisson')} also serves"
        raise NotAvailableError(
            f"The fit to {name} has {fault} for {listing(fit.parameters.names[unknown])}, so "
            f"Rubin's rules do not apply. {remedy}."
        )
