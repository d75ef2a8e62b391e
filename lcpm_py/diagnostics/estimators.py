"""One exposure's risk ratio by three estimators."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.effects.standardized.standardization import standardized_risks
from lcpm_py.errors import NotAvailableError
from lcpm_py.estimation.settings import MAXIMUM_LIKELIHOOD, MODIFIED_POISSON
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.prediction.variables import is_discrete, levels_of, require_variable
from lcpm_py.messages import distinct, spell_call
from lcpm_py.model.links import LINKS

NOTE = (
    "All three estimate the risk ratio of the same event. If they agree, the choice does not "
    "matter. If maximum likelihood stands apart, the log link is wrong where risks are high: "
    "report one of the others. Those two differ when the ratio varies with the covariates or the "
    "cuts, because logistic standardisation averages it over these people."
)


def compare_estimators(
    fit: Fit, exposure: str, values: ArrayLike | None, alpha: float
) -> Cautioned[pd.DataFrame]:
    """The standardised ratio by each estimator, with the fit's terms, rows and covariance."""
    if not fit.settings.link.gives_risk_ratios or ratio_of(fit) is None:
        raise NotAvailableError(
            "Estimators are compared for a model of risk ratios. Fit it with "
            f"{spell_call('log_binomial')}, {spell_call('ppm')} or {spell_call('lcpm')}."
        )
    require_variable(fit, exposure)
    if values is None and not is_discrete(fit, exposure):
        values = _one_unit_apart(fit, exposure)
    settings, fits, cautions = fit.settings, {}, []
    for estimator in (MAXIMUM_LIKELIHOOD, MODIFIED_POISSON):
        fits[estimator.title] = fit
        if estimator is not settings.estimator:
            fits[estimator.title] = refit(fit, settings=settings.for_comparison(estimator))
    if fit.data.encoding.offsets:
        problem = (
            "An offset on the log scale has no logistic counterpart, so that estimator is left out."
        )
        cautions.append(Caution("offset", problem))
    else:
        logistic = settings.for_comparison(MAXIMUM_LIKELIHOOD, LINKS["logit"])
        fits["logistic standardisation"] = refit(fit, settings=logistic)
    risks = {
        name: standardized_risks([one], exposure, values, None, alpha) for name, one in fits.items()
    }
    tables = {name: one.value for name, one in risks.items()}
    table = pd.concat(tables, names=["estimator"]).droplevel(1)
    table = table[table["measure"] == "risk ratio"].rename(columns={"estimate": "ratio"})
    table = table[["ratio", "lower", "upper", "pvalue", "value", "reference", "cut", "event"]]
    cautions += [c for c in next(iter(risks.values())).cautions if c.subject == "reference"]
    if table["ratio"].isna().any():
        reasons = distinct(caution for one in risks.values() for caution in one.cautions)
        cautions += [
            replace(c, problem=("Some ratios cannot be estimated. ", c.problem)) for c in reasons
        ]
    table.attrs = {"note": NOTE}
    return Cautioned(table, tuple(cautions))


def _one_unit_apart(fit: Fit, exposure: str) -> list[float]:
    """Two values near the mean and within the data: one unit apart, or else the quartiles."""
    column = fit.data.frame[exposure]
    low = round(float(np.average(column, weights=fit.data.frame_weights)) - 0.5)
    if column.min() <= low and low + 1 <= column.max():
        return [low, low + 1]
    return np.quantile(levels_of(column), [0.25, 0.75], method="nearest").tolist()
