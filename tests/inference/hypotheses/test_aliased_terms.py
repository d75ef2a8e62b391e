"""Tests and tables of terms when columns are aliased. No test may depend on which were dropped."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp

pytestmark = pytest.mark.filterwarnings("ignore::lcpm_py.LcpmWarning")
COUNTS = {
    "a": [10, 20, 40, 10, 25],
    "b": [30, 25, 20, 30, 35],
    "c": [60, 55, 40, 60, 40],
}


def sites(names="pqrst", regions="nnsss"):
    return pd.DataFrame({"region": list(regions), "site": list(names), **COUNTS})


@pytest.mark.parametrize("names", ["pqrst", "tqprs"])
@pytest.mark.parametrize("method", ["lr", "wald"])
def test_a_region_beside_its_own_sites_has_no_test(names, method):
    fit = lp.ppm("a + b + c ~ region + site", sites(names))
    tests = fit.term_tests(method)
    assert tests["df"].tolist() == [0, 3] and np.isnan(tests.loc["region", "pvalue"])


@pytest.mark.parametrize("formula", ["region + site", "site + region"])
def test_sites_are_tested_within_their_regions(formula):
    """The G-test of a level by site, summed over the regions."""
    data = sites().eval("rest = b + c")
    tables = [part[["a", "rest"]].to_numpy() for _, part in data.groupby("region")]
    expected = sum(
        2 * (n * np.log(n * n.sum() / np.outer(n.sum(axis=1), n.sum(axis=0)))).sum() for n in tables
    )
    tests = lp.log_binomial(f"a + rest ~ {formula}", data).term_tests()
    assert_allclose(tests.loc["site", ["statistic", "df"]].astype(float), [expected, 3])


@pytest.mark.parametrize("names", ["pqrrs", "sqppr"])
@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm])
def test_a_partly_nested_factor_keeps_the_part_of_its_test_that_the_data_allow(names, fitter):
    """One site lies in both e and s, so only those two regions can be compared."""
    data = sites(names, "nness")
    fit = fitter("a + b + c ~ region + site", data)
    plain = fitter("a + b + c ~ I(region == 'e') + site", data)
    for method in ("lr", "wald"):
        ours, expected = (one.term_tests(method).iloc[0, :3].astype(float) for one in (fit, plain))
        assert_allclose(ours, expected, rtol=1e-6)


def test_a_scale_term_is_tested_in_the_same_way():
    rng = np.random.default_rng(0)
    data = sites().drop(columns=[*COUNTS]).sample(400, replace=True, random_state=0)
    data["x"] = rng.normal(size=400)
    data["y"] = np.digitize(data["x"] + rng.logistic(size=400), [-1, 0, 1])
    fit = lp.clm("y ~ x", data.reset_index(), scale="~ region + site")
    assert fit.term_tests()["df"].tolist() == fit.term_tests("wald")["df"].tolist() == [1, 0, 3]


def test_a_table_gives_no_overall_test_of_a_region_beside_its_sites():
    table = lp.table(lp.ppm("a + b + c ~ region + site", sites(regions="nnsse")))
    pvalues = table.frame.iloc[:, -1][(table.frame.iloc[:, 1:-1] == "").all(axis=1)]
    assert [bool(cell) for cell in pvalues] == [False, True]
    assert any("no overall p-value for region" in note for note in table.notes)


@pytest.mark.parametrize("options", [{"nonparallel": "~ ."}, {"nonparallel": "~ arm + dose"}])
def test_a_table_of_per_cut_slopes_leaves_an_aliased_term_blank(options):
    data = {"arm": [0, 1], "dose": [0, 10], "a": [30, 20], "b": [30, 30], "c": [40, 50]}
    text = str(lp.table(lp.ppm("a + b + c ~ arm + dose", data, **options)))
    assert "0.67 (" in text and "0.96 (" in text  # 20/30, and crudely its tenth root


@pytest.mark.parametrize(("nonparallel", "blank"), [(None, "site"), ("~ .", "region")])
def test_no_test_of_proportionality_depends_on_the_names_of_the_sites(nonparallel, blank):
    fits = (
        lp.clm("a + b + c ~ region + site", sites(names), nonparallel=nonparallel)
        for names in ("pqrst", "tqprs")
    )
    one, other = (fit.proportionality_test("lr").by_term["statistic"] for fit in fits)
    assert_allclose(one, other, rtol=1e-6)
    assert one.index[one.isna()].tolist() == [blank]
