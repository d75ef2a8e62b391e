"""The table, summary, plots and JSON of an exposure's effect."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from lcpm_py.inference.estimates import Intervals
from lcpm_py.presentation.tables.formats import needed_to_treat
from tests import support

NHEFS, STREPTOMYCIN = lp.datasets.nhefs(), lp.datasets.streptomycin()


def two_arms(events, sizes):
    table = {"arm": ["control", "new"], "ill": events, "well": np.subtract(sizes, events)}
    return lp.exposure_effect("ill + well ~ arm", table, randomized=True)


@pytest.fixture(scope="module")
def trial():
    formula = "outcome ~ arm + condition"
    return lp.exposure_effect(formula, STREPTOMYCIN, reverse=True, randomized=True)


@pytest.fixture(scope="module")
def cohort():
    return lp.exposure_effect("death ~ qsmk + sex + age", NHEFS)


def test_the_rows_of_a_trial():
    """Newcombe (1998) gives the differences' limits as 0.0524 to 0.3339, and -0.0381 to 0.1926."""
    effects = {"Cure": two_arms([48, 56], [80, 70]), "Rash": two_arms([0, 5], [29, 56])}
    cure, rash = lp.table(effects, benefit={"Cure": "more", "Rash": "fewer"}).frame.to_numpy()
    assert cure[[0, 2, 3]].tolist() == ["Cure", "56/70 (80.0%)", "48/80 (60.0%)"]
    assert cure[4].startswith("1.33 (")
    assert cure[5:7].tolist() == ["20.0 (5.2 to 33.4)", "NNTB 5.0 (3.0 to 19)"]
    assert rash[5:7].tolist() == ["8.9 (-3.8 to 19.3)", "n/a"]
    assert rash[4].startswith("infinity (") and rash[4].endswith(" to infinity)")
    signed = lp.table(effects, counts=False, pvalues=False)
    assert signed.frame.iloc[:, -1].tolist() == ["5.0 (3.0 to 19)", "n/a"]
    assert_allclose(signed.estimates["nnt"], [5, 11.2])
    assert "observed proportions" in signed.methods and "Adjusted" not in str(signed)


def test_an_ordinal_outcome_has_a_row_for_each_cut(trial):
    table = lp.table(trial, labels={"outcome": "X-ray"}, units="patients")
    assert table.frame.iloc[1, :4].tolist() == [
        "X-ray",
        "considerable improvement",
        "28/55 (50.9%)",
        "4/52 (7.7%)",
    ]
    assert table.frame.iloc[5, 2:4].tolist() == ["51/55 (92.7%)", "38/52 (73.1%)"]
    assert "only an average" in " ".join(table.notes)
    assert "X-ray at or above each level" in table.methods and "107 patients" in table.methods
    assert "confounder" not in table.methods and "doubly" not in table.methods


def test_several_arms_and_exposures_are_named_on_their_lines(cohort):
    schooling = lp.exposure_effect("death ~ education + age", NHEFS, population="overlap")
    table = lp.table([cohort, schooling], prevalence=True)
    assert table.frame.iloc[0, 0] == "Death by 1992 by Quit smoking, yes against no"
    assert table.frame.iloc[-1, 1:4].tolist() == [
        "college against 8th grade or less",
        "23/182 (12.6%)",
        "121/311 (38.9%)",
    ]
    assert "Adjusted prevalence ratio (95% CI)" in table.frame
    assert (
        "(Li et al. 2018) by a multinomial logistic propensity model of Education" in table.methods
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "adjusted for Sex and Age in 1971 (years). Only measured confounders are adjusted"),
        ({"population": "exposed"}, "over the exposed (Quit smoking = yes)"),
        ({"propensity": "~ race"}, "that of Quit smoking has Race."),
        ({"cluster": NHEFS.index % 40, "correction": "CR2"}, "within 40 clusters (CR2)"),
    ],
)
def test_the_footnote_and_the_methods_follow_the_options(options, words):
    table = lp.table(lp.exposure_effect("death ~ qsmk + sex + age", NHEFS, **options))
    assert words in table.methods and words in " ".join(table.notes)
    assert ("widened" in table.methods) == ("correction" not in options)


@pytest.mark.parametrize("ending", ["docx", "html", "tex", "md", "csv", "xlsx", "txt"])
def test_every_format(cohort, tmp_path, ending):
    lp.table(cohort).save(path := tmp_path / f"table.{ending}")
    if ending == "docx":
        text = " ".join(
            c.text for c in pytest.importorskip("docx").Document(path).tables[0].rows[1].cells
        )
    elif ending == "xlsx":
        text = str(list(pytest.importorskip("openpyxl").load_workbook(path).active.values))
    else:
        text = path.read_text(encoding="utf-8")
    assert "102/428" in text and "0.94 (0.78 to 1.13)" in text


def test_the_summary_fits_one_screen(trial, cohort):
    for effect in (trial, cohort):
        lines = effect.summary().splitlines()
        assert len(lines) <= 55 and max(map(len, lines)) <= 100
    assert "E-value" in cohort.summary() and "E-value" not in trial.summary()
    assert "sex[T.female]" in cohort.summary(detail=True)


def test_json(trial):
    content = json.loads(trial.to_json())
    assert content["arms"][1]["events"] == [28, 38, 40, 45, 51]
    assert content["estimates"][10]["estimate"] == pytest.approx(np.exp(1.973927), rel=1e-5)


def test_the_plots(trial, cohort):
    crude = lp.exposure_effect("outcome ~ arm", STREPTOMYCIN, reverse=True)
    bars = crude.plot("levels").axes[0].containers
    assert (bars[0].get_label(), bars[-1].get_label()) == ("death", "considerable improvement")
    assert_allclose([bar.get_width() for bar in bars[0]], [1400 / 52, 400 / 55])
    death = lp.clm("death ~ qsmk", NHEFS).effect("qsmk").plot("levels").axes[0].containers[1]
    assert_allclose([bar.get_width() for bar in death], [21600 / 1201, 10200 / 428])
    before, after, _ = cohort.plot("balance").axes[0].lines
    assert_allclose([before.get_xdata(), after.get_xdata()], cohort.balance.abs().T)
    points = [
        line.get_xdata()[0] for line in trial.plot().axes[0].lines if line.get_marker() == "o"
    ]
    assert_allclose(np.log(points[::2]), [1.973927, 0.714722, 0.269614], atol=2e-6)
    plt.close("all")
    with pytest.raises(lp.NotAvailableError, match="no covariate"):
        crude.plot("balance")


def test_what_a_table_of_effects_refuses(cohort):
    fit = lp.clm("death ~ qsmk", NHEFS)
    for given, options, message in [
        ([cohort, fit], {}, "cannot be mixed"),
        (cohort, {"per": {"age": 10}}, "for tables of fits"),
        (cohort, {"benefit": "less"}, "'fewer', 'more'"),
        (fit, {"benefit": "fewer"}, "for a table of effects"),
    ]:
        with pytest.raises(lp.InputError, match=message):
            lp.table(given, **options)


def test_counts_name_their_event_and_a_spline_is_one_covariate():
    counts = {"t": [0, 1], "cured": [3, 5], "ill": [30, 25]}
    assert "on cured as risk" in lp.table(lp.exposure_effect("cured + ill ~ t", counts)).methods
    effect = lp.exposure_effect("death ~ qsmk + sex + ns(age, df=3)", lp.datasets.nhefs())
    assert "adjusted for Sex and Age in 1971 (years) as a spline." in lp.table(effect).methods


def test_the_author_chooses_the_columns_and_the_estimates_stay(trial):
    usual, chosen = lp.table(trial), lp.table(trial, nnt=False, risks=True, overall=True)
    assert "NNT" not in str(chosen) and chosen.estimates.equals(usual.estimates)
    risk = 100 * trial.frame.query("measure == 'risk' and value == 'control'")["estimate"].iloc[0]
    assert chosen.frame["Adjusted risk, % (95% CI), control"][1].startswith(f"{risk:.1f} (")
    common = chosen.frame["Adjusted risk ratio (95% CI)"].iloc[-2]
    assert common.startswith(f"{trial.common['estimate'].iloc[0]:.2f} (")
    assert "Win odds" not in str([t.get_text() for t in chosen.plot().axes[0].get_yticklabels()])


@pytest.mark.parametrize(
    ("options", "benefit", "odds", "end"),
    [
        ({}, None, "0.44", 3),
        ({}, "lower", "2.28", 1),
        ({}, "higher", "0.44", 3),
        ({"reverse": True}, "lower", "2.28", 1),
        ({"reverse": True}, "higher", "0.44", 3),
    ],
)
def test_the_better_level_wins(options, benefit, odds, end):
    """With ties halved, a treated person has less pain than a control in 69.5% of pairs."""
    data = {"arm": [0, 0, 0, 1, 1, 1], "pain": [1, 2, 3] * 2, "n": [20, 30, 50, 50, 30, 20]}
    effect = lp.exposure_effect("pain ~ arm", data, weights="n", randomized=True, **options)
    table = lp.table(effect, benefit=benefit, overall=True)
    assert table.frame["Win odds (95% CI)"].iloc[-1].startswith(odds)
    assert (
        table.frame["Risk ratio (95% CI)"].iloc[-1] == "" and f'nearer to "{end}"' in table.notes[0]
    )
    assert table.frame["Level"][1:3].tolist() == (["3", "2 or 3"] if options else ["1", "1 or 2"])
    assert f'shift towards "{3 if options else 1}"' in table.notes[0]


def test_a_table_keeps_the_alpha_of_its_effects():
    data = {"x": [0, 1], "ev": [30, 42], "no": [70, 58]}
    wide, narrow = (lp.exposure_effect("ev + no ~ x", data, alpha=alpha) for alpha in (0.05, 0.2))
    # Newcombe's limits, from statsmodels' confint_proportions_2indep.
    assert lp.table(narrow).frame.iloc[0, 5] == "12.0 (3.3 to 20.4)"
    assert "80% CI" in narrow.report() and "95% CI" in str(lp.table(narrow, alpha=0.05))
    with pytest.raises(lp.InputError, match="different values of alpha"):
        lp.table([wide, narrow])


def test_rare_and_nearly_certain_events_keep_their_digits():
    data = {"x": [0, 1], "ev": [12, 30], "no": [99_988, 99_970]}
    rare, common = (
        lp.table(lp.exposure_effect(f, data)).frame for f in ("ev + no ~ x", "no + ev ~ x")
    )
    assert rare.iloc[0, 2:4].tolist() == ["30/100000 (0.030%)", "12/100000 (0.012%)"]
    assert common.iloc[0, 3] == "99988/100000 (99.988%)" and rare.iloc[0, 6].startswith("5,556 (")


def test_a_note_that_some_outcomes_share_stands_once():
    data = NHEFS.assign(heavy=NHEFS["wt71"] > 80, old=NHEFS["age"] > 50)
    formulas = "death ~ qsmk + sex", "heavy ~ qsmk + sex", "old ~ qsmk + race"
    table = lp.table([lp.exposure_effect(formula, data) for formula in formulas])
    for text in (" ".join(table.notes), table.methods):
        assert text.count("adjusted for Sex") == text.count("doubly robust") == 1
    assert table.notes[1].startswith("Death by 1992 and heavy")


def test_rows_without_an_arm_are_not_lost_from_a_table_of_several_outcomes():
    data = NHEFS.assign(qsmk=NHEFS["qsmk"].mask(NHEFS.index < 3))
    with support.quiet():
        effects = [lp.exposure_effect(f, data) for f in ("death ~ qsmk", "I(sbp > 140) ~ qsmk")]
    table = lp.table(effects)
    assert table.frame.iloc[1, [0, 4, 5]].tolist() == ["sbp > 140", "35", "42"]
    assert "3 rows of the data with no usable value of Quit smoking" in table.notes[0]


def test_the_far_limit_of_a_borderline_nnt_is_not_spelt_out():
    assert (
        needed_to_treat(Intervals(-1 / 45, -1 / 21, -1 / 63743), "fewer")
        == "NNTB 45 (21 to >1,000)"
    )


def test_the_effect_of_a_fit_names_its_scale_model():
    fit = lp.clm("outcome ~ arm", STREPTOMYCIN, scale="~ condition")
    assert "spread depend on condition" in lp.table(fit.effect("arm")).methods


def test_a_tables_cautions_name_the_arms_by_their_labels():
    with pytest.warns(lp.LcpmWarning, match="35 of 428 with qsmk = yes"):
        effect = lp.exposure_effect("I(sbp >= 140) ~ qsmk + age", lp.datasets.nhefs())
        table = lp.table(effect, labels={"qsmk": "Smoking"}, levels={"qsmk": {"yes": "quit"}})
    assert "and 35 of 428 with Smoking = quit (8%)" in " ".join(str(table).split())


@pytest.mark.parametrize("terms", ["qsmk", "qsmk + age"])
def test_weighted_percentages_are_called_so(terms):
    data = NHEFS.assign(w=NHEFS["age"] / 7)
    quitters = data[data["qsmk"] == "yes"]
    share = np.average(quitters["death"], weights=quitters["w"])
    with support.quiet():
        effect = lp.exposure_effect(f"death ~ {terms}", data, weights="w")
    for shown in effect.summary(), lp.table(effect):
        text = " ".join(str(shown).split())
        assert f"{quitters['death'].sum()}/{len(quitters)} ({share:.1%})" in text
        assert "percentages weighted" in text and "observed proportions" not in text
    assert "the weighted proportions" in lp.table(effect).methods


def test_combined_profile_limits_are_not_called_wilsons():
    """Two districts have no users, which leaves the risks without standard errors."""
    data = support.real_data("mlmRev", "Contraception")
    with support.quiet():
        effect = lp.log_binomial("use ~ urban + age + C(district)", data, event="Y").effect("urban")
    (p0, low0, _), (p1, _, high1), _, difference = effect.frame[
        ["estimate", "lower", "upper"]
    ].to_numpy()
    assert_allclose(difference[2], p1 - p0 + np.hypot(high1 - p1, p0 - low0))
    assert effect.frame["method"].tolist() == ["profile"] * 3 + ["mover"]
    text, notes = lp.table(effect).methods, " ".join(effect.frame.attrs["notes"])
    assert "the risks' profile-likelihood limits combined by MOVER" in text and "Wilson" not in text
    assert "has no p-value" in notes and "0 or infinity" not in notes


def test_the_p_of_a_fits_effect_is_labelled_as_the_ratios():
    """The events are 10 and 20 of 100, and the test is Wald's of the log ratio."""
    effect = lp.log_binomial("ill + well ~ x", {"x": [0, 1], "ill": [10, 20], "well": [90, 80]})
    effect = effect.effect("x")
    pvalue = 2 * stats.norm.sf(np.log(2) / np.sqrt(0.9 / 10 + 0.8 / 20))
    assert "p is that of the ratio" in effect.summary() and f"{pvalue:.4f}" in effect.summary()
    assert "p, p-value of the ratio." in " ".join(str(lp.table(effect)).split())


def test_the_methods_describe_the_test_of_equal_ratios_only_if_it_is_made():
    counts = {"x": [0, 1], "a": [20, 45], "b": [30, 25], "c": [50, 30]}
    effect = lp.exposure_effect("a + b + c ~ x", counts)
    # With two cuts, the share is the proportion of a among a and b, transformed.
    first, either = np.array(counts["a"]), np.add(counts["a"], counts["b"])
    p = first / either
    variance = (p * (1 - p) / either / (1 + p) ** 4).sum()
    assert_allclose(effect.common["p_equal"], stats.chi2.sf(np.ptp(p / (1 + p)) ** 2 / variance, 1))
    assert "same share of its arm's total" in lp.table(effect).methods
    with support.quiet():
        assert "same share" not in lp.table(lp.ppm("a + b + c ~ x", counts).effect("x")).methods
