"""The table of a model with sites that lie within regions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lcpm_py as lp

pytestmark = pytest.mark.filterwarnings("ignore::lcpm_py.LcpmWarning")
SITES = pd.DataFrame(
    {"region": list("nnsss"), "site": list("abcde"), "ev": [10, 20, 40, 15, 30], "n": 100}
).assign(no=lambda d: d["n"] - d["ev"], people=[2e7, 2e7, 9e7, 9e7, 9e7])
MILD = SITES.assign(ev=[10, 16, 40, 33, 30], no=[90, 84, 60, 67, 70])


def estimates(terms, data=SITES, **options):
    table = lp.table(lp.log_binomial(f"ev + no ~ {terms}", data), **options)
    return table.estimates.set_index("level")


@pytest.mark.parametrize("coarser", ["region", "people"])
def test_only_sites_in_the_region_of_the_reference_are_compared_with_it(coarser):
    shown = estimates(f"{coarser} + site")
    assert shown.loc[["a", "b"], "estimate"].tolist() == pytest.approx([1, 20 / 10])
    others = shown.drop(["n", "a", "b"], errors="ignore")
    assert len(others) == 4
    assert others[["estimate", "lower", "upper", "pvalue"]].isna().all(axis=None)
    assert shown.loc[list("abcde"), "crude_estimate"].tolist() == pytest.approx(SITES["ev"] / 10)


def test_another_reference_has_the_sites_of_its_own_region():
    data = SITES.assign(site=pd.Categorical(SITES["site"], list("cdeab")))
    shown = estimates("region + site", data)["estimate"]
    np.testing.assert_allclose(shown[list("cdeab")], [1, 15 / 40, 30 / 40, np.nan, np.nan], 1e-6)


def test_sites_that_come_first_are_all_compared_with_the_reference():
    shown = estimates("site + region")["estimate"]
    assert shown[list("abcde")].tolist() == pytest.approx(SITES["ev"] / 10)


def test_a_term_that_is_crossed_with_the_sites_keeps_its_ratio():
    data = pd.concat([SITES.assign(x=0), SITES.assign(x=1, ev=2 * SITES["ev"])], ignore_index=True)
    shown = estimates("x + region + site", data.assign(no=100 - data["ev"]))
    assert shown.loc["1", "estimate"] == pytest.approx(2)


@pytest.mark.parametrize("terms", ["region + site", "site + region"])
def test_the_p_value_of_the_sites_is_marked_as_within_regions(terms):
    fit = lp.log_binomial(f"ev + no ~ {terms}", MILD)
    table = lp.table(fit, labels={"region": "Area"}, method="profile")
    by_region = [part[["ev", "no"]] for _, part in MILD.groupby("region")]
    g = sum(stats.chi2_contingency(one, False, "log-likelihood").statistic for one in by_region)
    marked = table.frame.set_index("Variable")["p"].filter(like="site").iloc[0]
    assert marked == f"{stats.chi2.sf(g, 3):.2f}*"
    assert "*The p-value for site is adjusted for Area" in table.notes[0]
    assert ("for site is not estimable" in table.notes[0]) == (terms == "region + site")


def test_factors_that_are_not_nested_have_no_mark():
    table = lp.table(lp.log_binomial("death ~ education + sex", lp.datasets.nhefs()))
    assert "*" not in repr(table) and "estimable" not in repr(table)
