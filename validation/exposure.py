"""The effect of an exposure on real cohorts, and its limits with few events."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

import lcpm_py as lp
from validation import cohorts
from validation.checks import Check, rate, reported, verdict
from validation.effort import Effort
from validation.problems import Array

_LEVEL, _MOST_FALSE = 0.05, 0.08
_LEAST_COVERAGE, _MOST_MEAN_COVERAGE = 0.92, 0.97
_RISKS = np.linspace(0.05, 0.95, 19)


class Placebo(NamedTuple):
    """What each analysis made of one confounded placebo."""

    poisson_ratio: float
    by_poisson: bool
    ratio: float
    significant: bool
    poor_overlap: bool
    by_overlap_weights: bool


def run_placebo(effort: Effort) -> Iterator[Check]:
    """A placebo may be significant in more than 8% of draws only with a finding of poor overlap."""
    n_draws = 10 if effort.quick else 400
    for name in ["flchain"] if effort.quick else cohorts.DISTINCT:
        draws = Placebo(*np.array(effort.map(partial(_placebo, name), range(n_draws))).T)
        silent = int((draws.significant * (1 - draws.poor_overlap)).sum())
        means = f"{np.mean(draws.poisson_ratio):.3f}, {np.mean(draws.ratio):.3f}"
        yield reported(f"{name}: mean ratio by Poisson, and by exposure_effect", means)
        for words, hits, limits in (
            ("significant by Poisson", np.sum(draws.by_poisson), None),
            ("significant by exposure_effect", np.sum(draws.significant), None),
            ("the same, with no finding of poor overlap", silent, (0, _MOST_FALSE)),
            (
                "significant with overlap weights",
                np.sum(draws.by_overlap_weights),
                (0, _MOST_FALSE),
            ),
        ):
            yield rate(f"  {words}", int(hits), n_draws, _LEVEL, limits)
        yield reported("  finding of poor overlap", f"{np.mean(draws.poor_overlap):.1%}")


def run_exact(effort: Effort) -> Iterator[Check]:
    """Every table of two arms is analysed, and weighted by its binomial probability."""
    for n in (30,) if effort.quick else (30, 50):
        counts = np.arange(n + 1)
        limits = np.array(effort.map(partial(_limits, n), list(product(counts, repeat=2))))
        limits = limits.reshape(n + 1, n + 1, 4, 2)
        chances = stats.binom.pmf(counts, n, _RISKS[:, None])
        for name, line, contrast in (("ratio", 2, np.divide), ("difference", 3, np.subtract)):
            coverage = [
                chances[i] @ _holds(limits[:, :, line], contrast(_RISKS[j], _RISKS[i])) @ chances[j]
                for i, j in product(range(len(_RISKS)), repeat=2)
            ]
            yield from _exact(f"Risk {name}, {n} an arm", coverage)
        if not effort.quick:
            own = np.array(effort.map(partial(_standardized_limits, n), counts.tolist()))
            coverage = [
                chance @ _holds(own, risk) for chance, risk in zip(chances, _RISKS, strict=True)
            ]
            yield from _exact(f"A risk of {n} people by standardize", coverage)


def _placebo(name: str, draw: int) -> Placebo:
    formula, data = cohorts.with_confounded_placebo(name, draw)
    poisson = lp.log_binomial(formula, data, estimator="poisson", check=False).ratios().iloc[0]
    effect = lp.exposure_effect(formula, data)
    ratio = effect.frame.iloc[2]
    weighted = lp.exposure_effect(formula, data, population="overlap").frame.iloc[2]
    return Placebo(
        poisson["ratio"],
        poisson["pvalue"] < _LEVEL,
        ratio["estimate"],
        ratio["pvalue"] < _LEVEL,
        bool(effect.rows["poor_overlap"].any()),
        weighted["pvalue"] < _LEVEL,
    )


def _table(n: int, events: tuple[int, int]) -> dict[str, list[int]]:
    return {"arm": [0, 1], "events": list(events), "others": [n - count for count in events]}


def _limits(n: int, events: tuple[int, int]) -> Array:
    effect = lp.exposure_effect("events + others ~ arm", _table(n, events), randomized=True)
    return effect.frame[["lower", "upper"]].to_numpy()


def _standardized_limits(n: int, events: int) -> Array:
    table = _table(n, (events, n // 2))
    fit = lp.log_binomial("events + others ~ arm", table, estimator="poisson", check=False)
    return fit.standardize("arm").loc[0, ["lower", "upper"]].to_numpy(dtype=float)


def _holds(limits: Array, truth: float) -> Array:
    """A missing limit never covers."""
    return (limits[..., 0] <= truth) & (truth <= limits[..., 1])


def _exact(name: str, coverage: list[float]) -> Iterator[Check]:
    least, mean = min(coverage), float(np.mean(coverage))
    for words, goal, ours, holds in (
        ("least", f">= {_LEAST_COVERAGE:.0%}", least, least >= _LEAST_COVERAGE),
        ("mean", f"<= {_MOST_MEAN_COVERAGE:.0%}", mean, mean <= _MOST_MEAN_COVERAGE),
    ):
        yield Check(f"{name}: {words} coverage", goal, f"{ours:.2%}", "", verdict(holds))
