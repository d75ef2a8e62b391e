"""Standardised effects, estimated in each imputation and then pooled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.risks.standardized.table import EffectEstimates, effect_table
from lcpm_py.inference.rubin import combine


def pooled_effects(parts: Sequence[EffectEstimates], alpha: float) -> pd.DataFrame:
    """The table of effects by Rubin's rules: ratios as logarithms, and the rest as they are."""
    if not all(part.keys.equals(parts[0].keys) for part in parts):
        raise NotAvailableError(
            "The imputations do not have the same values to compare. Name them in `values`, or "
            "impute the variable as a factor."
        )
    names = pd.RangeIndex(len(parts[0].values))
    found = combine([Estimates(names, p.values, np.diag(p.errors**2), p.df) for p in parts])
    errors = np.sqrt(found.covariance.diagonal())
    table = effect_table(replace(parts[0], values=found.values, errors=errors, df=found.df), alpha)
    return table.assign(df=found.df, fmi=found.fmi)
