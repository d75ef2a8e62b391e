"""E-values (VanderWeele and Ding 2017): how strong a confounder would explain a ratio away."""

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError, require_choice
from lcpm_py.inference.analysis.estimate_tables import ratio_table, stated_findings
from lcpm_py.inference.analysis.protocol import Analysis
from lcpm_py.inference.coefficients.ratios import require_ratio
from lcpm_py.inference.estimates import IntervalOptions


def evalue_table(analysis: Analysis, alpha: float, method: str, rare: bool | None) -> pd.DataFrame:
    require_choice("rare", rare, (None, False, True))
    measure = require_ratio(analysis.first, "An E-value").measure
    if measure != "risk ratio" and rare is None:
        raise NotAvailableError(
            f"E-values are defined for risk ratios, and this model gives {measure}s. Fit a log "
            "link; or, for an approximation in Python, say with rare=True or rare=False whether "
            "the event's risk is below about 15%."
        )
    ratios = ratio_table(analysis, IntervalOptions(alpha, method))
    values = ratios[["ratio", "lower", "upper"]].to_numpy()
    columns = evalue_columns(*(values if rare else _as_risk_ratios(values, measure)).T)
    table = pd.DataFrame(columns, ratios.index)
    table.attrs = ratios.attrs | {"findings": stated_findings(analysis)}
    return table


def evalue_columns(ratio: Floats, lower: Floats, upper: Floats) -> dict[str, Floats]:
    """The E-values of risk ratios, and of the point of each interval that is nearest to 1."""
    nearest = np.minimum(np.maximum(1.0, lower), upper)
    return {"evalue": _evalue(ratio), "evalue_limit": _evalue(nearest)}


@np.errstate(divide="ignore")
def _as_risk_ratios(ratios: Floats, measure: str) -> Floats:
    """Odds or hazard ratios as approximate risk ratios, for an event that is not rare."""
    root = np.sqrt(ratios)
    if measure == "hazard ratio":
        return (1 - 0.5**root) / (1 - 0.5 ** (1 / root))
    return ratios if measure == "risk ratio" else root


@np.errstate(divide="ignore", over="ignore")
def _evalue(ratio: Floats) -> Floats:
    ratio = np.maximum(ratio, 1 / ratio)
    return ratio + np.sqrt(ratio * (ratio - 1))


def evalues_of(frame: pd.DataFrame) -> pd.DataFrame:
    """The E-values of the risk ratios in an effect's frame."""
    ratios = frame[frame["measure"] == "risk ratio"].reset_index(drop=True)
    keys = ratios.loc[:, "value":"estimate"].drop(columns="estimate")
    return keys.assign(**evalue_columns(*ratios[["estimate", "lower", "upper"]].to_numpy().T))
