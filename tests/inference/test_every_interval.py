"""Every Wald-type interval is its estimate plus and minus the right quantile times its error."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import lcpm_py as lp
from tests import support

ALPHA = 0.2  # not the default, so that an `alpha` that is dropped on the way shows
FORMULA = "y ~ x + z"
DATA = support.cohort(600, top=0.65).assign(
    psu=np.arange(600) % 12, stratum=np.arange(600) % 3, weight=1.0 + np.arange(600) % 5
)
SURVEY = lp.SurveyDesign("weight", "psu", "stratum")
# The link, the options, and the degrees of freedom: PSUs less strata.
FITS = {
    "independent": ("log", {}, np.inf),
    "robust": ("log", {"cov": "robust"}, np.inf),
    "survey": ("log", {"design": SURVEY}, 9),
    "poisson": ("log", {"estimator": "poisson"}, np.inf),
    "poisson in a survey": ("log", {"estimator": "poisson", "design": SURVEY}, 9),
    "logit": ("logit", {}, np.inf),
    "logit in a survey": ("logit", {"design": SURVEY}, 9),
}
# A scale on which intervals are symmetric, and its derivative.
SCALES = {
    "plain": (lambda value: value, np.ones_like),
    "log": (np.log, np.reciprocal),
    "logit": (special.logit, lambda risk: 1 / (risk * (1 - risk))),
}


@cache
def fitted(name):
    link, options, _ = FITS[name]
    return (lp.ppm if link == "log" else lp.clm)(FORMULA, DATA, **options)


def ends(fit):
    table = fit.conf_int(ALPHA).set_axis(["lower", "upper"], axis=1)
    return table.assign(estimate=fit.params, se=fit.bse, pvalue=fit.pvalues)


def ratios(fit):
    table = fit.ratios(ALPHA)
    return table.assign(estimate=table["ratio"], se=table["ratio"] * fit.bse)


def cut_slopes(fit):
    return fit.cut_slopes(alpha=ALPHA).assign(se=lambda table: table["conditional_se"])


def standardized(measure):
    def lines(fit):
        table = fit.standardize("z", alpha=ALPHA)
        return table[table["measure"] == measure].dropna(axis=1, how="all")

    return lines


def contrasted(ending):
    def lines(fit):
        table = fit.contrast({"x": 0.5}, {"x": -0.5}, alpha=ALPHA)
        return table[table["measure"].str.endswith(ending)]

    return lines


# The lines of each method, and their scale; None is that of the link.
METHODS = {
    "table": (lambda fit: fit.table(ALPHA), "plain"),
    "table on the face": (lambda fit: fit.table(ALPHA, "face"), "plain"),
    "conf_int": (ends, "plain"),
    "ratios": (ratios, "log"),
    "cut_slopes": (cut_slopes, "plain"),
    "predict_interval": (lambda fit: fit.predict_interval(DATA.head(3), alpha=ALPHA), None),
    "predict_interval, cumulative": (
        lambda fit: fit.predict_interval(DATA.head(3), "cumulative", alpha=ALPHA),
        None,
    ),
    "standardize, risks": (standardized("risk"), None),
    "standardize, ratios": (standardized("risk ratio"), "log"),
    "standardize, differences": (standardized("risk difference"), "plain"),
    "contrast, ratios": (contrasted("ratio"), "log"),
    "contrast, differences": (contrasted("difference"), "plain"),
    "marginal_effects": (lambda fit: fit.marginal_effects(alpha=ALPHA), "plain"),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("method", METHODS)
def test_limits_and_p_values(method, name):
    (lines, scale), (link, _, df) = METHODS[method], FITS[name]
    table, (transform, slope) = lines(fitted(name)), SCALES[scale or link]
    if scale is None and link == "log":
        # Wilson's limits are the risks from which the estimate is a critical distance away.
        risk, limits = table["estimate"].to_numpy(), table[["lower", "upper"]].to_numpy().T
        size = risk * (1 - risk) / table["se"].to_numpy() ** 2
        distances = (risk - limits) / np.sqrt(limits * (1 - limits) / size)
        assert_allclose(distances.T, [stats.t.isf([ALPHA / 2, 1 - ALPHA / 2], df)] * len(risk))
        return
    centre, error = transform(table["estimate"]), table["se"] * slope(table["estimate"])
    assert len(table) and (error > 0).all()
    margin = stats.t.isf(ALPHA / 2, df) * error
    assert_allclose(transform(table["lower"]), centre - margin, atol=1e-10)
    assert_allclose(transform(table["upper"]), centre + margin, atol=1e-10)
    if "pvalue" in table:
        assert_allclose(table["pvalue"], 2 * stats.t.sf(np.abs(centre / error), df))


def test_the_summary_prints_the_interval_asked_for():
    fit = fitted("survey")
    lower = np.exp(fit.params["z"] - stats.t.isf(ALPHA / 2, 9) * fit.bse["z"])
    assert f" {lower:.4f} " in fit.summary(ALPHA) and "80% Wald, t on 9 df" in fit.summary(ALPHA)


def test_percentile_limits_leave_half_of_alpha_in_each_tail(endometrial_fit):
    replicates = endometrial_fit.bootstrap(50, seed=0)
    ordered = np.sort(replicates.params, axis=0)
    assert_allclose(replicates.conf_int(ALPHA), ordered[[4, 44]].T)
    assert_allclose(replicates.bse, ordered.std(axis=0, ddof=1))
