"""The grouped test of fit, against pandas' quantile groups and SciPy's chi-square."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp

pytestmark = pytest.mark.filterwarnings("ignore::lcpm_py.LcpmWarning")
NHEFS = lp.datasets.nhefs().dropna(subset="sbp")
NHEFS = NHEFS.assign(band=np.digitize(NHEFS["sbp"], [120, 140]), site=NHEFS.index % 30)


def test_a_model_of_nhefs_is_rejected_where_pearsons_test_is_void():
    fit = lp.log_binomial("death ~ qsmk + sex + age + smokeyrs + wt71", lp.datasets.nhefs())
    found = fit.calibration()
    assert (round(found.statistic, 4), found.df, round(found.pvalue, 4)) == (19.6043, 8, 0.0119)
    assert found.frame.groupby("level")["observed"].sum().tolist() == [1311, 318]
    assert "Use `calibration`" in str(fit.goodness_of_fit()) and not found.doubtful


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("link", "terms"), [("log", "age + wt71"), ("logit", "age"), ("cloglog", "age + sex")]
)
def test_ordinal_groups_are_those_of_pandas_with_ties_together(link, terms, reverse):
    fit = lp.clm(f"band ~ {terms}", NHEFS, link=link, reverse=reverse)
    risks = fit.predict(NHEFS)[[0, 1, 2]]
    group = pd.qcut((risks @ np.arange(3)).round(11), 7, duplicates="drop")
    expected, observed = (
        risks.groupby(group, observed=True).sum(),
        pd.crosstab(group, NHEFS["band"]),
    )
    statistic = ((observed.to_numpy() - expected) ** 2 / expected).sum().sum()
    found = fit.calibration(7)
    assert_allclose([found.statistic, found.pvalue], [statistic, stats.chi2.sf(statistic, 11)])
    assert_allclose(found.frame.pivot_table("expected", "group", "level"), expected)


def test_counts_give_what_their_rows_give():
    counts = NHEFS.value_counts(["band", "age"]).reset_index()
    short = lp.ppm("band ~ age", counts, weights="count").calibration()
    pd.testing.assert_frame_equal(short.frame, lp.ppm("band ~ age", NHEFS).calibration().frame)


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("death ~ age", {"cluster": "site"}, "clustering.*plot"),
        ("death ~ age", {"design": lp.SurveyDesign("wt71", "site")}, "survey design.*plot"),
        ("death ~ age", {"estimator": "poisson"}, "Poisson has none"),
        ("death ~ age + (1 | site)", {}, "as independent"),
        ("death ~ qsmk", {}, "only 2 groups.*goodness_of_fit"),
    ],
)
def test_what_it_cannot_test_is_refused_by_name(formula, options, cause):
    fit = (lp.ppm if "estimator" in options else lp.clm)(formula, NHEFS, **options)
    with pytest.raises(lp.NotAvailableError, match=cause):
        fit.calibration()
    if options:
        assert len(fit.plot("calibration").axes[0].lines[0].get_xdata()) == 10


def test_few_patterns_and_bad_groups_are_told():
    fit = lp.ppm("grade ~ race + estrogen", lp.datasets.endometrial(), weights="count")
    assert fit.calibration().doubtful and "goodness_of_fit" in fit.calibration().notes[-1]
    with pytest.raises(lp.InputError, match="groups=2"):
        fit.calibration(2)


def test_the_plot_and_the_report_show_the_groups(tmp_path):
    fit = lp.clm("death ~ age + wt71", NHEFS)
    found = fit.calibration()
    deaths = found.frame[found.frame["level"] == 1]
    drawn = fit.plot("calibration").axes[0].lines[0].get_xydata()
    assert_allclose(drawn, deaths[["expected", "observed"]].div(deaths["n"], axis=0))
    lp.report(fit).save(page := tmp_path / "fit.html")
    assert f"{found.statistic:.4f} on 8 df" in page.read_text(encoding="utf-8")


def test_the_advice_for_tied_risks_gives_a_test():
    data = {"dose": [0] * 930 + [*range(1, 71)], "y": [1] * 93 + [0] * 837 + [0, 1, 0, 0, 1] * 14}
    fit = lp.log_binomial("y ~ dose", data, check=False)
    with pytest.raises(lp.NotAvailableError, match="groups=20"):
        fit.calibration()
    assert fit.calibration(20).df > 0
    with pytest.raises(lp.InputError, match="from 3 to 1,000"):
        fit.calibration(10**12)
