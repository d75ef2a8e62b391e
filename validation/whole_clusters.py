"""Effects of an exposure that is given to whole clusters, with covariates of the cluster."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import lcpm_py as lp
from validation.checks import Check, rate
from validation.effort import Effort, generator

_STREAM = 41


@dataclass(frozen=True)
class Hospitals:
    """Each hospital has one arm, which has no effect, and three numeric covariates of its own."""

    n_clusters: int
    size: int
    trial: bool = False
    population: str = "all"
    flexible: bool = False
    survey: bool = False
    correction: str | None = None

    def __str__(self) -> str:
        parts = (
            f"{'Trial' if self.trial else 'Cohort'} of {self.n_clusters} x {self.size}",
            self.population != "all" and self.population,
            self.flexible and "flexible",
            self.survey and "survey",
            self.correction,
        )
        return ", ".join(filter(None, parts))

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        z, unit = rng.normal(size=(3, self.n_clusters)), np.arange(self.n_clusters)
        t = unit % 2 if self.trial else rng.random(len(unit)) < special.expit(0.4 * (z[0] + z[1]))
        shift = 0.3 * z[0] + 0.2 * z[1] + 0.4 * rng.normal(size=len(unit))
        unit = unit.repeat(self.size)
        age = rng.normal(size=len(unit))
        y = rng.random(len(unit)) < special.expit(-0.8 + 0.5 * age + shift[unit])
        data = pd.DataFrame(z.T[unit]).add_prefix("z")
        return data.assign(unit=unit, t=1 * t[unit], age=age, y=1 * y, w=rng.uniform(1, 3, len(y)))

    def effect(self, data: pd.DataFrame) -> lp.Effect:
        sampling: dict[str, Any] = {"cluster": "unit", "correction": self.correction}
        if self.survey and self.correction:
            sampling["weights"] = "w"
        elif self.survey:
            sampling = {"design": lp.SurveyDesign("w", "unit")}
        return lp.exposure_effect(
            "y ~ t + age + z0 + z1 + z2",
            data,
            randomized=self.trial,
            population=self.population,
            flexible=self.flexible,
            **sampling,
        )


_STUDIES = [
    Hospitals(30, 30, trial=True),
    Hospitals(40, 25),
    Hospitals(20, 25),
    Hospitals(40, 25, survey=True),
    Hospitals(30, 30, trial=True, flexible=True),
    Hospitals(40, 25, population="overlap", flexible=True),
    Hospitals(100, 8),  # These are the fewest clusters that get no caution.
]


def run(effort: Effort) -> Iterator[Check]:
    n_draws = 10 if effort.quick else 300
    for key, study in list(enumerate(_STUDIES))[:: 4 if effort.quick else 1]:
        draws = effort.map(partial(_covers, study, key), range(n_draws))
        covered, cautioned, mended = np.sum(draws, axis=0).tolist()
        yield rate(f"{study}: covered", covered, n_draws, 0.95)
        yield rate("  cautioned", cautioned, n_draws, 1.0)
        yield rate("  covered after any advice", mended, n_draws, 0.95, (0.93, 1.0))


def _covers(study: Hospitals, key: int, draw: int) -> tuple[bool, bool, bool]:
    """Whether the ratio's interval covers, is cautioned, and covers once the advice is taken."""
    data = study.draw(generator(_STREAM, key, draw))
    try:
        given = advised = study.effect(data)
    except lp.NotAvailableError:  # The covariates separate the arms. That counts as a miss.
        return False, False, False
    if advice := re.search(r"Pass correction='(CR.)'", " ".join(given.cautions)):
        advised = replace(study, correction=advice[1]).effect(data)
    covered, mended = (effect.frame["pvalue"][2] >= 0.05 for effect in (given, advised))
    return covered, bool(advice), mended
