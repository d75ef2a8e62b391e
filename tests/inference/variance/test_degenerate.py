"""No certainty from a lack of units, and no lack of an interval where one can be had."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from tests import support

DATA = support.cohort().assign(psu=lambda d: d.index // 10, w=lambda d: 1.5 + d.index % 3)


def arms(controls, treated):
    """Events among 56 and 55 people."""
    outcome = np.r_[np.arange(56) < controls, np.arange(55) < treated]
    return pd.DataFrame({"y": 1 * outcome, "e": np.repeat([0, 1], [56, 55])})


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm, lp.clm, lp.multinomial])
@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "z"},
        {"cluster": "z", "correction": "CR2"},
        {"cluster": np.where(DATA["z"], -1, DATA["psu"])},
        {"design": lp.SurveyDesign(psu=DATA.index // 100, subpopulation=DATA.index < 100)},
    ],
    ids=["one an arm", "corrected", "one treated", "one PSU"],
)
def test_a_group_in_a_single_unit_has_no_standard_error(fitter, options):
    with pytest.warns(lp.LcpmWarning) as caught:
        fit = fitter("y ~ z", DATA, **options)
        ratios, effects = fit.ratios(), fit.standardize("z").query("measure != 'risk'")
    assert any("no standard error" in str(warning.message) for warning in caught)
    for table in (ratios, effects):
        assert table[["lower", "upper", "pvalue"]].isna().all(axis=None)


@pytest.mark.parametrize("options", [{"cov": "robust"}, {"estimator": "poisson"}])
def test_an_arm_in_which_all_respond(options):
    fit = lp.log_binomial("y ~ e", arms(30, 55), **options)
    assert fit.bse["e"] == pytest.approx(np.sqrt(1 / 30 - 1 / 56))


def test_the_boundary_sandwich_is_near_the_spread_of_the_bootstrap():
    """A constraint that binds hard leaves little spread; ignoring it gave six times too much."""
    fit = lp.log_binomial(support.NHEFS, lp.datasets.nhefs(), cov="robust")
    spread = fit.bootstrap(150, seed=0).bse
    assert (fit.bse / spread).between(0.5, 1.5).all()


def test_fractional_weights_under_a_sandwich_are_questioned():
    with pytest.warns(lp.LcpmWarning, match=r"design=SurveyDesign\(weights='w'\)"):
        lp.log_binomial("z ~ x", DATA, weights="w", cov="robust")
    data = arms(20, 30).assign(w=lambda d: 1.5 + d.index % 3)
    risk = data["y"].mul(data["w"]).groupby(data["e"]).sum() / data.groupby("e")["w"].sum()
    own = data["e"].map(risk)
    influence = data["w"] * (data["y"] - own) / own / data.groupby("e")["w"].transform("sum")
    advised = lp.log_binomial("y ~ e", data, design=lp.SurveyDesign(weights="w"))
    assert advised.bse["e"] ** 2 == pytest.approx((influence**2).sum() * 111 / 110)


def test_a_subpopulation_has_the_degrees_of_freedom_of_its_own_strata():
    data = DATA.assign(stratum=DATA["psu"] // 4, inside=DATA["psu"] < 8)
    design = lp.SurveyDesign("w", "psu", "stratum", subpopulation="inside")
    fit = lp.clm("y ~ x", data.assign(w=data["w"].where(data["inside"])), design=design)
    alone = lp.clm("y ~ x", data[data["inside"]], design=lp.SurveyDesign("w", "psu", "stratum"))
    assert fit.df_design == 6
    assert_allclose(fit.conf_int()[1], alone.params + stats.t.isf(0.025, 6) * alone.bse)


def test_a_sandwich_of_zero_is_no_certainty():
    with pytest.warns(lp.LcpmWarning, match="no standard error for .*'e'.*not certainty"):
        twins = pd.concat([arms(20, 30).assign(copy=k) for k in range(30)], ignore_index=True)
        fit = lp.log_binomial("y ~ e", twins, cluster="copy", check=False)
        assert np.isnan(fit.pvalues["e"])


def test_the_survey_bootstrap_of_two_psus_a_stratum_takes_one_of_each():
    """Rao and Wu draw all but one, so the replicates are the four half-samples."""
    cells = pd.DataFrame({"ill": [1, 2, 4, 8], "well": [9, 8, 6, 2], "stratum": [0, 0, 1, 1]})
    design = lp.SurveyDesign(psu=np.arange(4), strata="stratum")
    replicates = lp.log_binomial("ill + well ~ 1", cells, design=design).bootstrap(40, seed=0)
    assert set((20 * np.exp(replicates.params["Intercept"])).round(6)) == {5, 6, 9, 10}
