"""Every generated sentence is true of its fit."""

import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp
from tests import support

DATA = lp.datasets.nhefs().head(600)
DATA = DATA.assign(
    w=1.5 + DATA.index % 3,
    people=1 + DATA.index % 2,
    clinic=DATA.index // 10,
    region=DATA.index // 150,
    older=DATA.index >= 200,
    grade=DATA.index % 3,
)


def words(table):
    return " ".join([*table.notes, table.methods])


def poisson(formula="death ~ qsmk + age", data=DATA, **options):
    return lp.log_binomial(formula, data, estimator="poisson", check=False, **options)


@pytest.mark.parametrize(
    ("options", "said", "not_said"),
    [
        ({}, ["included 600 observations.", "robust (sandwich).", "Zou 2004"], ["weighted", "GEE"]),
        ({"weights": "people"}, ["included 900 observations."], ["weighted"]),
        (
            {"design": lp.SurveyDesign("w")},
            ["Estimates are weighted", "weights taken as known", "600 observations"],
            ["survey", "sampling unit"],
        ),
        (
            {"design": lp.SurveyDesign("w", "clinic", "region")},
            ["survey-weighted", "60 primary sampling units in 4 strata (56 degrees"],
            ["GEE"],
        ),
        (
            {"design": lp.SurveyDesign("w", strata="region")},
            ["600 observations in 4 strata"],
            ["sampling unit"],
        ),
        (
            {"design": lp.SurveyDesign("w", "clinic", "region", subpopulation="older")},
            [
                "400 observations in a subpopulation of the sample, which has 600",
                "of which 40 primary sampling units in 3 strata have rows",
            ],
            ["dropped", "left out"],
        ),
        ({"design": lp.SurveyDesign(psu="clinic")}, ["60 primary sampling units"], ["-weighted"]),
        (
            {"cluster": "clinic"},
            ["60 clusters defined by clinic", "independence working correlation"],
            ["Satterthwaite"],
        ),
        ({"cluster": DATA["clinic"].to_numpy()}, ["within 60 clusters."], ["defined by"]),
        ({"cluster": "clinic", "correction": "CR2"}, ["(CR2), with Satterthwaite"], []),
        ({"cluster": "clinic", "weights": "w"}, ["Estimates are weighted", "600 obs"], ["survey"]),
        ({"correction": "CR3"}, ["HC3"], ["cluster"]),
    ],
)
def test_the_sample_and_its_variance(options, said, not_said):
    text = words(lp.table(poisson(**options)))
    assert [phrase for phrase in said if phrase not in text] == []
    assert [phrase for phrase in not_said if phrase in text] == []


def test_a_summary_does_not_drop_the_rest_of_a_survey():
    design = lp.SurveyDesign("w", "clinic", subpopulation="older")
    assert "All 400 rows of the subpopulation were used" in poisson(design=design).summary()


def test_a_papers_own_words():
    fit, options = poisson(cluster="clinic"), {"prevalence": True, "units": ("visits", "patients")}
    for table in (lp.table(fit, **options), lp.subgroup_table(fit, "qsmk", by="sex", **options)):
        assert "600 visits of 60 patients" in table.methods and "PR (95% CI)" in str(table)
        assert "risk" not in (str(table) + table.methods).lower()
    with pytest.raises(lp.InputError, match="plural nouns"):
        lp.table(fit, units=3)


def test_further_constraints_are_part_of_the_method():
    fit = lp.log_binomial("death ~ age", DATA, nonpositive_cuts=True, valid_at={"age": [90, 95]})
    assert "at 2 further covariate patterns, and intercepts of at most 0" in lp.table(fit).methods


def test_a_maximum_on_the_boundary_is_not_called_gee():
    fit = lp.log_binomial(support.NHEFS, DATA, cluster="clinic", check=False)
    assert fit.boundary.on_boundary and "GEE" not in lp.table(fit, crude=False).methods


def test_a_crude_ratio_is_that_of_the_counts_beside_it():
    data = pd.DataFrame({"cigs": [0, 5, 15, 30], "ev": [20, 18, 27, 45], "no": [80, 82, 73, 55]})
    found = lp.table(poisson("ev + no ~ I(cigs > 0) + cigs", data)).estimates.set_index("events")
    assert found.loc[90, "crude_estimate"] == pytest.approx((90 / 300) / (20 / 100))


def test_crude_ratios_are_checked_too():
    fit = lp.log_binomial("death ~ qsmk + sex + ns(age, df=4) + smokeyrs", lp.datasets.nhefs())
    with pytest.warns(lp.LcpmWarning, match='crude ones for "Years of smoking".*crude=False'):
        assert "the crude ones" in lp.table(fit).notes[-1]
    assert "crude" not in words(lp.table(fit, crude=False)).lower()


def test_a_large_report_says_which_crude_models_it_left_unchecked(monkeypatch):
    fit = lp.log_binomial("death ~ qsmk + sex + ns(age, df=4) + smokeyrs", lp.datasets.nhefs())
    small = lp.report(fit).render("html")
    monkeypatch.setattr("lcpm_py.api.reported.MANY_ROWS", 1_000)
    large = lp.report(fit).render("html")
    assert "the crude ones" in small and "were not checked" not in small
    assert "were not checked" in large


def test_a_quadratic_has_no_ratio_per_ten():
    fit = poisson("death ~ age + age^2")
    found = lp.table(fit, per={"age": 10}).estimates.set_index("level")
    expected = fit.params.iloc[1:] @ [60 - 40, 60**2 - 40**2]
    assert found.loc["60", "estimate"] / found.loc["40", "estimate"] == pytest.approx(
        np.exp(expected)
    )


def test_a_level_with_a_full_stop_does_not_cut_a_footnote_short():
    data = DATA.assign(site=np.where(DATA["clinic"] == 0, "St. Louis", "Boston"))
    with support.quiet():
        table = lp.table(poisson("death ~ qsmk + site", data, cluster="clinic"))
    assert '"site: St. Louis": the estimate rests on a group' in table.notes[-1]


def test_one_output_does_not_use_up_anothers_warning():
    fit = poisson("death ~ qsmk + g", DATA.assign(g=DATA["clinic"] == 0), cluster="clinic")
    with pytest.warns(lp.LcpmWarning, match="no standard error for 'g.*Outcome: 'death'"):
        fit.compare_estimators("qsmk"), fit.ratios()


def test_pooled_fits_have_the_cautions_of_each():
    weights = DATA["people"], DATA["w"]
    with support.quiet():
        pooled = lp.pool(poisson(data=DATA.assign(w=w), weights="w") for w in weights)
        assert "weights are not whole numbers" in lp.table(pooled).notes[-1]


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm])
def test_a_summary_fits_one_screen_and_a_notebook(fitter):
    with support.quiet():
        fit = fitter("outcome ~ arm + condition", lp.datasets.streptomycin(), reverse=True)
        lines, detail = fit.summary().splitlines(), fit.summary(detail=True)
    assert len(lines) <= 55 and max(map(len, lines)) <= 100
    assert len(detail.splitlines()) > len(lines) and "top split" not in detail
    assert {"Status:", "Certificate:"} <= {line.split()[0] for line in lines if line}
    assert "<table" in fit._repr_html_()


def test_the_notes_name_a_scale_model_and_an_offset(cohort):
    cohort = cohort.assign(prior=cohort["x"] ** 2)
    table = lp.table(lp.clm("y ~ x + g + offset(prior)", cohort, scale="~ z"))
    for text in (table.notes[0], table.methods):
        assert "spread depend on z" in text and "had an offset" in text
        assert "each term with the offset, without the scale model" in text
    assert "Mutually adjusted for x and g." in table.notes[0]


def test_barnard_and_rubin_are_cited_only_for_their_adjustment(cohort):
    sets = [cohort.assign(x=cohort["x"].mask(cohort.index % 5 == k, 0)) for k in range(3)]
    plain, small = (
        lp.pool(lp.clm("y ~ x", one, correction=c) for one in sets) for c in (None, "CR2")
    )
    assert "Rubin (1987)" in lp.table(plain).methods and "Barnard" not in plain.summary()
    assert "Barnard" in lp.table(small).methods and "Barnard" in small.summary()
