"""What the test of interaction compares, and how much a subgroup can know."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from tests import support

EMPTY = {
    "g": list("aabbcc"),
    "t": [0, 1] * 3,
    "ev": [0, 0, 30, 33, 20, 40],
    "no": [15, 15, 70, 67, 80, 60],
}


def poisson(formula, data, **options):
    return lp.log_binomial(formula, data, estimator="poisson", **options)


def sites():
    """Fourteen sites of 60 people, half of them treated. Two sites are small."""
    data = pd.DataFrame([(site, t) for site in range(14) for t in (0, 1)], columns=["site", "t"])
    data["ev"] = 6 + data["site"] % 3 + data["t"] * (2 + data["site"] * 3 % 5)
    return data.assign(no=30 - data["ev"], small=data["site"] < 2)


@pytest.mark.parametrize("estimator", ["poisson", "ml"])
def test_the_test_is_of_the_arms_shown(estimator):
    """Low against placebo is 1.5 in both sexes; only the third arm differs by sex."""
    data = pd.DataFrame(
        {
            "sex": list("fffmmm"),
            "arm": ["placebo", "low", "high"] * 2,
            "ev": [20, 30, 15, 20, 30, 60],
        }
    )
    fit = lp.log_binomial("ev + no ~ arm", data.eval("no = 100 - ev"), estimator=estimator)
    two = lp.subgroups(fit, "arm", by="sex", values=["placebo", "low"])
    assert two["p_interaction"].iloc[0] == pytest.approx(1, abs=1e-5)
    assert lp.subgroups(fit, "arm", by="sex")["p_interaction"].iloc[0] < 0.001


def test_a_subgroup_without_events_is_left_out_of_the_test_and_the_plot():
    with pytest.warns(lp.LcpmWarning, match="'a', a ratio is not estimable"):
        table = lp.subgroup_table(poisson("ev + no ~ t", EMPTY), "t", by="g")
    variance = sum(1 / events - 1 / 100 for events in (30, 33, 20, 40))
    expected = stats.chi2.sf(np.log(2 / 1.1) ** 2 / variance, 1)
    assert table.estimates["p_interaction"].iloc[0] == pytest.approx(expected)
    assert "not estimable" in table.notes[-1]
    overall = table.frame.iloc[-1].tolist()
    assert overall[0] == "Overall" and overall[2:4] == ["73/215 (34.0%)", "50/215 (23.3%)"]
    assert overall[4].startswith("1.46 (")
    points = [line for line in table.plot().axes[0].lines if len(line.get_xdata()) == 1]
    assert_allclose([line.get_xdata()[0] for line in points], [1.1, 2, 1.46])
    plt.close("all")


def test_the_likelihood_ratio_test_too_leaves_that_subgroup_out():
    with support.quiet():
        found = lp.subgroups(lp.log_binomial("ev + no ~ t", EMPTY), "t", by="g")
    assert found["p_interaction"].iloc[0] == pytest.approx(0.0541, abs=5e-5)


def test_a_subgroup_has_the_degrees_of_freedom_of_its_own_psus():
    fit = poisson("ev + no ~ t", sites(), design=lp.SurveyDesign(psu="site"))
    alone = poisson(
        "ev + no ~ t", sites(), design=lp.SurveyDesign(psu="site", subpopulation="small")
    )
    small = lp.subgroups(fit, "t", by="small").iloc[1]
    half = np.log(small["upper"] / small["ratio"])
    assert half == pytest.approx(stats.t.isf(0.025, 1) * alone.bse["t"])


def test_under_a_design_the_test_has_the_degrees_of_freedom_of_the_smallest_subgroup():
    fit = poisson("ev + no ~ t", sites(), design=lp.SurveyDesign(psu="site"))
    found, df = lp.subgroups(fit, "t", by="small"), np.array([11, 1])
    variances = (np.log(found["upper"] / found["ratio"]) / stats.t.isf(0.025, df)) ** 2
    statistic = np.ptp(np.log(found["ratio"])) / np.sqrt(variances.sum())
    assert found["p_interaction"].iloc[0] == pytest.approx(2 * stats.t.sf(statistic, 1))


def test_a_subgroup_of_few_clusters_is_pointed_out():
    data = pd.concat(sites().eval(f"site = site + {14 * k}") for k in range(3))
    with pytest.warns(lp.LcpmWarning, match="is True, the rows lie in only 6 clusters"):
        lp.subgroups(poisson("ev + no ~ t", data, cluster="site"), "t", by="small")


def test_an_empty_centre_blocks_only_its_own_terms_test():
    with support.quiet():
        fit = poisson("ev + no ~ t + g", EMPTY)
        tests = fit.term_tests("wald")
        assert tests.loc["t", "pvalue"] == pytest.approx(fit.pvalues["t"])
        assert np.isnan(tests.loc["g", "pvalue"]) and "'g'" in tests.attrs["notes"][0]
        assert "no overall p-value for g" in lp.table(fit).notes[0]


def test_a_product_made_by_hand_is_named():
    data = pd.DataFrame({"a": [0, 1, 0, 1], "b": [0, 0, 1, 1], "ev": [10, 20, 15, 40]})
    fit = poisson("ev + no ~ a + b + ab", data.assign(no=100 - data["ev"], ab=[0, 0, 0, 1]))
    with support.quiet(), pytest.raises(lp.NotAvailableError, match="'ab'"):
        lp.interaction(fit, "a", "b")


def test_the_standard_error_of_the_synergy_index_is_on_its_own_scale():
    events = np.array([10, 20, 15, 40])
    data = {"a": [0, 1, 0, 1], "b": [0, 0, 1, 1], "ev": events, "no": 100 - events}

    def synergy(risks):
        return (risks[3] - risks[0]) / (risks[1] + risks[2] - 2 * risks[0])

    risks = events / 100
    variance = support.gradient(synergy, risks) ** 2 @ (risks * (1 - risks) / 100)
    found = lp.interaction(poisson("ev + no ~ a * b", data), "a", "b").loc["synergy"]
    assert_allclose(found[["estimate", "se"]].tolist(), [2, np.sqrt(variance)], rtol=1e-6)


def test_subgroups_that_would_compare_different_values_are_refused():
    # B's ratios within h would otherwise stand under the heading of C, which g alone compares.
    row = np.arange(600)
    data = pd.DataFrame({"t": np.array(list("ABC"))[row % 3], "h": row // 3 % 2})
    data["y"], data["g"] = 1 * (row % 7 <= row % 3), data["h"].mask(data["t"] == "B")
    fit = lp.log_binomial("y ~ t", data)
    for by in (["g", "h"], ["h", "g"]):
        with pytest.raises(lp.InputError, match="same values"):
            lp.subgroups(fit, "t", by=by)
    with pytest.warns(lp.LcpmWarning, match="'g' is missing"):
        table = lp.subgroups(fit, "t", by=["g", "h"], values=["A", "C"])
    risks = data.groupby(["t", "h"])["y"].mean()
    assert table.loc["h", "ratio"].tolist() == pytest.approx((risks["C"] / risks["A"]).tolist())


def test_a_variable_with_two_values_in_only_some_imputations_is_shown_as_a_slope():
    row = np.arange(200)
    data = pd.DataFrame({"x": 1.0 * (row % 2), "y": 1 * (row % 7 <= row % 2)})
    imputed = data, data.assign(x=data["x"].mask(row == 0, 0.4))
    pooled = lp.pool([lp.log_binomial("y ~ x", one) for one in imputed])
    assert lp.table(pooled).estimates["estimate"].item() == pytest.approx(
        pooled.ratios().iloc[0, 0]
    )
