"""How often each kind of 95% interval covers the true slope."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

import lcpm_py as lp
from validation import conic, refit
from validation.checks import Check, at_most, equal, rate, reported
from validation.effort import Effort, generator
from validation.problems import Array, Problem

_STREAM = 2
_METHODS = ("profile", "wald", "face", "auto")
_REQUIRED = (0.93, 0.97)  # of the profile and the default: outside it, something is broken
_PEAKS = {"interior": 0.7, "near": 0.95, "boundary": 1.0}
_PATTERNS = np.array(list(product(np.linspace(0, 1, 5), (0.0, 1.0))))  # a dose and a group
_DEVIANCE_ERROR = 1e-3  # which moves the level of an interval by 0.003 percentage points


@dataclass(frozen=True)
class Scenario:
    """Three levels. P(Y <= 1) reaches the peak, and in the LCPM so does P(Y = 0 | Y <= 1)."""

    number: int
    model: str
    place: str
    n: int

    @cached_property
    def problem(self) -> Problem:
        """With outcomes that only hold the place of those drawn."""
        x, n_per_cut = np.resize(_PATTERNS, (self.n, 2)), 2 if self.model == "LCPM" else 0
        return Problem(x, np.arange(self.n) % 3, np.ones(self.n), n_per_cut)

    @cached_property
    def truth(self) -> Array:
        peak, top = np.log(_PEAKS[self.place]), np.array([-0.5, -0.3])
        if self.model == "PPM":
            return np.array([peak + np.log(0.5), peak, *top])
        step = np.array([0.4, 0.2])
        return np.array([2 * peak - step.sum(), peak, *(top + step), *top])

    @property
    def names(self) -> list[str]:
        """Parameters 2 and 3. The LCPM's slopes at the last cut would repeat the PPM's study."""
        return ["x0", "x1"] if self.model == "PPM" else ["x0[0|1]", "x1[0|1]"]

    def levels(self, draw: int) -> Array:
        chance = generator(_STREAM, self.number, draw).random(self.n)
        return (chance > np.exp(self.problem.predictors(self.truth))).sum(axis=0)


class Draw(NamedTuple):
    status: str
    ends: Array  # (methods, slopes, lower and upper); NaN where there is no interval


def run(effort: Effort) -> Iterator[Check]:
    n_draws, n_verified = (10, 1) if effort.quick else (2_000, 10)
    for number, settings in enumerate(product(("PPM", "LCPM"), _PEAKS, (50, 200, 1_000))):
        scenario = Scenario(number, *settings)
        title = f"{scenario.model}, {scenario.place}, n = {scenario.n}:"
        draws = effort.map(partial(_draw, scenario, scenario.problem.fit()), range(n_draws))
        statuses = Counter(draw.status for draw in draws)
        yield reported(title, ", ".join(f"{n} {status}" for status, n in sorted(statuses.items())))
        yield equal(f"{title} failed draws", 0, statuses["failed"])
        yield from _rates(title, scenario, np.array([draw.ends for draw in draws]))
        errors = np.concatenate([_end_errors(scenario, k, draws[k]) for k in range(n_verified)])
        unsolved = np.isnan(errors)
        name = f"{title} deviance at {(~unsolved).sum()} of {len(errors)} ends, by cvxpy"
        yield at_most(name, _DEVIANCE_ERROR, np.inf if unsolved.all() else np.nanmax(errors))


def _draw(scenario: Scenario, template: lp.Result, number: int) -> Draw:
    levels, nothing = scenario.levels(number), np.full((len(_METHODS), 2, 2), np.nan)
    if len(np.unique(levels)) < 3:
        return Draw("lacking a level", nothing)
    try:
        fit = refit.with_levels(template, levels)
        ends = [fit.conf_int(method=method, names=scenario.names) for method in _METHODS]
    except (lp.LcpmError, RuntimeWarning):
        return Draw("failed", nothing)
    return Draw(str(fit.status), np.array(ends))


def _rates(title: str, scenario: Scenario, ends: Array) -> Iterator[Check]:
    """A draw with no interval counts as a miss."""
    truth = scenario.truth[2:4]
    hits = ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).sum(axis=0)
    absent = np.isnan(ends).any(axis=-1).sum(axis=0)
    for (m, method), (k, slope) in product(enumerate(_METHODS), enumerate(("dose", "group"))):
        name = f"{title} {method}, {slope}" + (f" ({absent[m, k]} NaN)" if absent[m, k] else "")
        required = _REQUIRED if method in ("profile", "auto") else None
        yield rate(name, hits[m, k], len(ends), 0.95, required)


def _end_errors(scenario: Scenario, number: int, draw: Draw) -> list[float]:
    """How far the deviance at each finite profile end is from its target; NaN if cvxpy fails."""
    problem = replace(scenario.problem, level=scenario.levels(number)).collapsed()
    ends = [(2 + k, end) for k in range(2) for end in draw.ends[0, k] if np.isfinite(end)]
    peak, target = _conic_maximum(problem, None), stats.chi2.ppf(0.95, 1)
    return [abs(2 * (peak - _conic_maximum(problem, end)) - target) for end in ends]


def _conic_maximum(problem: Problem, fixed: tuple[int, float] | None) -> float:
    status, params = conic.solve(problem, fixed)
    return problem.loglik(params) if status == "optimal" and params is not None else np.nan
