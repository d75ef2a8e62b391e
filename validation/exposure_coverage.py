"""How often the intervals of exposure_effect cover a real effect, and how precise it is."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

import lcpm_py as lp
from validation.checks import Check, rate, reported
from validation.effort import Effort, generator
from validation.problems import Array

_STREAM = 12
_GOAL = 0.93, 0.97
_SLOPES = np.array([0.8, -0.6, 0.5, 0.4, -0.3])  # of the outcome on the covariates
_SELECTION = np.array([0.5, -0.4, 0.3, 0.0, 0.3])  # of the exposure on the covariates
_EFFECT = 0.7  # the log odds ratio of the exposure, given the covariates
_DOSES = np.array([0.0, 1.0, 0.5])  # the share of that which each arm gets
_CLUSTER_SD = 0.7
_IMPUTATIONS = 10
_POPULATION = 2_000_000  # so many people give the true risks to about 0.0002


@dataclass(frozen=True)
class Study:
    """Five covariates, two of them binary. A wrong model lacks a square and a product of them."""

    n: int
    n_levels: int = 2
    trial: bool = False
    wrong: Literal["", "outcome", "exposure", "both"] = ""
    sampling: Literal["", "clustered", "survey", "pooled"] = ""
    n_clusters: int = 0
    population: str = "all"
    flexible: bool = False
    n_arms: int = 2  # a third arm is commoner at low x0, and has half the effect
    dropout: bool = False  # whether a quarter of the outcomes are missing at random

    def __str__(self) -> str:
        wrong = {"": "", "both": "both wrong"}.get(self.wrong, f"{self.wrong} wrong")
        sampling = f"{self.n_clusters} clusters" if self.sampling == "clustered" else self.sampling
        parts = (
            f"{'Trial' if self.trial else 'Cohort'} of {self.n:,}",
            self.n_levels > 2 and f"{self.n_levels} levels",
            self.n_arms > 2 and f"{self.n_arms} arms",
            wrong,
            sampling,
            self.population != "all" and self.population,
            self.dropout and "dropout",
            self.flexible and "flexible",
        )
        return ", ".join(filter(None, parts))

    @cached_property
    def truth(self) -> Array:
        """The risk ratios and then the risk differences, in the order of an effect's frame."""
        rng = generator(_STREAM, 0)
        x = _covariates(rng, _POPULATION)
        shift = _CLUSTER_SD * rng.normal(size=_POPULATION) * bool(self.n_clusters)
        chance = self._propensity(x)
        tilt = {"all": None, "exposed": chance, "overlap": chance * (1 - chance)}[self.population]
        base, *others = (
            np.average(self._risks(x, dose, shift), 1, tilt) for dose in _DOSES[: self.n_arms]
        )
        return np.concatenate((others / base, others - base), axis=None)

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        n = self.n * (4 if self.sampling == "survey" else 1)
        x, unit = _covariates(rng, n), np.arange(n) % (self.n_clusters or n)
        shift = _CLUSTER_SD * rng.normal(size=n)[unit] * bool(self.n_clusters)
        t = 1 * (rng.random(n) < self._propensity(x))
        if self.n_arms > 2:
            t[rng.random(n) < special.expit(-0.8 - 0.4 * x[:, 0] + 0.3 * _omitted(x))] = 2
        if self.trial:  # Equal numbers of people, or of whole clusters, are assigned to each arm.
            t = unit % 2
        y = (rng.random(n) < self._risks(x, _DOSES[t], shift)).sum(axis=0)
        data = pd.DataFrame(x).add_prefix("x").assign(t=t, y=y, unit=unit, stratum=unit % 10)
        if self.dropout:  # Those at high risk leave most, above all when exposed.
            lost = rng.random(n) < special.expit(-1.6 + 0.5 * t + (0.5 + 0.5 * t) * x[:, 0])
            data = data.assign(y=data["y"].mask(lost))
        if self.sampling == "survey":  # The chance of being sampled depends on the outcome.
            chance = 0.12 + 0.16 * (y > 0) + 0.1 * x[:, 1]
            return data.assign(weight=1 / chance)[rng.random(n) < chance]
        return data

    def effect(self, data: pd.DataFrame, rng: np.random.Generator) -> lp.Effect:
        options: dict[str, Any] = {"randomized": self.trial, "population": self.population}
        options |= {"reverse": self.n_levels > 2, "flexible": self.flexible}
        if self.dropout:
            options |= {"missing": "weight", "dropout": "~ . + t:x0" if self.wrong else None}
        if self.sampling == "clustered":
            options |= {"cluster": "unit", "correction": "CR2" if self.n_clusters < 30 else None}
        if self.sampling == "survey":
            options["design"] = lp.SurveyDesign("weight", "unit", "stratum")
        if self.sampling == "pooled":
            return lp.pool(
                lp.exposure_effect(_FORMULA, one, **options) for one in _imputed(data, rng)
            )
        return lp.exposure_effect(_FORMULA, data, **options)

    def _propensity(self, x: Array) -> Array:
        bend = 0.4 * _omitted(x) * (self.wrong in ("exposure", "both"))
        return special.expit(x @ _SELECTION - 0.3 + bend)

    def _risks(self, x: Array, t: Array | float, shift: Array) -> Array:
        """The risk of being at or above each level, from the highest down; shape (cuts, rows)."""
        cuts = np.linspace(-1.2, 1.2, self.n_levels - 1) if self.n_levels > 2 else np.zeros(1)
        bend = 0.6 * _omitted(x) * (self.wrong in ("outcome", "both"))
        return special.expit(cuts[:, None] - 0.5 + x @ _SLOPES + _EFFECT * t + bend + shift)


_FORMULA = "y ~ t + x0 + x1 + x2 + x3 + x4"
STUDIES = [
    Study(60, trial=True),
    Study(60, 4, trial=True),
    Study(100, trial=True, wrong="outcome"),
    Study(100, 4, trial=True, wrong="outcome"),
    Study(60),
    Study(60, 4),
    Study(150),
    *(
        Study(n, levels, wrong=wrong)
        for n, levels in ((300, 4), (1_000, 2), (5_000, 2))
        for wrong in ("", "outcome", "exposure")
    ),
    Study(1_000, wrong="outcome", population="exposed"),
    Study(1_000, 4, wrong="outcome", population="overlap"),
    Study(400, trial=True, sampling="clustered", n_clusters=10),
    Study(600, 4, sampling="clustered", n_clusters=20),
    Study(1_000, wrong="outcome", sampling="clustered", n_clusters=50),
    Study(1_000, 4, wrong="exposure", sampling="survey", n_clusters=40),
    Study(500, sampling="pooled"),
    Study(1_000, wrong="both"),
    Study(5_000, wrong="both"),
]
_COMPARED = [
    Study(300, trial=True),
    Study(1_000),
    Study(1_000, wrong="outcome"),
    Study(1_000, wrong="both"),
]


def run(effort: Effort) -> Iterator[Check]:
    n_draws = 20 if effort.quick else 1_000
    yield from coverage(effort, STUDIES[::6] if effort.quick else STUDIES, 0)
    for key, study in enumerate(_COMPARED[:1] if effort.quick else _COMPARED, len(STUDIES)):
        found = effort.map(partial(_log_ratios, study, key), range(n_draws))
        errors = np.array(found) - np.log(study.truth[0])
        for name, error in zip(("exposure_effect", "Poisson", "crude"), errors.T, strict=True):
            yield reported(
                f"{study}: {name}, bias and SD", f"{error.mean():.3f}, {error.std():.3f}"
            )


def coverage(effort: Effort, studies: list[Study], first_key: int) -> Iterator[Check]:
    """How often each study's intervals cover. Its draws have a stream from `first_key` on."""
    n_draws = 20 if effort.quick else 1_000
    for key, study in enumerate(studies, first_key):
        truth = study.truth
        covered = np.array(effort.map(partial(_covers, study, key, truth), range(n_draws)))
        goal = None if study.wrong == "both" and not study.flexible else _GOAL
        for name, part in zip(("ratio", "difference"), np.split(covered, 2, axis=1), strict=True):
            # Of several cuts, the one that is furthest from 95% is shown.
            hits = max(part.sum(axis=0), key=lambda count: abs(count / n_draws - 0.95))
            yield rate(f"{study}: {name}", int(hits), n_draws, 0.95, goal)


def _covers(study: Study, key: int, truth: Array, draw: int) -> Array:
    rng = generator(_STREAM, 1 + key, draw)
    data = study.draw(rng)
    if data["y"].nunique() < study.n_levels:  # The draw lacks a cut, and counts as a miss.
        return np.zeros(len(truth), dtype=bool)
    lines = study.effect(data, rng).frame.iloc[-len(truth) :]
    return ((lines["lower"] <= truth) & (truth <= lines["upper"])).to_numpy()


def _log_ratios(study: Study, key: int, draw: int) -> list[float]:
    rng = generator(_STREAM, 1 + key, draw)
    data = study.draw(rng)
    poisson = lp.log_binomial(_FORMULA, data, estimator="poisson", check=False).params["t"]
    risks = data.groupby("t")["y"].mean()
    ours = study.effect(data, rng).frame.loc[2, "estimate"]
    return [np.log(ours), poisson, np.log(risks[1] / risks[0])]


def _covariates(rng: np.random.Generator, n: int) -> Array:
    x = rng.normal(size=(n, len(_SLOPES)))
    x[:, 1::2] = x[:, 1::2] > 0
    return x


def _omitted(x: Array) -> Array:
    """What a wrong model leaves out. It is bounded, so that it does not spoil the overlap."""
    return np.minimum(x[:, 0] ** 2, 3) - 0.8 + np.tanh(x[:, 2]) * (2 * x[:, 1] - 1)


def _imputed(data: pd.DataFrame, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    """Copies in which x0, missing at random in about 30%, is drawn from a Bayesian regression."""
    lost = rng.random(len(data)) < 0.2 + 0.2 * data["y"].to_numpy()
    predictors = data[["t", "y", "x1", "x2", "x3", "x4"]].assign(one=1).to_numpy(dtype=float)
    known, x0 = predictors[~lost], data["x0"].to_numpy()
    slopes, (squares,) = np.linalg.lstsq(known, x0[~lost])[:2]
    root = np.linalg.cholesky(np.linalg.inv(known.T @ known))
    for _ in range(_IMPUTATIONS):
        sd = np.sqrt(squares / rng.chisquare(len(known) - len(slopes)))
        drawn = slopes + sd * root @ rng.normal(size=len(slopes))
        yield data.assign(x0=np.where(lost, predictors @ drawn + sd * rng.normal(size=len(x0)), x0))
