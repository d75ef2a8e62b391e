"""Tables for a paper."""

import csv
import io

import docx
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.inference.estimates import Intervals
from lcpm_py.presentation.tables.formats import with_interval
from tests import support

DATA = lp.datasets.nhefs()
HOSTILE = r"=1+1 <b>&% $x_1$ \input{a} | *b*"


@pytest.fixture(scope="module")
def fit():
    return lp.log_binomial(support.NHEFS, DATA, estimator="poisson")


def line(table, variable, level=""):
    return table.frame.set_index(["Variable", "Level"]).sort_index().loc[variable, level].tolist()


def test_counts_and_crude_and_adjusted_ratios(fit):
    """The ratios are those of R's glm with the sandwich package."""
    table = lp.table(fit)
    expected = ["102/428 (23.8%)", "1.33 (1.08 to 1.63)", "0.96 (0.80 to 1.16)", "0.69"]
    assert line(table, "Quit smoking", "yes") == expected
    assert line(table, "Quit smoking", "no") == ["216/1201 (18.0%)", *["1.00 (reference)"] * 2, ""]
    assert line(table, "Education")[-1] == f"{fit.wald_test('education').pvalue:.2f}"
    for words in ("Event: Death by 1992", "modified Poisson", "Wald", "adjusted for Quit", "1,629"):
        assert words in table.notes[0]


def test_crude_fits_keep_the_rows_weights_and_variance():
    data = DATA.assign(w=1 + DATA.index % 3, psu=DATA.index % 20)
    design = lp.SurveyDesign("w", "psu")
    table = lp.table(lp.log_binomial("death ~ qsmk + sbp", data, design=design, check=False))
    alone = lp.log_binomial("death ~ qsmk", data.dropna(subset="sbp"), design=design)
    found = table.estimates.iloc[1]
    assert_allclose(found.filter(like="crude").tolist(), alone.ratios().iloc[0], rtol=1e-7)
    assert found["n"] == (data["sbp"].notna() & (data["qsmk"] == "yes")).sum()
    assert "1,552 observations; 77 with missing values were left out" in table.notes[0]


def test_the_coding_of_a_factor_does_not_matter():
    tables = [
        lp.table(lp.log_binomial(f"death ~ C(education{coding}) + sex", DATA)).frame
        for coding in ("", ", contr.sum", ", contr.poly")
    ]
    assert tables[0].equals(tables[1]) and tables[0].equals(tables[2])


def test_an_lcpm_has_columns_for_each_cut(tonsils):
    frame = lp.table(lp.lcpm("size ~ carrier", tonsils, weights="count")).frame
    assert frame["size: not enlarged: Events/N (%)"][2] == "19/72 (26.4%)"
    assert frame["size: not enlarged: RR (95% CI)"][2].startswith(f"{19 / 72 / (497 / 1326):.2f}")
    assert frame["size: not enlarged or enlarged: Events/N (%)"][2] == "48/72 (66.7%)"


def test_odds_ratios_are_counted_for_their_own_event():
    cells = line(lp.table(lp.clm("death ~ qsmk", DATA)), "Quit smoking", "yes")
    assert cells[0] == "102/428 (23.8%)"
    assert cells[1].startswith(f"{102 / 326 / (216 / 985):.2f}")


def test_several_fits_units_and_findings(fit):
    maximum = lp.log_binomial(support.NHEFS, DATA)
    table = lp.table({"A": maximum, "B": fit}, variables=["qsmk", "age"], per={"age": 10})
    assert table.frame["A: Adjusted RR (95% CI)"][2] == "0.84 (0.77 to 0.94)"
    assert table.estimates["estimate"].iloc[-1] == pytest.approx(np.exp(10 * fit.params["age"]))
    [caution] = [note for note in table.notes if note.startswith("Caution")]
    assert "on A" in caution and "The log link does not fit" in caution


def test_the_report_and_the_forest_plot_use_the_tables_words():
    data = support.cohort(top=0.95).assign(g=lambda d: d["g"].map({"a": 1, "b": 2, "c": 3}))
    fit = lp.ppm("y ~ x + C(g)", data, cluster=data.index % 12, correction="CR2")
    words = {"labels": {"g": "Grade", "y": "Pain"}, "levels": {"g": {1: "low", 2: "mid"}}}
    page, table = fit.report(**words), lp.table(fit, **words)
    adjusted = table.frame["Adjusted RR (95% CI)"].tolist()
    assert all(cell in page for cell in adjusted) and "Pain at or below each level" in page
    assert [code for code in ("[T.", "&lt;= j", "=&#x27;", "`") if code in page] == []
    axes = fit.plot(**words).axes[0]
    assert [t.get_text().strip() for t in axes.get_yticklabels()] == [
        "x",
        "Grade",
        "low",
        "mid",
        "3",
    ]
    assert set(adjusted) - {""} <= {text.get_text() for text in axes.texts}
    plt.close("all")


def test_users_text_stays_text_in_every_format(fit, tmp_path):
    table = lp.table(fit, labels={"qsmk": HOSTILE}, title=HOSTILE, crude=False)
    for ending in ("docx", "xlsx", "csv", "html", "tex", "md"):
        table.save(tmp_path / f"t.{ending}")
    cells = [
        [c.text for c in row.cells] for row in docx.Document(tmp_path / "t.docx").tables[0].rows
    ]
    assert cells[1][0] == HOSTILE and cells[3][2] == "0.96 (0.80 to 1.16)"
    cell = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A3"]
    assert (cell.value, cell.data_type) == (HOSTILE, "s")
    text = {e: (tmp_path / f"t.{e}").read_text("utf-8") for e in ("csv", "html", "tex", "md")}
    assert list(csv.reader(io.StringIO(text["csv"])))[1][0] == f"'{HOSTILE}"
    assert "<b>" not in text["html"] + text["md"] + table._repr_html_()
    assert r"\input{a}" not in text["tex"] and r"\&\% \$x\_1\$" in text["tex"]
    assert r"\| \*b\*" in text["md"]
    with pytest.raises(lp.InputError, match=r"\.docx"):
        table.save(tmp_path / "t.pdf")


def test_a_table_of_subgroups_and_its_plot(fit):
    table = lp.subgroup_table(fit, "qsmk", by=["sex", "race"])
    numbers = lp.subgroups(fit, "qsmk", by="race").loc["white"]
    assert "{:.2f} ({:.2f} to {:.2f})".format(*numbers[:3]) in str(table)
    drawn = [line.get_xdata() for line in table.plot().axes[0].lines if len(line.get_xdata()) == 2]
    assert_allclose(drawn[2], numbers[1:3].tolist())
    plt.close("all")


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((1.0026, 1.0004, 1.0046), "1.003 (1.000 to 1.005)"),
        ((0.0004, 0.0001, 0.3), "0.0004 (0.0001 to 0.30)"),
        ((np.inf, 2, np.inf), "infinity (2.00 to infinity)"),
        ((1, np.nan, np.nan), "1.00 (no interval)"),
        ((np.nan,) * 3, "not estimable"),
    ],
)
def test_rounding_hides_nothing(numbers, shown):
    assert with_interval(Intervals(*numbers)) == shown


def test_a_wide_table_keeps_every_number_in_every_format():
    trial = lp.datasets.streptomycin()
    fit = lp.lcpm("outcome ~ arm", trial, reverse=True, estimator="poisson")
    table = lp.table(fit, labels={"arm": "β-lactam, mg/m²"})
    ratios = [f"{n / 55 / (m / 52):.2f} (" for n, m in [(28, 4), (38, 17), (40, 20), (51, 38)]]
    word = docx.Document(io.BytesIO(table.render("docx")))
    sheet = openpyxl.load_workbook(io.BytesIO(table.render("xlsx"))).active
    texts = [table.render(ending) for ending in ("txt", "html", "tex", "md", "csv")]
    texts.append(" ".join(c.text for part in word.tables for row in part.rows for c in row.cells))
    texts.append(str(list(sheet.values)))
    assert [(ratio, text) for text in texts for ratio in ratios if ratio not in text] == []
    assert r"\ensuremath{\beta}-lactam, mg/m\textsuperscript{2}" in table.render("tex")


def test_a_list_of_fits_and_a_product_term():
    fits = [lp.log_binomial(f"death ~ qsmk {sign} sex", DATA) for sign in "+*"]
    estimates = lp.table(fits).estimates
    within_men, within_women = 68 / 237 / (127 / 562), 34 / 191 / (89 / 639)
    assert estimates["estimate"].iloc[-1] == pytest.approx(within_women / within_men)
    assert "Model 2: Adjusted RR (95% CI)" in lp.table(fits).frame
