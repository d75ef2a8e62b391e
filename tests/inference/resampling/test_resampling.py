"""Seeded loops give the same numbers however they are run."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support
from tests.support import table


def loops(**options):
    fit = lp.lcpm("y ~ x + z", support.cohort(top=0.95))
    return (
        fit.bootstrap(24, seed=7, **options).params,
        fit.conf_int(**options),
        pd.DataFrame(
            [fit.proportionality_test("lr", bootstrap=24, seed=7, **options).bootstrap_pvalue]
        ),
    )


def assert_identical(found, expected):
    for a, b in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(a, b, check_exact=True)


def test_any_number_of_workers():
    assert_identical(loops(n_jobs=2), loops())


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    expected = loops()
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, Client(cluster):
        with joblib.parallel_config(backend="dask"):
            assert_identical(loops(), expected)
        assert cluster.scheduler.n_tasks > 0


@pytest.mark.parametrize("kind", ["cases", "parametric"])
def test_the_bootstrap_agrees_with_the_information(endometrial_fit, kind):
    result = endometrial_fit.bootstrap(800, kind=kind, seed=0)
    # A standard deviation from 800 replicates has a relative error of 2.5%.
    assert_allclose(result.bse, endometrial_fit.bse, rtol=0.1)
    assert_allclose(result.conf_int(), endometrial_fit.conf_int(), atol=0.06)
    one, other = (endometrial_fit.bootstrap(5, kind=kind, seed=seed).params for seed in (0, 1))
    assert not one.equals(other)


def test_infinite_replicates_are_counted():
    """One of 21 people keeps the slope finite, and one other is alone at the middle level."""
    fit = lp.ppm("a + b + c ~ x", table({0: (7, 1, 6), 1: (1, 0, 6)}))
    with pytest.warns(lp.LcpmWarning, match="of 200 replicates the estimate is not finite for 'x'"):
        result = fit.bootstrap(200, seed=0)
    missed = (20 / 21) ** 21
    assert result.n_failed == 0
    assert result.n_infinite / 200 == pytest.approx(missed, abs=0.1)
    assert result.n_infinite == np.isneginf(result.params["x"]).sum()
    assert sum(result.counts.values()) == 200
    assert result.conf_int().loc["x", 0] == -np.inf


def test_progress_goes_to_a_terminal_only(endometrial_fit, capsys, monkeypatch):
    endometrial_fit.bootstrap(5, seed=0)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    endometrial_fit.bootstrap(5, seed=0)
    assert "Bootstrap" in capsys.readouterr().err


def test_simulated_data_refits_to_the_model(tonsils, cohort):
    fit = lp.ppm(
        "size ~ carrier",
        tonsils.assign(count=1000 * tonsils["count"]),
        weights="count",
        reverse=True,
    )
    drawn = fit.simulate(seed=1)
    assert drawn.groupby("carrier")["count"].sum().tolist() == [1_326_000, 72_000]
    refit = lp.ppm("size ~ carrier", drawn, weights="count", reverse=True)
    assert ((refit.params - fit.params).abs() < 4 * fit.bse).all()
    rows = lp.clm("y ~ x", cohort).simulate(seed=1)
    pd.testing.assert_frame_equal(rows, lp.clm("y ~ x", cohort).simulate(seed=1))
    assert rows["x"].equals(cohort["x"]) and not rows["y"].equals(cohort["y"])
    grouped = lp.ppm("a + b + c ~ x", table({0: (5, 2, 0), 1: (2, 10, 5)})).simulate(seed=1)
    assert grouped[["a", "b", "c"]].sum(axis=1).tolist() == [7, 17] and grouped.loc[0, "c"] == 0


def test_fractional_frequencies_cannot_be_resampled(cohort):
    with pytest.warns(lp.LcpmWarning, match="not whole numbers"):
        fit = lp.ppm("y ~ x", cohort, weights=np.full(400, 0.5))
    with pytest.raises(lp.NotAvailableError, match="SurveyDesign"):
        fit.bootstrap(5)
