from dataclasses import replace

import numpy as np
import pytest

from lcpm_py.replication import TWO_GROUPS, fit_table, with_counts
from validation import __main__ as command
from validation import checks, coverage, interior_examples, random_fits, refit
from validation.checks import Verdict
from validation.effort import Effort, expected_warnings
from validation.problems import from_counts

AT_THE_BOUNDARY = from_counts(TWO_GROUPS, np.array([[5, 2, 0], [2, 10, 5]]))


def test_published_values_pass(capsys):
    assert command.main(["interior", "survey"]) == 0
    assert capsys.readouterr().out.endswith(" 0 mismatch\n")


def test_a_mismatch_fails_the_run(monkeypatch, capsys):
    formula, ppm = interior_examples._TABLE_3[False]
    misprinted = formula.replace("-0.178733", "-0.178734")
    monkeypatch.setitem(interior_examples._TABLE_3, False, (misprinted, ppm))
    assert command.main(["interior"]) == 1
    assert capsys.readouterr().out.count("MISMATCH") == 1


@pytest.mark.parametrize("named", [True, False])
def test_absent_data_is_not_run(monkeypatch, tmp_path, capsys, named):
    monkeypatch.delenv("LCPM_DATA", raising=False)
    if named:
        monkeypatch.setenv("LCPM_DATA", str(tmp_path))
    assert command.main(["aps", "mental"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("not run: data not found") == 2
    assert "0 ok" in printed


def test_an_unknown_section_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(["tonsil"])
    assert "no section 'tonsil'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("ours", "evidence", "passes"), [(2, True, True), (2, False, False), (1, True, False)]
)
def test_an_explanation_needs_a_difference_and_its_evidence(ours, evidence, passes):
    lines = checks.explained([checks.equal("", 1, ours)], "", [checks.equal("", True, evidence)])
    assert all(line.verdict is not Verdict.MISMATCH for line in lines) == passes


def test_nan_never_passes():
    lines = [checks.at_most("", 1.0, np.nan), checks.as_printed("", "1.0", np.nan)]
    assert {line.verdict for line in lines} == {Verdict.MISMATCH}


@pytest.mark.parametrize(
    ("hits", "verdict"),
    [(1900, "ok"), (1850, "ok"), (1800, "MISMATCH"), (2000, "MISMATCH")],
)
def test_a_rate_is_judged_against_its_limits_beyond_chance(hits, verdict):
    assert checks.rate("", hits, 2000, 0.95, (0.93, 0.97)).verdict == verdict
    assert checks.rate("", hits, 2000, 0.95).verdict == "reported"


def test_the_audit_catches_the_fit_of_another_problem():
    assert not random_fits.audit(AT_THE_BOUNDARY, AT_THE_BOUNDARY.fit()).faults
    other = replace(AT_THE_BOUNDARY, weight=1000 * AT_THE_BOUNDARY.weight + np.eye(5)[0])
    assert "KKT residual" in str(random_fits.audit(AT_THE_BOUNDARY, other.fit()).faults)


def test_cvxpy_catches_a_misplaced_profile_end():
    scenario = coverage.Scenario(0, "PPM", "near", 200)
    draw = coverage._draw(scenario, scenario.problem.fit(), 0)
    moved = draw._replace(ends=draw.ends + 1e-3)
    assert max(coverage._end_errors(scenario, 0, draw)) < coverage._DEVIANCE_ERROR
    assert min(coverage._end_errors(scenario, 0, moved)) > coverage._DEVIANCE_ERROR


def test_refits_equal_fresh_fits():
    counts = np.array([[5, 2, 0], [2, 10, 5]])
    again = with_counts(fit_table(TWO_GROUPS, np.ones((2, 3))), counts)
    np.testing.assert_allclose(again.params, fit_table(TWO_GROUPS, counts).params, atol=1e-12)
    scenario = coverage.Scenario(0, "PPM", "near", 200)
    again = refit.with_levels(scenario.problem.fit(), scenario.levels(0))
    fresh = replace(scenario.problem, level=scenario.levels(0)).fit()
    np.testing.assert_allclose(again.conf_int(method="profile"), fresh.conf_int(method="profile"))
    with expected_warnings():
        statistics = [fit.proportionality_test("brant").statistic for fit in (again, fresh)]
    assert statistics[0] == pytest.approx(statistics[1])


def test_workers_do_not_change_the_draws():
    scenario = coverage.Scenario(0, "PPM", "near", 50)
    alone, shared = (Effort(jobs=jobs).map(scenario.levels, range(150)) for jobs in (1, 2))
    np.testing.assert_array_equal(alone, shared)
