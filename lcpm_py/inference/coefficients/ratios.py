"""Slopes as ratios, and the event that each is about."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.design.response import Outcome
from lcpm_py.errors import NotAvailableError
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.coefficients.intervals import coefficient_table, resolve_method
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import spell_call


class Ratio(NamedTuple):
    measure: str
    event: str
    sign: float  # the ratio is exp(sign * slope)


def ratio_of(fit: LabelledMaximum) -> Ratio | None:
    """None when no exponentiated slope is a ratio that holds for everyone."""
    link, response = fit.settings.link, fit.data.response
    if not isinstance(fit.parameters, LinearParameterMap) or fit.maximum.model.layout.n_scale:
        return None
    if link.ratio is None:
        return None
    sign, event = fit.data.linear.model_terms.sign, response.event()
    if response.outcome is Outcome.NOMINAL:
        return Ratio(link.ratio, f"{event} against {response.name} = {response.labels[-1]}", 1.0)
    if link.name == "logit" and sign < 0:
        return Ratio(link.ratio, f"{response.name} {'<' if response.reversed else '>'} j", 1.0)
    return Ratio(link.ratio, event, sign)


def slope_names(fit: LabelledMaximum) -> list[str]:
    assert isinstance(fit.parameters, LinearParameterMap)
    return [fit.parameters.names[slope.position] for slope in fit.parameters.slopes]


def ratios(
    fit: Fit,
    alpha: float,
    method: str,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    ratio = ratio_of(fit)
    if ratio is None:
        raise NotAvailableError(
            "This model's coefficients are not logarithms of ratios: that takes the log, logit or "
            f"cloglog link, linear predictors and no scale terms. Use {spell_call('standardize')} "
            "for risk ratios."
        )
    table = coefficient_table(fit, slope_names(fit), alpha, method, n_jobs, progress)
    columns = ["estimate", "lower", "upper"] if ratio.sign > 0 else ["estimate", "upper", "lower"]
    with np.errstate(over="ignore"):
        values = np.exp(ratio.sign * table[columns].to_numpy(dtype=float))
    result = pd.DataFrame(values, table.index, ["ratio", "lower", "upper"])
    result["pvalue"] = table["pvalue"]
    result.attrs = {
        "measure": ratio.measure,
        "event": ratio.event,
        "method": resolve_method(fit, method),
    }
    return result
