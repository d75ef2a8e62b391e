"""Files survive a failure, and open in Excel, pdflatex and Windows' code pages."""

import errno
import os
import re
import shutil
import subprocess

import pytest

import lcpm_py as lp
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
        lp.baseline_table(cohort, medians="age"),
    ]
    # In place of shrinking a table, note its width.
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}"
        r"\renewcommand\resizebox[3]{\sbox0{#3}\typeout{width \the\wd0}\usebox0}\begin{document}"
        + "".join(table.render("tex") for table in tables)
        + r"\end{document}",
        "utf-8",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True).stdout.decode("latin-1")
    assert "\n!" not in log and "too large" not in log
    assert 250 < max(map(float, re.findall(r"width ([\d.]+)pt", log))) < 1.03 * 345


def test_a_failed_save_is_still_the_systems_kind_of_error(effect, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="cannot be written"):
        lp.table(effect).save(tmp_path / "absent" / "table.md")
    (path := tmp_path / "table.md").write_text("read only")
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(PermissionError, match="cannot be written"):
        lp.table(effect).save(path)
