"""One exposure's risk ratio by three estimators."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lcpm_py.errors import NotAvailableError, collected_warnings, warn
from lcpm_py.estimation.estimator import ESTIMATORS, MAXIMUM_LIKELIHOOD
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.diagnostics.splits import refit
from lcpm_py.inference.effects.standardize import standardize
from lcpm_py.inference.effects.variables import is_discrete, require_variable
from lcpm_py.inference.fit import Fit
from lcpm_py.model.links import LINKS

_LOGISTIC = "logistic standardisation"
NOTE = (
    "All three estimate the risk ratio of the same event. If they agree, the choice does not "
    "matter. If the maximum stands apart, the log link is wrong where risks are high: report one "
    "of the others. Those two differ when the ratio varies with the covariates or the cuts, "
    "because logistic standardisation averages it over these people."
)


def compare_estimators(
    fit: Fit, exposure: str, values: ArrayLike | None, alpha: float
) -> pd.DataFrame:
    if fit.settings.link.name != "log" or ratio_of(fit) is None:
        raise NotAvailableError(
            "Estimators are compared for a model of risk ratios. Fit it with `log_binomial`, "
            "`ppm` or `lcpm`."
        )
    require_variable(fit, exposure)
    if values is None and not is_discrete(fit, exposure):
        values = _one_unit_apart(fit, exposure)
    fits = {
        estimator.title: fit
        if estimator is fit.settings.estimator
        else refit(fit, fit.data, estimator)
        for estimator in ESTIMATORS.values()
    }
    if not fit.data.encoding.offsets:
        fits[_LOGISTIC] = refit(fit, fit.data, MAXIMUM_LIKELIHOOD, LINKS["logit"])
    else:
        warn(
            "An offset on the log scale has no logistic counterpart, so that estimator is left out."
        )
    with collected_warnings() as notes:
        tables = {
            name: standardize(one, exposure, values, None, alpha, None, None)
            for name, one in fits.items()
        }
    table = pd.concat(tables, names=["estimator"]).droplevel(1)
    table = table[table["measure"] == "risk ratio"].rename(columns={"estimate": "ratio"})
    table = table[["ratio", "lower", "upper", "pvalue", "value", "reference", "cut", "event"]]
    if table["ratio"].isna().any():
        warn(" ".join(["Some ratios cannot be estimated.", *dict.fromkeys(notes)]))
    table.attrs = {"note": NOTE}
    return table


def _one_unit_apart(fit: Fit, exposure: str) -> list[float]:
    middle = float(np.average(fit.data.frame[exposure], weights=fit.data.frame_weights))
    low = round(middle - 0.5)
    return [low, low + 1]
