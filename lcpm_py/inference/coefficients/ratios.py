"""Slopes as ratios, and the event that each is about."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.response import Outcome
from lcpm_py.errors import NotAvailableError
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.coefficients.intervals import coefficient_columns, resolve_method
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import spell_call


class Ratio(NamedTuple):
    measure: str
    event: str
    sign: float  # the ratio is exp(sign * slope)

    @np.errstate(over="ignore")
    def of(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        """From the estimates and limits of slopes."""
        ends = ("lower", "upper") if self.sign > 0 else ("upper", "lower")
        pairs = zip(("ratio", "lower", "upper"), ("estimate", *ends), strict=True)
        return {name: np.exp(self.sign * columns[source]) for name, source in pairs}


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


def slope_positions(fit: LabelledMaximum) -> Ints:
    assert isinstance(fit.parameters, LinearParameterMap)
    return np.array([slope.position for slope in fit.parameters.slopes], dtype=np.intp)


def slope_names(fit: LabelledMaximum) -> list[str]:
    return fit.parameters.names[slope_positions(fit)].tolist()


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
    positions = slope_positions(fit)
    found = coefficient_columns(fit, positions, alpha, method, n_jobs, progress)
    names = fit.parameters.names[positions].rename("parameter")
    result = pd.DataFrame(ratio.of(found) | {"pvalue": found["pvalue"]}, names)
    result.attrs = {
        "measure": ratio.measure,
        "event": ratio.event,
        "method": resolve_method(fit, method),
    }
    return result
