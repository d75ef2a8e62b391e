"""E-values (VanderWeele and Ding 2017): how strong a confounder would explain a ratio away."""

import numpy as np
import pandas as pd

from lcpm_py.analysis.estimate_tables import ratio_table
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.terms.curves import curves_of
from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError, require_choice
from lcpm_py.formula.terms import term_name
from lcpm_py.inference.coefficients.ratios import require_ratio
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import listing


def evalue_table(analysis: Analysis, alpha: float, method: str, rare: bool | None) -> pd.DataFrame:
    """The E-value of each ratio of a fit. `rare` says how other ratios approximate risk ratios."""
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
    blank = _parts_of_curves(analysis.first)
    table.loc[table.index.isin(blank)] = np.nan
    note = (
        f"The coefficients {listing(blank, 4)} shape a curve or a trend, and are no ratios singly, "
        "so they have no E-value."
    )
    notes = [note] if blank else []
    if interactions := analysis.first.data.linear.model_terms.location.interactions:
        notes.append(
            f"The model has the interaction {listing(interactions, 4)}. The E-value of a variable "
            "in it holds where the other is zero or at its reference level, and the "
            "interaction's own is not that of an effect."
        )
    table.attrs = ratios.attrs | {"notes": tuple(notes)}
    return table


def _parts_of_curves(fit: Fit) -> list[str]:
    """The slopes of splines, polynomials, and contrasts that compare no level with a reference."""
    location = fit.data.linear.model_terms.location
    curved = {factor for terms in curves_of(fit).values() for t in terms for factor in t.factors}
    for factor, coding in location.codings.items():
        is_basis = location.levels(factor) is not None or len(coding.names(False)) > 1
        if is_basis and location.reference(factor) is None:
            curved.add(factor)
    terms = {term_name(t) for t in location.formula_terms if curved.intersection(t.factors)}
    columns = {location.names[k] for k, term in enumerate(location.terms) if term in terms}
    return [fit.parameters.names[s.position] for s in fit.parameters.slopes if s.column in columns]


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
