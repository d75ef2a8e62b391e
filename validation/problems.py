"""Log-link problems in plain NumPy, and a generator of hard ones.

Apart from `Problem.fit`, nothing here uses lcpm_py. Parameters are in the order of `params`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import lcpm_py as lp

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Problem:
    """log P(Y <= j) = alpha_j + x'beta_j + offset; the last `n_per_cut` slopes vary by cut."""

    x: Array  # (rows, covariates)
    level: Array  # from 0, with none left out
    weight: Array
    n_per_cut: int = 0
    offset: Array | None = None
    constraints: str = "all"
    nonpositive_cuts: bool = False
    valid_at: Array | None = None  # further rows of x, with offset zero

    @property
    def n_cuts(self) -> int:
        return int(self.level.max())

    @property
    def model(self) -> str:
        if self.n_cuts == 1:
            return "log-binomial"
        return {0: "PPM", self.x.shape[1]: "LCPM"}.get(self.n_per_cut, "partial")

    def fit(self) -> lp.Result:
        """Through the public interface, as a user would."""
        names = [f"x{k}" for k in range(self.x.shape[1])]
        formula = "y ~ " + " + ".join(names)
        data = pd.DataFrame(self.x, columns=names).assign(y=self.level, w=self.weight)
        options = {"constraints": self.constraints, "nonpositive_cuts": self.nonpositive_cuts}
        if self.offset is not None:
            data["o"], options["offset"] = self.offset, "o"
        if self.valid_at is not None:
            options["valid_at"] = pd.DataFrame(self.valid_at, columns=names).assign(o=0.0)
        if self.model == "log-binomial":
            return lp.log_binomial(formula, data, event=0, weights="w", **options)
        if self.model == "partial":
            options["nonparallel"] = "~ " + " + ".join(names[-self.n_per_cut :])
        fitter = lp.lcpm if self.model == "LCPM" else lp.ppm
        return fitter(formula, data, weights="w", **options)

    def collapsed(self) -> "Problem":
        """With equal rows merged, for a problem that has no offset."""
        cells, cell = np.unique(np.column_stack((self.x, self.level)), axis=0, return_inverse=True)
        weight = np.bincount(cell.ravel(), self.weight)
        return replace(self, x=cells[:, :-1], level=cells[:, -1].astype(int), weight=weight)

    def predictors(self, params: Array) -> Array:
        """(cuts, rows)."""
        return self.forms[:-1] @ np.append(params, 1.0)

    @cached_property
    def forms(self) -> Array:
        """eta_j as a form in (params, 1), then zero for the top level; (levels, rows, size + 1)."""
        return self._forms_at(self.x, 0.0 if self.offset is None else self.offset)

    @cached_property
    def upper(self) -> Array:
        """The form of log P(Y <= own level), for each row."""
        return self.forms[self.level, np.arange(len(self.level))]

    @cached_property
    def steps(self) -> Array:
        """The form of log P(Y < own level | Y <= own level), for the rows above the lowest."""
        rows = np.flatnonzero(self.level)
        return self.forms[self.level[rows] - 1, rows] - self.upper[rows]

    @cached_property
    def limits(self) -> Array:
        """The forms that must not be positive."""
        if self.constraints == "all":
            parts = [*(self.forms[:-1] - self.forms[1:])]
        else:
            parts = [self.steps, self.upper[self.level < self.n_cuts]]
        if self.valid_at is not None:
            further = self._forms_at(self.valid_at, 0.0)
            parts += [*(further[:-1] - further[1:])]
        if self.nonpositive_cuts:
            parts.append(np.eye(self.n_cuts, self.forms.shape[2]))
        return np.unique(np.concatenate(parts), axis=0)

    @cached_property
    def units(self) -> Array:
        """The most that a unit of each parameter moves a predictor."""
        return np.abs(self.forms[..., :-1]).max(axis=(0, 1))

    def violation(self, params: Array) -> float:
        return float((self.limits @ np.append(params, 1.0)).max())

    def loglik(self, params: Array) -> float:
        point = np.append(params, 1.0)
        steps = self.steps @ point
        if steps.max() >= 0:
            return -np.inf
        own_share = np.log(-np.expm1(steps))
        return float(self.weight @ self.upper @ point + self.weight[self.level > 0] @ own_share)

    def score(self, params: Array) -> Array:
        pull = self.weight[self.level > 0] * self._odds(params)
        return (self.weight @ self.upper - pull @ self.steps)[:-1]

    def information(self, params: Array) -> Array:
        odds, steps = self._odds(params), self.steps[:, :-1]
        return steps.T * (self.weight[self.level > 0] * odds * (1 + odds)) @ steps

    def made_feasible(self, params: Array) -> Array:
        """The first feasible point on the way from `params` to one that is strictly inside."""
        inside = np.zeros(len(params))
        clearance = 0.0 if self.offset is None else max(self.offset.max(), 0.0)
        inside[: self.n_cuts] = np.arange(-self.n_cuts, 0) - clearance
        here, there = (self.limits @ np.append(point, 1.0) for point in (params, inside))
        broken = here > 0
        return params + (here[broken] / (here - there)[broken]).max(initial=0) * (inside - params)

    def _odds(self, params: Array) -> Array:
        steps = self.steps @ np.append(params, 1.0)
        return np.exp(steps) / -np.expm1(steps)

    def _forms_at(self, x: Array, offset: Array | float) -> Array:
        n_common = x.shape[1] - self.n_per_cut
        first = self.n_cuts + n_common
        forms = np.zeros((self.n_cuts + 1, len(x), first + self.n_cuts * self.n_per_cut + 1))
        for cut in range(self.n_cuts):
            own = first + cut * self.n_per_cut
            forms[cut, :, cut] = 1.0
            forms[cut, :, self.n_cuts : first] = x[:, :n_common]
            forms[cut, :, own : own + self.n_per_cut] = x[:, n_common:]
            forms[cut, :, -1] = offset
        return forms


def from_counts(patterns: Array, counts: Array, **options: Any) -> Problem:
    """`counts` is (patterns, levels)."""
    pattern, level = np.nonzero(counts)
    return Problem(patterns[pattern], level, counts[pattern, level].astype(float), **options)


def random_problem(rng: np.random.Generator) -> Problem:
    """A problem in which every level occurs and no covariate is redundant."""
    n_levels, n_covariates = int(rng.integers(2, 7)), int(rng.integers(1, 5))
    draw = _sparse_table if rng.random() < 0.35 else _cohort
    while True:
        x, level, weight = draw(rng, n_covariates, n_levels)
        if len(set(level)) == n_levels and np.linalg.matrix_rank(x - x[0]) == n_covariates:
            break
    n_per_cut = rng.choice([0, n_covariates, rng.integers(1, max(n_covariates, 2))])
    further = x.mean(axis=0) + 2 * x.std(axis=0) * rng.normal(size=(3, n_covariates))
    return Problem(
        x,
        level,
        weight,
        n_per_cut=0 if n_levels == 2 else int(n_per_cut),
        offset=rng.normal(0, 0.3, len(x)) if rng.random() < 0.2 else None,
        constraints="observed" if rng.random() < 0.3 else "all",
        nonpositive_cuts=bool(rng.random() < 0.2),
        valid_at=further if rng.random() < 0.2 else None,
    )


def _sparse_table(
    rng: np.random.Generator, n_covariates: int, n_levels: int
) -> tuple[Array, Array, Array]:
    """Few patterns, many empty cells and tied counts: where maxima are infinite or not unique."""
    n_patterns = n_covariates + rng.integers(1, 5)
    patterns = rng.integers(rng.integers(-1, 1), 2, (n_patterns, n_covariates)).astype(float)
    sizes = [1, 2, 5, 10, 100, 10_000][: rng.integers(1, 7)]
    counts = rng.choice(sizes, (n_patterns, n_levels))
    table = from_counts(patterns, counts * (rng.random(counts.shape) > rng.uniform(0.1, 0.5)))
    return table.x, table.level, table.weight


def _cohort(
    rng: np.random.Generator, n_covariates: int, n_levels: int
) -> tuple[Array, Array, Array]:
    """Outcomes from a logit model, so that the log link is wrong and its constraints bind."""
    n = int(np.exp(rng.uniform(np.log(4 * n_levels), np.log(150))))
    x = np.column_stack([_covariate(rng, n) for _ in range(n_covariates)])
    spread = np.where(x.std(axis=0) > 0, x.std(axis=0), 1.0)
    latent = x / spread @ rng.normal(0, rng.choice([0.3, 1, 3]), n_covariates)
    latent += rng.logistic(size=n)
    shares = rng.dirichlet(np.full(n_levels, 3.0)).cumsum()[:-1]
    level = np.searchsorted(np.quantile(latent, shares), latent)
    weights = (np.ones(n), rng.integers(1, 20, n).astype(float), rng.lognormal(0, 1.5, n))
    return x, level, weights[rng.integers(3)]


def _covariate(rng: np.random.Generator, n: int) -> Array:
    kinds = (
        rng.normal(size=n),
        rng.standard_t(1.5, n),
        rng.lognormal(0, 1.5, n),
        (rng.random(n) < rng.uniform(0.1, 0.5)).astype(float),
        rng.integers(0, 4, n).astype(float),
        rng.integers(1990, 2021, n).astype(float),
        rng.normal(size=n) * 10.0 ** rng.integers(-3, 4),
    )
    return kinds[rng.integers(len(kinds))]
