"""The report of a study, read back from its Word and HTML files."""

import io
import re
from collections import Counter

import docx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import lcpm_py as lp
from tests import support
from tests.presentation.test_presentation import HOSTILE

NHEFS, STREPTOMYCIN = lp.datasets.nhefs(), lp.datasets.streptomycin()


def in_word(report):
    return docx.Document(io.BytesIO(report.render("docx")))


def styled(document, style):
    return [one.text for one in document.paragraphs if one.style.name == style]


def rows_of(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def section(document, name):
    """The paragraphs under one heading."""
    found, heading = [], None
    for paragraph in document.paragraphs:
        if paragraph.style.name == "Heading 1":
            heading = paragraph.text
        elif heading == name and paragraph.text:
            found.append(paragraph.text)
    return found


def poor_overlap():
    rng = np.random.default_rng(1)
    x = rng.normal(size=600)
    data = pd.DataFrame({"x": x, "treated": 1 * (rng.random(600) < expit(2.5 * x))})
    data = data.assign(**{y: 1 * (rng.random(600) < 0.3) for y in ("death", "stroke", "bleed")})
    with support.quiet():
        return {y: lp.exposure_effect(f"{y} ~ treated + x", data) for y in list(data)[2:]}


def test_an_ordinal_trial_has_real_headings_captions_tables_and_figures():
    effect = lp.exposure_effect("outcome ~ arm + condition", STREPTOMYCIN, randomized=True)
    report = lp.report(effect, benefit="higher")
    document = in_word(report)
    headings = ["Participants", "Outcomes", "Methods", "References", "Provenance"]
    assert styled(document, "Heading 1") == headings
    numbers = [caption.partition(".")[0] for caption in styled(document, "Caption")]
    assert numbers == ["Table 1", "Table 2", "Table 3", "Figure 1", "Figure 2"]
    assert len(document.inline_shapes) == report.count('src="data:image/png') == 2
    baseline, outcomes, levels = map(rows_of, document.tables)
    # The counts are those of the Medical Research Council's report of 1948.
    assert levels[2] == ["death", "4 (7.3%)", "14 (26.9%)"]
    assert levels[-1] == ["considerable improvement", "28 (50.9%)", "4 (7.7%)"]
    assert baseline[-1] == ["poor", "30 (54.5%)", "24 (46.2%)", "54 (50.5%)"]
    assert outcomes[2][:3] == ["death", "4/55 (7.3%)", "14/52 (26.9%)"]
    assert [row[0] for row in outcomes[-2:]] == [
        "Common risk ratio",
        "Win odds, for a better level",
    ]
    methods = " ".join(section(document, "Methods"))
    assert methods.count(lp.__version__) == 1 and "win odds" in methods
    assert "://" not in report and "<script" not in report


def test_each_caution_and_each_sentence_of_the_methods_stands_once():
    effects = poor_overlap()
    report = lp.report(effects)
    document = in_word(report)
    cautions = section(document, "Cautions")[1:]
    assert any("overlap" in caution.lower() for caution in cautions)
    text = " ".join(paragraph.text for paragraph in document.paragraphs)
    assert [text.count(caution) for caution in cautions] == [1] * len(cautions)
    methods = " ".join(section(document, "Methods"))
    assert max(Counter(methods.split(". ")).values()) == 1
    assert "lcpm_py." not in text and not re.search(r"\w=['\"T]", text)
    assert "Balance and overlap" in styled(document, "Heading 1")


def test_a_cohort_has_its_evalues_and_a_reference_for_each_citation():
    data = NHEFS.assign(high=(NHEFS["sbp"] > 140).astype(float).mask(NHEFS["sbp"].isna()))
    with support.quiet():
        effect = lp.exposure_effect(
            "high ~ sex + age", data, missing="weight", population="overlap"
        )
    document, ratio = in_word(lp.report(effect)), effect.frame["estimate"].iloc[2]
    far = max(ratio, 1 / ratio)
    assert rows_of(document.tables[-1])[1][2] == f"{far + np.sqrt(far * (far - 1)):.2f}"
    methods = section(document, "Methods")
    years = re.findall(r"[a-z.] ((?:19|20)\d\d)[,)]", " ".join(methods).replace("in 1971", ""))
    listed = [re.search(r"(\d{4});", source)[1] for source in section(document, "References")]
    assert sorted(years) == sorted(listed) and len(listed) >= 6
    assert max(len(paragraph.split()) for paragraph in methods) < 100


def test_a_results_own_report_is_the_same():
    fit = lp.log_binomial("death ~ qsmk + age", NHEFS, estimator="poisson")
    for result in (fit, fit.effect("qsmk")):
        own, general = result.report(), lp.report(result)
        assert own.partition("Provenance")[0] == general.partition("Provenance")[0]


def test_fits_have_the_arms_of_their_exposure_and_subgroups():
    fit = lp.log_binomial("death ~ age + qsmk + sex", NHEFS, estimator="poisson", check=False)
    assert rows_of(in_word(lp.report(fit)).tables[0])[0] == ["Characteristic", "All (n = 1629)"]
    document = in_word(lp.report({"Full": fit}, by="sex", exposure="qsmk"))
    assert rows_of(document.tables[0])[1][1:3] == ["yes (n = 428)", "no (n = 1201)"]
    men = NHEFS.query("sex == 'male' and qsmk == 'yes'")["death"]
    assert rows_of(document.tables[2])[2][1].startswith(f"{men.sum()}/{len(men)}")
    assert "Subgroups" in styled(document, "Heading 1")


def test_a_fits_report_has_the_crude_ratios_and_the_step_of_its_table():
    """Of 428 who quit 102 died, and of 1,201 who did not 216: a crude ratio of 1.33."""
    fit = lp.log_binomial("death ~ qsmk + age", NHEFS, estimator="poisson", check=False)
    rows = rows_of(in_word(lp.report(fit, per={"age": 10})).tables[1])
    assert next(row for row in rows if row[0] == "yes")[2].startswith("1.33 (")
    assert rows[-1][3].startswith(f"{np.exp(10 * fit.params['age']):.2f} (")
    assert "Crude" not in lp.report(fit, crude=False)


@pytest.mark.parametrize("step", [1, -1])
def test_effects_and_fits_share_a_report(step):
    formula = "death ~ age + qsmk"
    effect = lp.exposure_effect(formula, NHEFS, exposure="qsmk", alpha=0.1, check=False)
    fit = lp.log_binomial(formula, NHEFS, estimator="poisson", check=False)
    document = in_word(lp.report([effect, fit][::step], by="sex", per={"age": 10}))
    tables = [caption for caption in styled(document, "Caption") if caption.startswith("Table")]
    assert sum("Baseline characteristics, by Quit" in caption for caption in tables) == 1
    assert "Effect of Quit" in tables[1:3][::step][0] and "Risk ratios" in tables[1:3][::step][1]
    assert styled(document, "Heading 2")[:2][::step][1].endswith("Model 1")
    assert all("Quit smoking, yes against no" in caption for caption in tables[3:5])
    assert "95%" not in " ".join(section(document, "Methods"))
    with pytest.raises(lp.InputError, match="cannot be mixed"):
        lp.table([effect, fit])


def test_a_factor_of_many_levels_does_not_stop_the_report():
    data = NHEFS.assign(site=[f"S{k % 70}" for k in NHEFS.index])
    with support.quiet():
        effect = lp.exposure_effect("death ~ qsmk + site + age", data, randomized=True)
    assert "too many values: site" in effect.report()


def test_users_text_stays_text():
    data = STREPTOMYCIN.assign(arm=STREPTOMYCIN["arm"].cat.rename_categories(["a", HOSTILE]))
    effect = lp.exposure_effect("outcome ~ arm + condition", data, event="death")
    report = lp.report({HOSTILE: effect}, labels={"condition": HOSTILE + "\uffff"}, title=HOSTILE)
    assert "<script" not in report and "\x1b" not in report
    assert styled(in_word(report), "Title")[0].startswith("<script>")


def test_a_wide_table_turns_its_page_and_no_other():
    effect = lp.exposure_effect("outcome ~ arm + condition", STREPTOMYCIN, randomized=True)
    pages = in_word(lp.report(effect, risks=True)).sections
    assert [page.page_width > page.page_height for page in pages] == [False, True, False]


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda effect: lp.report([]), "no fit"),
        (lambda effect: lp.report(NHEFS), "type DataFrame"),
        (lambda effect: lp.report(effect, exposure="condition"), "is for fits"),
        (lambda effect: lp.report(effect, per={"age": 10}), "for tables of fits"),
        (lambda effect: lp.report(effect).save("results.pdf"), "'.docx', '.html'"),
        (lambda effect: lp.report(effect).save(io.BytesIO()), "call `render`"),
        (lambda effect: effect.report("results.docx"), r"report\(\).save\('results.docx'\)"),
    ],
)
def test_bad_calls(call, reason):
    effect = lp.exposure_effect("outcome ~ arm", STREPTOMYCIN, event="death", randomized=True)
    with pytest.raises(lp.InputError, match=reason):
        call(effect)


@pytest.mark.parametrize("missing", ["drop", "weight"])
def test_the_missing_are_counted_by_arm(missing):
    """Of 428 who quit and 1,201 who did not, 35 and 42 have no blood pressure."""
    data = NHEFS.assign(high=(NHEFS["sbp"] > 140).astype(float).mask(NHEFS["sbp"].isna()))
    with support.quiet():
        effects = [
            lp.exposure_effect(formula, data, randomized=True, missing=missing)
            for formula in ("high ~ qsmk", "death ~ qsmk + sbp")
        ]
    people, baseline, outcomes = map(rows_of, in_word(lp.report(effects)).tables)
    assert people[2] == ["Randomised", "428", "1201", "1629"]
    assert people[4][0].startswith("Outcome missing") and people[4][1:] == ["35", "42", "77"]
    assert baseline[-1] == ["Missing", "35", "42", "77"]
    assert outcomes[0][3:5] == ["Missing, yes", "Missing, no"] and outcomes[1][3:5] == ["35", "42"]
    if missing == "drop":
        assert people[-2:] == [
            ["Other data missing, left out", "35", "42", "77"],
            ["Analysed", "393", "1159", "1552"],
        ]
    else:
        assert people[-1] == ["Of those, with a covariate filled in", "35", "42", "77"]
    assert outcomes[2][3:5] == (["35", "42"] if missing == "drop" else ["0", "0"])


def test_a_caution_on_the_subgroups_of_several_outcomes_stands_once():
    data = NHEFS.assign(old=NHEFS["age"] > 50, sex=NHEFS["sex"].mask(NHEFS.index < 9))
    with support.quiet():
        effects = [lp.exposure_effect(f"{y} ~ qsmk", data) for y in ("death", "old")]
        document = in_word(lp.report(effects, by="sex"))
    assert sum("in no subgroup" in one.text for one in document.paragraphs) == 1
    assert sum("in subgroups" in caption for caption in styled(document, "Caption")) == 2


def test_an_ordinal_outcome_has_one_line_for_each_subgroup():
    """A common ratio is that of the mean scores 1, 1/2 and 0, whose variances are known."""
    counts = np.array([[40, 60, 100], [80, 60, 60], [50, 50, 100], [60, 60, 80]])
    data = pd.DataFrame(counts, columns=[*"abc"]).assign(arm=[0, 1] * 2, g=[*"AABB"])
    effect = lp.exposure_effect("a + b + c ~ arm", data, randomized=True)
    means = counts @ [1, 0.5, 0] / 200
    variances = (counts @ [1, 0.25, 0] / 200 - means**2) / 200 / means**2
    ratios = means[1::2] / means[::2]
    pvalue = 2 * ndtr(-np.log(ratios[0] / ratios[1]) / np.sqrt(variances.sum()))
    _, heading, *lines, overall = rows_of(in_word(lp.report(effect, by="g")).tables[-1])
    assert [line[3].split()[0] for line in lines] == [f"{ratio:.2f}" for ratio in ratios]
    assert heading[-1] == f"{pvalue:.3f}" and overall[1:3] == ["400", "400"]
    assert len(lp.subgroups(effect, by="g")) == 4


def test_the_methods_name_only_what_a_flexible_model_added():
    formula = "death ~ qsmk + I(smokeyrs * smokeintensity)"
    with support.quiet():
        methods = lp.table(lp.exposure_effect(formula, NHEFS, flexible=True)).methods
    assert "splines" in methods and "products" not in methods


def test_every_part_of_a_continued_table_names_its_variable():
    effect = lp.exposure_effect("outcome ~ arm", STREPTOMYCIN, randomized=True)
    with support.quiet():
        content = lp.subgroup_table(effect, by="condition").render("docx")
    tables = docx.Document(io.BytesIO(content)).tables
    assert len(tables) > 1 and {rows_of(table)[2][0] for table in tables} == {"condition"}


@pytest.mark.parametrize(
    ("absent", "reverse"),
    [([0], False), ([3], True), ([2, 5], False), ([0, 1, 3, 5], False)],
)
def test_the_table_of_levels_has_those_that_nobody_has(absent, reverse):
    declared = STREPTOMYCIN["outcome"].cat.categories
    data = STREPTOMYCIN[~STREPTOMYCIN["outcome"].isin(declared[absent])]
    with support.quiet():
        effect = lp.exposure_effect("outcome ~ arm", data, randomized=True, reverse=reverse)
    [levels] = (
        rows for t in in_word(lp.report(effect)).tables if (rows := rows_of(t))[1][0] == "Level"
    )
    counts = pd.crosstab(data["outcome"], data["arm"], dropna=False)
    assert [(name, *(int(c.split()[0]) for c in cells)) for name, *cells in levels[2:]] == list(
        counts[["streptomycin", "control"]].itertuples(name=None)
    )
    assert levels[2 + absent[0]][1:] == ["0 (0.0%)"] * 2


def capitals_trial():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({name: rng.integers(0, 2, 400) for name in ("arm", "sex", "BMI")})
    return data.assign(ward=rng.integers(0, 40, 400), death=1.0 * (rng.random(400) < 0.3))


def test_the_table_of_who_was_analysed_keeps_the_capitals_of_the_units():
    data = capitals_trial()
    data.loc[:9, "death"] = np.nan
    with support.quiet():
        effect = lp.exposure_effect("death ~ arm", data, randomized=True, cluster="ward")
        flow = rows_of(in_word(lp.report(effect, units=("ICU stays", "ICU wards"))).tables[0])
    assert {"ICU stays", "ICU wards analysed"} <= {row[0] for row in flow}


def test_a_sentence_about_one_result_keeps_the_capitals_of_its_variable():
    data = capitals_trial()
    # With an empty cell, only this outcome needs profile intervals, and only for BMI.
    data["stroke"] = data["death"] * (1 - data["arm"] * data["BMI"])
    with support.quiet():
        fits = {y: lp.log_binomial(f"{y} ~ arm + sex + BMI", data) for y in ("death", "stroke")}
        report = lp.report(fits, by=["sex", "BMI"], exposure="arm")
    assert "For stroke, BMI has profile-likelihood intervals" in report
