"""How often the 95% intervals of a random-intercept fit cover the truth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

import lcpm_py as lp
from validation.checks import Check, rate, reported
from validation.effort import Effort, generator
from validation.mixed_grid import normal_grid
from validation.problems import Array

_STREAM = 21
_REQUIRED = (0.93, 0.97)
_SLOPE_OF_T, _SLOPE_OF_X = 0.6, 0.5
_MEASURES = ("slope of treatment", "slope of covariate", "marginal risk ratio", "sd")


@dataclass(frozen=True)
class Design:
    """A cumulative logit with a treatment t and a normal covariate x."""

    name: str
    size: int
    sd: float
    cuts: tuple[float, ...]
    within: bool = False  # whether t varies within a cluster; it is then confounded by x
    clusters: int = 30
    fault: Literal["skewed intercept", "informative sizes"] | None = None

    def intercepts(self, z: Array) -> Array:
        """From standard normal values. The skewed ones are a centred exponential."""
        return self.sd * (-special.log_ndtr(-z) - 1 if self.fault == "skewed intercept" else z)

    def data(self, draw: np.random.Generator) -> pd.DataFrame:
        z, sizes = draw.normal(size=self.clusters), np.full(self.clusters, self.size)
        if self.fault == "informative sizes":
            sizes = 1 + draw.poisson(self.size * np.exp(0.7 * z - 0.25))
        g = np.repeat(np.arange(self.clusters), sizes)
        x = draw.normal(size=len(g))
        t = 1 * (draw.random(len(g)) < special.expit(x)) if self.within else g % 2
        latent = _SLOPE_OF_T * t + _SLOPE_OF_X * x + self.intercepts(z)[g]
        y = np.digitize(latent + draw.logistic(size=len(g)), self.cuts)
        return pd.DataFrame({"y": y, "t": t, "x": x, "g": g})

    def risk_ratio(self, x: Array) -> float:
        """Of the lowest level, for people with these covariates in a cluster drawn at random."""
        z, weights = normal_grid(0.2)
        eta = self.cuts[0] - _SLOPE_OF_X * x[:, None] - self.intercepts(z)
        untreated, treated = (special.expit(eta - _SLOPE_OF_T * t) @ weights for t in (0, 1))
        return float(treated.mean() / untreated.mean())


_TRIAL = Design("cluster trial", 20, 0.6, (-0.5,))
_LARGE = Design("large clusters", 100, 0.8, (-1.0, 0.0, 1.5))
_CENTRES = Design("within centres", 20, 1.0, (-1.0, 0.0, 1.5), within=True)
_VISITS = Design("four visits", 4, 2.0, (0.0,))
DESIGNS = (
    *(replace(one, clusters=n) for one in (_TRIAL, _LARGE, _CENTRES, _VISITS) for n in (10, 30)),
    replace(_VISITS, clusters=100),
    replace(_TRIAL, fault="skewed intercept"),
    replace(_VISITS, clusters=100, fault="skewed intercept"),
    replace(_TRIAL, fault="informative sizes"),
    replace(_VISITS, clusters=100, fault="informative sizes"),
)
_NULLS = (replace(_TRIAL, sd=0.0), replace(_VISITS, sd=0.0, clusters=100))


def run(effort: Effort) -> Iterator[Check]:
    draws = range(3 if effort.quick else 1_000)
    for number, design in enumerate(DESIGNS):
        title = ", ".join(filter(None, (f"{design.name}, {design.clusters}", design.fault)))
        found = effort.map(partial(_covered, design, number), draws)
        hits = np.array([one for one in found if one is not None])
        if len(hits) < len(draws):
            yield reported(f"{title}: draws refused", len(draws) - len(hits))
        promised = design.clusters >= 30 and design.fault is None
        for measure, count in zip(_MEASURES, hits.sum(axis=0), strict=True):
            required = _REQUIRED if promised and measure != "sd" else None
            yield rate(f"{title}: {measure}", count, len(hits), 0.95, required)
    for number, design in enumerate(_NULLS, len(DESIGNS)):
        rejected = sum(effort.map(partial(_rejects, design, number), draws))
        name = f"{design.name}, {design.clusters}: size of the test of sd = 0"
        yield rate(name, rejected, len(draws), 0.05, (0.0, 0.06))


def _covered(design: Design, stream: int, number: int) -> list[bool] | None:
    """Whether each of `_MEASURES` is covered. A missing interval is a miss."""
    data = design.data(generator(_STREAM, stream, number))
    try:
        fit = lp.clm("y ~ t + x + (1 | g)", data)
        ends = fit.conf_int(names=["t", "x", "sd(g)"]).to_numpy()
        ratio = fit.standardize("t").query("measure == 'risk ratio'").iloc[0]
    except lp.LcpmError:
        return None
    ends = np.insert(ends, 2, [ratio["lower"], ratio["upper"]], axis=0)
    truth = _SLOPE_OF_T, _SLOPE_OF_X, design.risk_ratio(data["x"].to_numpy()), design.sd
    return [low <= true <= high for (low, high), true in zip(ends, truth, strict=True)]


def _rejects(design: Design, stream: int, number: int) -> bool:
    data = design.data(generator(_STREAM, stream, number))
    fits = (lp.clm(formula, data) for formula in ("y ~ t + x", "y ~ t + x + (1 | g)"))
    return lp.compare(*fits).pvalue < 0.05
