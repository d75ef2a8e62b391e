"""Likelihood-ratio tests between nested fits."""

from dataclasses import replace

from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.errors import ConvergenceError
from lcpm_py.inference.distributions import mixture_pvalue
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.nesting import (
    matching_rows,
    not_nested,
    require_nested,
    require_same_clusters,
)
from lcpm_py.inference.hypotheses.record import HypothesisTest, chi_square_test
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import spell_call


def use_wald() -> str:
    return f"Use {spell_call('wald_test')}, or term_tests(method='wald')."


def likelihood_ratio(
    smaller: Maximum, larger: Maximum, name: str = "Likelihood-ratio test"
) -> HypothesisTest:
    statistic = 2 * (larger.llf - smaller.llf)
    if statistic < -1e-8 * (abs(larger.llf) + larger.model.sample.total):
        raise ConvergenceError(
            "The larger model has the lower likelihood: it is at a local maximum, or the models "
            "are not nested. Refit it with other start values."
        )
    df = larger.model.size - smaller.model.size
    test = chi_square_test(name, statistic, df, fits=(smaller, larger))
    if larger.model.n_variances == smaller.model.n_variances:
        return test
    # Where the standard deviation is estimated as zero the two fits differ by rounding alone.
    statistic = test.statistic if df > 1 or larger.theta[-1] > 0 else 0.0
    name = f"{name} (50:50 mixture of {df - 1} and {df} df)"
    return replace(test, name=name, statistic=statistic, pvalue=mixture_pvalue(statistic, df))


def compare(smaller: Fit, larger: Fit, assume_nested: bool) -> Cautioned[HypothesisTest]:
    """The likelihood-ratio test of two fits of the user's, once they are known to be nested."""
    for fit in (smaller, larger):
        fit.require_likelihood("A likelihood-ratio test", use_wald())
    if smaller.settings.link != larger.settings.link:
        raise not_nested("their links differ")
    ours, theirs = matching_rows(smaller, larger)
    if len(smaller.values) >= len(larger.values):
        raise not_nested(
            f"the first has {len(smaller.values)} parameters and the second {len(larger.values)}"
        )
    require_same_clusters(smaller, larger, ours, theirs)
    if not assume_nested:
        require_nested(smaller, larger, ours, theirs)
    test = likelihood_ratio(smaller.maximum, larger.maximum)
    return Cautioned(test, tuple(Caution("test", note) for note in test.notes))
