"""The check of modified Poisson, against its estimating equations solved by statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import lcpm_py as lp
from tests import support


def confounded(n=2000, strength=1.2, link="logit", seed=3):
    """The exposure has no effect, and is commoner at high risk."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n).clip(-3, 3)
    risk = expit(1.5 * x) if link == "logit" else np.exp(0.5 * (x - 3))
    t, y = rng.random((2, n)) < [expit(strength * x + 1.5), risk]
    return pd.DataFrame({"y": 1 * y, "t": 1 * t, "x": x, "site": np.arange(n) % 40})


def poisson(data, formula="y ~ t + x", **options):
    return lp.log_binomial(formula, data, estimator="poisson", **options)


def by_definition(data):
    """Both log ratios and their influence, by differentiating all the equations numerically."""
    y, t = data["y"].to_numpy(), data["t"].to_numpy()
    others = np.column_stack((np.ones(len(y)), data["x"]))
    both = np.column_stack((others, t))

    def equations(p):
        e, baseline = expit(others @ p[:2]), expit(others @ p[2:4])
        return np.column_stack(
            (
                others * (t - e)[:, None],
                both * (y - expit(both @ p[2:5]))[:, None],
                both * (y - np.exp(both @ p[5:8]))[:, None],
                (t - e) * (y * np.exp(-p[8] * t) - baseline),
            )
        )

    fits = sm.Logit(t, others), sm.Logit(y, both), sm.Poisson(y, both)
    p = np.concatenate([model.fit(disp=0).params for model in fits] + [[0.0]])
    p[8] = optimize.brentq(lambda b: equations(np.append(p[:8], b))[:, -1].sum(), -2, 2)
    slope = support.gradient(lambda q: equations(q).sum(axis=0), p).T
    return p[7:], -np.linalg.solve(slope, equations(p).T)[7:]


@pytest.mark.parametrize("clustered", [False, True])
def test_the_gap_and_its_p_value(clustered):
    data = confounded(600)
    logs, influence = by_definition(data)
    parts, reference = (
        pd.DataFrame({"own": influence[0], "gap": influence[0] - influence[1]}),
        stats.norm,
    )
    if clustered:
        parts, reference = parts.groupby(data["site"]).sum() * np.sqrt(40 / 39), stats.t(39)
    gap, statistic = abs(logs[0] - logs[1]) / np.sqrt((parts**2).sum())
    found = poisson(data, cluster="site" if clustered else None).assumptions().confounding
    assert_allclose(found.iloc[0], [*np.exp(logs), gap, 2 * reference.sf(statistic)], rtol=1e-5)


def test_a_wrong_link_under_confounding_is_a_finding_in_every_output():
    fit = poisson(confounded())
    with pytest.warns(lp.LcpmWarning, match=r"adjust 't'.*exposure_effect\('y ~ t \+ x', data"):
        fit.ratios()
    assert "doubly robust" in lp.table(fit).notes[-1] and "doubly robust" in fit.summary()


def test_a_true_log_link_passes_however_confounded():
    checks = poisson(confounded(link="log")).assumptions()
    assert checks.passed and len(checks.confounding) == 1


@pytest.mark.parametrize(
    ("formula", "strength"),
    [("y ~ t + x", 0), ("y ~ x + t", 1.2), ("y ~ t * x", 1.2), ("y ~ t", 1.2)],
)
def test_where_there_is_nothing_to_compare(formula, strength):
    checks = poisson(confounded(strength=strength), formula).assumptions()
    assert checks.passed and checks.confounding.empty


def test_counts_give_what_their_long_rows_give():
    data = confounded().round(1)
    counts = data.value_counts(["y", "t", "x"]).reset_index()
    found = poisson(counts, weights="count").assumptions().confounding
    assert_allclose(found, poisson(data).assumptions().confounding, rtol=1e-6)


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm])
def test_each_cut_is_checked_as_its_binary_split(fitter):
    data = confounded().eval("grade = y * (1 + site % 2)")
    found = fitter("grade ~ t + x", data, reverse=True, estimator="poisson").assumptions()
    assert_allclose(
        found.confounding.iloc[-1], poisson(data).assumptions().confounding.iloc[0], 1e-6
    )


def test_a_centre_without_events_does_not_stop_the_check():
    data = confounded().assign(empty=lambda d: d["site"] == 0, y=lambda d: d["y"] * (d["site"] > 0))
    with support.quiet():
        checks = poisson(data, "y ~ t + x + empty").assumptions()
    rest = poisson(data[~data["empty"]]).assumptions().confounding
    assert not checks.passed
    assert checks.confounding["poisson"].item() == pytest.approx(rest["poisson"].item())
