"""Fits with a factor of many levels, whose products skip the zeros of its columns."""

from contextlib import nullcontext
from functools import partial
from itertools import combinations
from unittest.mock import Mock, call

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import lcpm_py as lp
from lcpm_py.arrays import Covariates, Sample, SparseColumns, pack, weighted_gram, weighted_sums
from lcpm_py.maximum.existence import find_limit, separated_by_a_column
from lcpm_py.parallel import workers
from validation.workloads import multicentre

pytestmark = pytest.mark.filterwarnings("ignore::lcpm_py.LcpmWarning")

FORMULA = "y ~ arm + age + severity + C(site)"
SLOPES = ["arm", "age", "severity"]


@pytest.fixture(scope="module")
def trial():
    return multicentre(70, 3_000)


@pytest.fixture(scope="module")
def informative(trial):
    """The sites with both outcomes. The others add nothing to a likelihood in its limit."""
    return trial[trial.groupby("site")["y"].transform("nunique") == 2]


def is_sparse(fit):
    return isinstance(fit._fit.data.sample.covariates.packed_common, SparseColumns)


@pytest.mark.parametrize("n_dense", [0, 3])
def test_sparse_products_are_the_dense_ones(n_dense):
    generator = np.random.default_rng(0)
    rows = np.arange(3_000)
    sites = (np.array([[rows % 50], [rows // 60]]) == np.arange(50)[:, None]) * 1.0
    parts = sites[0], generator.normal(size=(n_dense, 3_000)), sites[1] * sites[1].cumsum(axis=1)
    columns, weights = np.vstack(parts), generator.normal(size=(2, 3_000))
    packed, coefficients = pack(columns), generator.normal(size=(2, len(columns)))
    assert isinstance(packed, SparseColumns)
    close = partial(assert_allclose, atol=1e-9)
    close(weighted_gram(packed, weights[0]), (columns * weights[0]) @ columns.T)
    close(weighted_sums(packed, weights), weights @ columns.T)
    close(packed @ weights[0], columns @ weights[0])
    close(coefficients @ packed, coefficients @ columns)
    close(coefficients[0] @ packed, coefficients[0] @ columns)


@pytest.mark.parametrize(
    ("values", "levels", "weights", "separated"),
    [
        ((1, 2), (0, 0), (1, 1), True),
        ((-1, -1), (2, 2), (1, 1), True),
        ((1, 1), (1, 1), (1, 1), False),
        ((1, 1), (0, 2), (1, 1), False),
        ((1, -1), (0, 0), (1, 1), False),
        ((1, 1), (0, 0), (1, -1), False),
        ((0, 0), (0, 0), (1, 1), False),
    ],
)
def test_only_a_column_of_one_sign_in_an_end_level_separates(values, levels, weights, separated):
    rows = np.arange(3_000)
    columns = np.vstack((rows % 50 == np.arange(1, 50)[:, None], 0.0 * rows, rows >= 0))
    level, weight = rows % 3, np.ones(len(rows))
    columns[-2, :2], level[:2], weight[:2] = values, levels, weights
    sample = Sample(Covariates(columns, 50, columns[:0]), level, weight, 3)
    assert separated_by_a_column(sample) == separated


@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog"])
def test_a_binary_fit_is_that_of_the_informative_sites(trial, informative, link):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    theirs = smf.glm(FORMULA, informative, family=family).fit(method="newton", tol=1e-12)
    fit = lp.clm(FORMULA, trial, link=link.lower(), order=[1, 0], sign="+")
    assert is_sparse(fit)
    assert fit.status == "infinite"
    assert_allclose(fit.llf, theirs.llf, rtol=1e-10)
    assert_allclose(fit.params[SLOPES], theirs.params[SLOPES], rtol=1e-7)
    assert_allclose(fit.bse[SLOPES], theirs.bse[SLOPES], rtol=1e-6)


def test_modified_poisson_is_that_of_the_sites_with_events(trial):
    with_events = trial[trial.groupby("site")["y"].transform("any")]
    model = smf.glm(FORMULA, with_events, family=sm.families.Poisson())
    theirs = model.fit(cov_type="HC0", tol=1e-13)
    fit = lp.log_binomial(FORMULA, trial, estimator="poisson")
    assert is_sparse(fit)
    assert_allclose(fit.params[SLOPES], theirs.params[SLOPES], rtol=1e-7)
    assert_allclose(fit.bse[SLOPES], theirs.bse[SLOPES], rtol=1e-6)


def test_the_log_link_gives_each_site_its_own_proportion(trial):
    fit = lp.log_binomial("y ~ C(site)", trial)
    assert is_sparse(fit)
    observed = trial.groupby("site")["y"].transform("mean")
    assert_allclose(fit.llf, stats.bernoulli.logpmf(trial["y"], observed).sum(), rtol=1e-10)
    assert_allclose(fit.predict(kind="cumulative").to_numpy().ravel(), observed, atol=1e-9)


def test_a_ratio_against_a_site_without_events_has_the_limit_of_their_own_table():
    sites = {"site": list("abcde"), "ill": [0, 0, 3, 5, 0], "well": [9, 6, 7, 2, 4]}
    fit = lp.log_binomial("ill + well ~ site", sites)

    def deviance(ratio):
        """With a risk p in site c, that in site a is p / ratio."""
        held = optimize.minimize_scalar(
            lambda p: -stats.binom.logpmf([3, 0], [10, 9], [p, p / ratio]).sum(),
            bounds=(0, min(ratio, 1)),
            options={"xatol": 1e-10},
        )
        return 2 * (stats.binom.logpmf(3, 10, 0.3) + held.fun)

    lower = optimize.brentq(lambda ratio: deviance(ratio) - stats.chi2.ppf(0.95, 1), 0.1, 10)
    found = fit.ratios()[["lower", "upper", "pvalue"]]
    assert_allclose(found.loc["site[T.c]"], [lower, np.inf, stats.chi2.sf(deviance(1), 1)], 1e-5)
    assert_allclose(found.loc["site[T.b]"], [0, np.inf, 1], atol=1e-3)


def test_overlap_risks_are_weighted_means_of_the_sites(trial):
    effect = lp.exposure_effect("y ~ arm + C(site)", trial, population="overlap")
    propensity = trial.groupby("site")["arm"].transform("mean")
    weights = (trial["arm"] - propensity).abs()
    risks = (weights * trial["y"]).groupby(trial["arm"]).sum() / weights.groupby(trial["arm"]).sum()
    # The ridge against separation moves a risk by less than this.
    assert_allclose(effect.frame["estimate"][:2], risks, atol=1e-6)


@pytest.mark.parametrize(
    ("fitter", "options", "event"),
    [(lp.log_binomial, {}, 1), (lp.log_binomial, {"event": 0}, 0), (lp.clm, {}, 1)],
)
def test_a_summary_folds_the_sites_and_names_those_without_events(trial, fitter, options, event):
    trial = trial.assign(y=trial["y"].mask(trial["site"] == 5, 1)).sample(frac=1, random_state=0)
    fit = fitter("y ~ arm + C(site)", trial, **options)
    seen = (trial["y"] == event).groupby(trial["site"]).any()
    named = ", ".join(map(str, seen.index[~seen]))
    text = fit.summary()
    assert "\narm " in text
    assert "\nC(site)[T.69]  " not in text
    assert (
        f"The 69 slopes with C(site) are left out; summary(detail=True) has them. Nobody has "
        f"y = {event} in {(~seen).sum()} of its 70 levels: {named}."
    ) in " ".join(text.split())
    assert "\nC(site)[T.69]  " in fit.summary(method="wald", detail=True)


def test_the_ratios_by_cut_are_folded_too():
    cells = pd.MultiIndex.from_product([range(40), (0, 1), range(3)], names=["site", "arm", "y"])
    fit = lp.ppm("y ~ arm + C(site)", cells.to_frame(index=False).assign(n=20), weights="n")
    text = fit.summary()
    assert "Risk ratios at each cut" in text
    assert "C(site)[" not in text
    assert "Nobody has" not in text
    assert fit.summary(detail=True).count("C(site)[T.39]") == 2


@pytest.mark.parametrize("on_terminal", [True, False])
def test_long_work_shows_a_spinner_on_a_terminal_only(trial, monkeypatch, on_terminal):
    titles = []
    monkeypatch.setattr("sys.stderr.isatty", lambda: on_terminal)
    monkeypatch.setattr(
        "rich.console.Console.status", lambda _, title: nullcontext(titles.append(title))
    )
    small = lp.log_binomial("y ~ arm + age", trial)
    assert not titles
    monkeypatch.setattr("lcpm_py.parallel.workers._MANY_CELLS", 100_000)
    lp.log_binomial(FORMULA, trial).summary()
    lp.exposure_effect(FORMULA, trial, population="overlap")
    lp.table(small, crude=True)
    lp.pool([small, small]).summary()
    shown = ["Fitting", "Checking assumptions", "Fitting", "Checking the weights"]
    shown += [*["Fitting each term alone"] * 2, "Checking each imputation"]
    assert titles == (shown if on_terminal else [])


def test_a_loop_under_a_spinner_counts_beside_it(monkeypatch):
    status = Mock()
    monkeypatch.setattr("rich.console.Console.status", lambda *_: nullcontext(status))
    with workers.working("Fitting", True):
        assert workers.run(abs, [-1, -2], None, None, "Replicates") == [1, 2]
    assert status.update.call_args_list == [call(f"Fitting: replicates, {k} of 2") for k in (1, 2)]


@pytest.mark.parametrize("fitter", [lp.lcpm, partial(lp.clm, nonparallel="~ site")])
def test_a_search_within_the_known_limit_finds_what_a_whole_search_does(fitter):
    counts = {"low": [0, 0, 3, 2, 0], "mid": [2, 0, 0, 1, 3], "high": [4, 6, 2, 3, 0]}
    maximum = fitter("low + mid + high ~ site", counts | {"site": list("abcde")})._fit.maximum
    model = maximum.model
    units = np.eye(model.size)
    for function in (*units, *(a - b for a, b in combinations(units, 2))):
        whole, within = (find_limit(model, function, free) for free in (None, maximum.limit))
        assert_array_equal(within.separated, whole.separated)
        assert len(within.space) == len(whole.space)
