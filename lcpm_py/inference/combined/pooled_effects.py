"""Standardised effects, estimated in each imputation and then pooled."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from lcpm_py.errors import NotAvailableError, collected_warnings, warn
from lcpm_py.inference.combined.pooling import PooledFit
from lcpm_py.inference.combined.rubin import combine
from lcpm_py.inference.effects.table import EffectEstimates, effect_table
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.fit import Fit


def pooled_effects(
    pooled: PooledFit, estimate: Callable[[Fit], EffectEstimates], alpha: float
) -> pd.DataFrame:
    """Ratios are pooled as logarithms; risks and differences as they are."""
    parts, warned = [], []
    for fit in pooled.fits:
        with collected_warnings() as messages:
            parts.append(estimate(fit))
        warned += [messages] if messages else []
    for message in warned[0] if warned else ():
        warn(f"In {len(warned)} of the {len(parts)} imputations, as in this one: {message}")
    if not all(part.keys.equals(parts[0].keys) for part in parts):
        raise NotAvailableError(
            "The imputations do not have the same values to compare. Name them in `values`, or "
            "impute the variable as a factor."
        )
    names = pd.RangeIndex(len(parts[0].values))
    found = combine([Estimates(names, p.values, np.diag(p.errors**2), p.df) for p in parts])
    errors = np.sqrt(found.covariance.diagonal())
    table = effect_table(replace(parts[0], values=found.values, errors=errors, df=found.df), alpha)
    table = table.assign(df=found.df, fmi=found.fmi)
    table.attrs["findings"] = pooled.findings
    return table
