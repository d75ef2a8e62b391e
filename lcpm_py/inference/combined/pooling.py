"""Fits to imputed data sets, taken as one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.errors import InputError, NotAvailableError, collected_warnings, warn
from lcpm_py.estimation.parameter_map import ParameterMap
from lcpm_py.inference.combined.matching import require_matching
from lcpm_py.inference.combined.rubin import PooledEstimates, combine
from lcpm_py.inference.diagnostics.assumptions import automatic_findings
from lcpm_py.inference.fit import Fit
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import listing, spell


@dataclass(frozen=True, eq=False)
class PooledFit:
    """Working parameters differ between the fits, so all is pooled in the user's parameters."""

    fits: tuple[Fit, ...]

    @property
    def parameters(self) -> ParameterMap:
        return self.fits[0].parameters

    def estimates(self, names: str | Sequence[str] | None = None) -> PooledEstimates:
        return combine([fit.estimates(names) for fit in self.fits])

    def combinations(self, weights: Floats, names: Sequence[str] | None = None) -> PooledEstimates:
        return combine([fit.combinations(weights, names) for fit in self.fits])

    @cached_property
    def findings(self) -> tuple[str, ...]:
        """Those of the first imputation that has any, with one warning for all."""
        with collected_warnings() as messages:
            found = [some for fit in self.fits if (some := automatic_findings(fit))]
        if not found:
            return ()
        count = (
            f"The checks of assumptions fail in {len(found)} of the {len(self.fits)} imputations; "
            "the figures are those of the first."
        )
        if messages:
            warn(f"{messages[0]} {count}")
        return (*found[0], count)


Analysis: TypeAlias = Fit | PooledFit


def pool(fits: Mapping[str, Fit]) -> PooledFit:
    """Each key names an imputation, as in "imputation 3"."""
    if len(fits) < 2:
        raise InputError(
            f"Pooling takes two or more fits, one to each imputed data set, and got {len(fits)}."
        )
    require_matching(fits)
    for name, fit in fits.items():
        _require_regular(name, fit)
    pooled = PooledFit(tuple(fits.values()))
    if all(np.array_equal(fit.values, pooled.fits[0].values) for fit in pooled.fits):
        warn(
            "All the fits are the same, so pooling adds no variance. Check that each was given "
            "its own imputed data set."
        )
    if note := boundary_note(pooled):
        warn(f"{note} {spell('estimator', 'poisson')} has no boundary.")
    return pooled


def pooled_table(
    pooled: PooledFit, names: str | Sequence[str] | None, alpha: float
) -> pd.DataFrame:
    estimates = pooled.estimates(names)
    table = estimates.table(alpha).assign(method="wald", df=estimates.df, fmi=estimates.fmi)
    return table.rename_axis("parameter")


def boundary_note(pooled: PooledFit) -> str | None:
    if not (count := sum(fit.status is Status.BOUNDARY for fit in pooled.fits)):
        return None
    return (
        f"The fit is on the boundary in {count} of the {len(pooled.fits)} imputations. Pooled "
        "intervals use standard errors that ignore the constraints, and hold only if the model is "
        "right."
    )


def fits_of(analysis: Analysis) -> tuple[Fit, ...]:
    return analysis.fits if isinstance(analysis, PooledFit) else (analysis,)


def first_fit(analysis: Analysis) -> Fit:
    """For what all imputations share: terms, levels and settings."""
    return fits_of(analysis)[0]


def findings_of(analysis: Analysis) -> tuple[str, ...]:
    return analysis.findings if isinstance(analysis, PooledFit) else automatic_findings(analysis)


def refit_each(analysis: Analysis, refit: Callable[[Fit], Fit]) -> Analysis:
    if not isinstance(analysis, PooledFit):
        return refit(analysis)
    fits = tuple(map(refit, analysis.fits))
    for fit in fits:
        if len(odd := fit.parameters.names.symmetric_difference(fits[0].parameters.names)):
            raise NotAvailableError(
                f"Only some imputations have the rows to estimate {listing(odd)}. Merge sparse "
                "levels."
            )
    return PooledFit(fits)


def _require_regular(name: str, fit: Fit) -> None:
    """Rubin's rules need an estimate and its variance from every imputation."""
    unknown = ~np.isfinite(fit.values + fit.standard_errors)
    if fit.settings.cov == "expected" and fit.status is not Status.INTERIOR:
        raise NotAvailableError(
            f"The fit to {name} is on the boundary, where the expected information gives intervals "
            f"that are too narrow to pool. Use {spell('cov', 'observed')}, or "
            f"{spell('estimator', 'poisson')}."
        )
    if unknown.any():
        fault = "no standard error" if np.isfinite(fit.values).all() else "no finite estimate"
        remedy = "Merge sparse levels, or drop the term"
        if fit.settings.link.name == "log" and fit.settings.estimator.constrained:
            remedy += f"; unless a level has no events, {spell('estimator', 'poisson')} also serves"
        raise NotAvailableError(
            f"The fit to {name} has {fault} for {listing(fit.parameters.names[unknown])}, so "
            f"Rubin's rules do not apply. {remedy}."
        )
