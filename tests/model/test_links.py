from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import lcpm_py as lp
from lcpm_py.model.cumulative import Ordinal
from lcpm_py.model.links import LINKS, resolve_link

DISTRIBUTIONS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_both_tails_match_scipy(name):
    x = np.array([-300, -40, -7, -0.3, 0, 2, 40, 300.0])
    link, distribution = LINKS[name], DISTRIBUTIONS[name]
    with np.errstate(all="ignore"):
        assert_allclose(link.cdf(x), distribution.cdf(x), rtol=1e-12)
        assert_allclose(link.sf(x), distribution.sf(x), rtol=1e-12)
        assert_allclose(link.pdf(x), distribution.pdf(x), rtol=1e-10)
    assert_allclose(link.quantile(np.array([1e-9, 0.3, 0.99])), distribution.ppf([1e-9, 0.3, 0.99]))
    assert_allclose(link.upper_quantile(np.array([1e-6, 0.3])), distribution.isf([1e-6, 0.3]))
    quartiles = distribution.ppf([0.25, 0.75])
    assert link.spread == pytest.approx(np.ptp(quartiles) / (2 * stats.norm.ppf(0.75)), rel=1e-4)
    assert link.variance == (None if name == "cauchit" else pytest.approx(distribution.var()))


def test_levels_far_out_in_either_tail_keep_their_digits():
    eta = np.array([[-31.0, -1, -9, 9], [-30, 0, 9, 10], [-29, 2, 10, 11]])
    edges = np.pad(eta, ((1, 1), (0, 0)), constant_values=((-np.inf, np.inf), (0, 0)))
    ends = edges[1:], edges[:-1]
    in_lower, in_upper = np.subtract(*stats.norm.cdf(ends)), -np.subtract(*stats.norm.sf(ends))
    expected = np.where(edges[:-1] > 0, in_upper, in_lower)
    model = SimpleNamespace(link=LINKS["probit"])
    assert_allclose(Ordinal.probabilities(model, eta), expected, rtol=1e-10)


@pytest.mark.parametrize("name", LINKS)
@np.errstate(over="ignore")
def test_the_logs_of_both_tails_have_their_derivatives(name):
    x, step = np.array([-14, -3, -0.4, 0.7, 2.5, 14]), 1e-5
    x = x[x < LINKS[name].bounds[1]]
    for log_tail in (LINKS[name].log_cdf, LINKS[name].log_sf):
        slopes = np.subtract(log_tail(x + step), log_tail(x - step)) / (2 * step)
        assert_allclose(log_tail(x)[1:], slopes[:2], rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "lower"),
    [(name, lower) for name in ("logit", "probit", "cauchit") for lower in (-800, -45, 0, 45, 800)]
    + [
        ("cloglog", -800),
        ("cloglog", -45),
        ("cloglog", 5),
        ("loglog", -6),
        ("loglog", 45),
        ("loglog", 800),
    ],
)
def test_a_narrow_interval_far_out_keeps_its_digits(name, lower):
    logpdf = DISTRIBUTIONS[name].logpdf
    relative = integrate.quad(
        lambda x: np.exp(logpdf(x) - logpdf(lower)), lower, lower + 0.01, epsabs=0
    )[0]
    found = LINKS[name].interval(np.array([lower + 0.01]), np.array([float(lower)]))[0, 0]
    assert found == pytest.approx(logpdf(lower) + np.log(relative), rel=1e-10)


@pytest.mark.parametrize(
    "link", [*LINKS.values(), resolve_link(stats.t(4))], ids=lambda link: link.name
)
def test_derivatives_equal_finite_differences(link):
    upper = np.array([-40.0, -3.0, -0.2, np.inf, -1.0, 3.0, 41.0])
    lower = np.array([-41.0, -3.5, -2.0, -0.7, -np.inf, 2.0, 40.0])
    step = 1e-6
    terms = link.interval(upper, lower)
    by_upper = (link.interval(upper + step, lower) - link.interval(upper - step, lower)) / (
        2 * step
    )
    by_lower = (link.interval(upper, lower + step) - link.interval(upper, lower - step)) / (
        2 * step
    )
    expected = [by_upper[0], by_lower[0], by_upper[1], by_lower[2], by_lower[1]]
    assert_allclose(terms[1:], expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_scipy_distribution_gives_the_named_link(wine, name):
    named = lp.clm("rating ~ temp + contact", wine, link=name)
    own = lp.clm("rating ~ temp + contact", wine, link=DISTRIBUTIONS[name])
    assert_allclose(own.params, named.params, atol=1e-8)
    assert_allclose(own.bse, named.bse, rtol=1e-7)
    assert own.certificate.verdict == "local maximum"


@pytest.mark.parametrize("link", ["logistic", stats.expon(), stats.poisson(2), stats.t, 3])
def test_unusable_links_are_refused(wine, link):
    with pytest.raises(lp.InputError, match="link="):
        lp.clm("rating ~ temp", wine, link=link)
