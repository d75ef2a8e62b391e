"""Win odds of two text levels, which have no order but that of the event."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app

# The share that is good is 0.6 if treated, and 0.4 if not. So the treated win with the
# probability 0.6 * 0.6 + (0.6 * 0.4 + 0.4 * 0.6) / 2 = 0.6, which is odds of 1.5.
TRIAL = pd.DataFrame(
    {"treated": [1, 1, 0, 0], "status": ["good", "poor"] * 2, "n": [60, 40, 40, 60]}
)


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm, lp.clm, lp.log_binomial])
@pytest.mark.parametrize(("event", "odds"), [("good", 1.5), ("poor", 1 / 1.5)])
def test_the_event_wins_whatever_the_alphabet_says(fitter, event, odds):
    fit = fitter("status ~ treated", TRIAL, weights="n", event=event)
    for table in (lp.win_odds(fit, "treated"), fit.effect("treated").win_odds()):
        assert table["estimate"].iloc[-1] == pytest.approx(odds)
        assert set(table["event"]) == {f"status = {event}"}
    assert lp.win_odds(fit, "treated", wins="lower")["estimate"].iloc[-1] == pytest.approx(1 / odds)


@pytest.mark.parametrize(("benefit", "line"), [("more", "good 1.5000"), ("fewer", "poor 0.6667")])
def test_the_command_lets_the_better_level_win(tmp_path, benefit, line):
    TRIAL.to_csv(path := tmp_path / "trial.csv", index=False)
    flags = f"--model clm --weights n --event good --win-odds --benefit {benefit}".split()
    text = CliRunner().invoke(app, ["fit", str(path), "status ~ treated", *flags]).stdout
    assert f"win odds 1 0 status = {line}" in " ".join(text.split())
