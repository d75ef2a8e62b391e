"""Whom the command's reports count, and the decimals of their baseline tables."""

import json

import docx
import numpy as np
import pandas as pd
import pytest

from tests.cli.test_cli import run
from tests.cli.test_effect import effect
from tests.presentation.test_report import rows_of


def fit(*arguments):
    return run(*arguments, "--model", "log-binomial")


ROW = np.arange(240)
TRIAL = pd.DataFrame(
    {"arm": ROW // 120, "y": 1 * (ROW % 7 < 3), "adhered": ROW % 4, "age": 50 + ROW % 5 * 5}
)


def test_a_per_protocol_report_counts_everyone_randomised(save, tmp_path):
    data = TRIAL.assign(y=TRIAL["y"].where(ROW % 10 > 0))
    flags = "--randomized", "--missing", "weight", "--where", "adhered > 0", "--json"
    done = effect(save(data), "y ~ arm + age", *flags, "--report", tmp_path / "r.docx")
    document, content = docx.Document(tmp_path / "r.docx"), json.loads(done.stdout)
    counts = [row[1:] for row in rows_of(document.tables[0]) if row[-1].isdigit()]
    randomised, excluded, weighted, analysed = np.array(counts, int)[:, -1]
    assert (randomised, excluded, weighted, analysed) == (240, 60, 12, 168)
    assert [arm["n"] for arm in content["missing"]] == [90, 90]
    assert content["rows"]["total"] == content["where"]["kept"] == 180
    assert "everyone randomised" not in " ".join(one.text for one in document.paragraphs)


def test_rows_that_where_excludes_are_no_loss_and_need_no_sound_values(save):
    data = TRIAL.assign(arm=TRIAL["arm"].where(ROW % 4 > 0, 2), w=np.where(ROW % 4, 1, -9))
    flags = "--weights", "w", "--missing", "raise", "--where", "adhered > 0", "--json"
    done = effect(save(data.assign(y=data["y"].where(ROW % 8 > 0))), "y ~ arm", *flags)
    content = json.loads(done.stdout)
    assert [arm["analysed"] for arm in content["missing"]] == [90, 90] and not content["cautions"]


@pytest.mark.parametrize(("command", "digits"), [(effect, "3"), (fit, "1,AGE=3")])
def test_digits_reach_the_baseline_table_of_a_report(save, tmp_path, command, digits):
    report = tmp_path / "r.html"
    done = command(
        save(TRIAL), "y ~ arm + age", "--event", 1, "--digits", digits, "--report", report
    )
    assert done.exit_code == 0 and "60.000 (7.086)" in report.read_text("utf-8")
