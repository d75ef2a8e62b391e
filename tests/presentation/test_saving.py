"""Files survive a failure, and open in Excel, pdflatex and Windows' code pages."""

import errno
import io
import os
import re
import shutil
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import docx
import matplotlib
import pandas as pd
import pytest
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from lcpm_py.messages import shell_word
from lcpm_py.presentation.escaping import as_csv
from lcpm_py.presentation.saving import write_all
from tests import support

NHEFS = lp.datasets.nhefs()
SYMBOLS = "CD4⁺ m⁻² x₂ «ą» þ ⅓ Ⅱ ℃ ≥ ⩽ µ β \N{PRIME} \N{THIN SPACE} 中 ✓ 5% $_&#{}"


@pytest.fixture(scope="module")
def effect():
    trial = lp.datasets.streptomycin()
    return lp.exposure_effect("outcome ~ arm * condition", trial, randomized=True)


@pytest.mark.parametrize(
    ("make", "ending"),
    [(lp.table, ending) for ending in ("docx", "xlsx", "csv", "tex")] + [(lp.report, "html")],
)
def test_a_save_that_fails_leaves_the_earlier_file(effect, make, ending, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / f"results.{ending}").write_text("last week's")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(lp.LcpmError, match=r"results.*No space left") as raised:
        make(effect).save(path)
    assert isinstance(raised.value, OSError) and raised.value.errno == errno.ENOSPC
    assert path.read_text() == "last week's" and list(tmp_path.iterdir()) == [path]


def test_a_csv_file_has_a_byte_order_mark_only_if_excel_needs_one(tmp_path):
    effect = lp.exposure_effect("outcome ~ arm", lp.datasets.streptomycin())
    lp.table(effect).save(path := tmp_path / "table.csv")
    assert path.read_bytes().startswith(b"Outcome")
    lp.table(effect, labels={"outcome": "Évolution"}).save(path)
    assert path.read_bytes().startswith(b"\xef\xbb\xbfOutcome")


def test_our_own_words_print_in_any_code_page(effect):
    fit = lp.log_binomial("death ~ qsmk * sex", NHEFS)
    outputs = lp.table(effect), lp.table(fit), lp.baseline_table(effect), effect, fit.summary()
    assert [str(output) for output in outputs if not str(output).isascii()] == []


def test_latex_spells_the_symbols_that_pdflatex_lacks(effect):
    text = lp.table(effect, labels={"outcome": SYMBOLS}).render("tex")
    assert r"CD4\textsuperscript{+} m\textsuperscript{\ensuremath{-}}\textsuperscript{2}" in text
    assert {char for char in text if char > "\xff"} == {"中", "✓"} and "U+4E2D" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_fits_the_page_without_shrinking(effect, tmp_path):
    with support.quiet():
        cohort = lp.exposure_effect(support.NHEFS, NHEFS)
    tables = [
        lp.table(effect, overall=True, risks=True, labels={"outcome": SYMBOLS}),
        lp.table(dict.fromkeys((f"Outcome number {k}" for k in range(40)), cohort)),
        lp.baseline_table(cohort, medians="age", labels={"qsmk": SYMBOLS}),
    ]
    # In place of shrinking a table, note its width.
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}"
        r"\renewcommand\resizebox[3]{\sbox0{#3}\typeout{width \the\wd0}\usebox0}\begin{document}"
        + r"\listoftables"
        + "".join(table.render("tex") for table in tables)
        + r"\end{document}",
        "utf-8",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    for _ in range(2):  # The list of tables is set on the second run.
        log = subprocess.run(command, cwd=tmp_path, capture_output=True).stdout.decode("latin-1")
    assert "中" in (tmp_path / "paper.lot").read_text("utf-8")
    assert "\n!" not in log and "too large" not in log
    assert 250 < max(map(float, re.findall(r"width ([\d.]+)pt", log))) < 1.03 * 345


def test_a_failed_save_is_still_the_systems_kind_of_error(effect, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="cannot be written"):
        lp.table(effect).save(tmp_path / "absent" / "table.md")
    (path := tmp_path / "table.md").write_text("read only")
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(PermissionError, match="cannot be written"):
        lp.table(effect).save(path)


@pytest.mark.parametrize("name", ["absent/../data.csv", "data.csv/../data.csv", "link.csv"])
def test_no_spelling_of_an_input_is_written_to(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text(content := NHEFS[["death", "qsmk"]].to_csv())
    Path("link.csv").symlink_to("absent/../data.csv")
    outcome = CliRunner().invoke(app, ["effect", "data.csv", "death ~ qsmk", "--csv", name])
    assert "is an input file" in outcome.stderr and Path("data.csv").read_text() == content


@pytest.mark.parametrize("may_give_away", [True, False])
def test_a_file_that_is_saved_over_keeps_its_group_and_mode(tmp_path, monkeypatch, may_give_away):
    def refused(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    (path := tmp_path / "table.txt").write_text("last week's")
    groups = {4321} if os.geteuid() == 0 else set(os.getgroups()) - {path.stat().st_gid}
    if not groups:
        pytest.skip("the user has only one group")
    os.chown(path, -1, group := min(groups))
    path.chmod(0o660)
    if not may_give_away:
        monkeypatch.setattr(os, "chown", refused)
    write_all({str(path): "new"})
    assert (path.read_text(), path.stat().st_gid, path.stat().st_mode & 0o777) == (
        "new",
        group,
        0o660,
    )
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_is_saved_over_keeps_its_other_names(tmp_path):
    (path := tmp_path / "table.txt").write_text("last week's")
    os.link(path, other := tmp_path / "other.txt")
    write_all({str(path): "new"})
    assert other.read_text() == "new"


def test_an_output_that_cannot_be_replaced_leaves_all_as_they_were(tmp_path, monkeypatch):
    def replace(draft, target, real=Path.replace):
        if target.name == "locked":
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(draft, target)

    monkeypatch.chdir(tmp_path)
    for name in ("first", "locked"):
        Path(name).write_text("old")
        os.utime(name, (0, 0))
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(PermissionError, match="locked"):
        write_all(dict.fromkeys(["first", "fresh", "locked", "last"], "new and longer"))
    left = {path.name: (path.read_text(), path.stat().st_mtime) for path in tmp_path.iterdir()}
    assert left == {"first": ("old", 0), "locked": ("old", 0)}


def test_in_csv_a_negative_number_is_a_number_and_a_sum_is_text():
    cells = ["-0.17", "-1,200", "-2e-05", "-1-2", "-1+A1"]
    read = pd.read_csv(io.StringIO(as_csv(pd.DataFrame({"cell": cells}))))
    assert read["cell"].tolist() == [*cells[:3], "'-1-2", "'-1+A1"]


def test_a_line_break_in_a_label_is_a_space(effect):
    table = lp.table(effect, labels={"outcome": "State\r\n at six months"})
    for ending in ("html", "md", "csv", "txt", "tex"):
        assert "State at six months" in table.render(ending)
    [grid] = docx.Document(io.BytesIO(table.render("docx"))).tables
    assert any("State at six months" in cell.text for row in grid.rows for cell in row.cells)


def test_a_word_file_is_dated_when_it_is_made(effect):
    properties = docx.Document(io.BytesIO(lp.table(effect).render("docx"))).core_properties
    for date in (properties.created, properties.modified):
        assert abs(datetime.now(UTC) - date.replace(tzinfo=UTC)) < timedelta(hours=1)


def test_a_report_draws_with_the_users_fonts(effect):
    # Only the second font has this letter, and a letter that no font has gives a warning.
    with matplotlib.rc_context({"font.family": ["DejaVu Sans", "STIXGeneral"]}):
        report = lp.report(effect, levels={"arm": {"control": "\N{HIRAGANA LETTER NO}"}})
    assert "<img" in report.render("html")


def test_a_backend_that_is_not_installed_does_not_stop_a_figure():
    code = "from lcpm_py.presentation.plots.canvas import blank_figure; blank_figure(1, 1)"
    environment = os.environ | {"MPLBACKEND": "inline_of_another_environment"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)


def test_a_name_that_begins_with_an_underscore_is_in_the_legend():
    data = NHEFS.assign(_RFSMOK3=NHEFS["qsmk"].cat.codes)
    figure = lp.exposure_effect("death ~ _RFSMOK3 + sex", data).plot("propensity")
    assert ["_RFSMOK3" in text.get_text() for text in figure.legends[0].texts] == [True, True]
    matplotlib.pyplot.close(figure)


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        ("none,mild", "none,mild"),
        ("y ~ x + I(g != 'a')", "\"y ~ x + I(g != 'a')\""),
        (r"C:\my data\a.csv", r'"C:\my data\a.csv"'),
        ("y ~ `a b`", "'y ~ `a b`'"),
        ("$HOME", "'$HOME'"),
    ],
)
def test_advice_is_in_the_quotes_that_every_shell_knows(word, typed):
    assert shell_word(word) == typed
