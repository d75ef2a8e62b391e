"""False alarms of an effect's checks and tests, with rare levels, few clusters and few people."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import lcpm_py as lp
from validation.checks import Check, rate, reported
from validation.effort import Effort, generator
from validation.lifelike import findings_of

_STREAM = 42


@dataclass(frozen=True)
class Sparse:
    """A study in which every model is right and the arms overlap."""

    n: int
    shares: tuple[float, ...] = (0.65, 0.35)  # of the outcome's levels, at the centre
    trial: bool = False
    flexible: bool = False
    rare: float = 0.3  # the share of the least common level of a factor
    n_clusters: int = 0
    whole: bool = False  # whether the exposure and x0 belong to the cluster
    survey: bool = False
    dropout: bool = False
    crude_ratio: float | None = None  # a real effect, analysed without covariates

    def __str__(self) -> str:
        units = f"{self.n_clusters} {'whole ' * self.whole}{'PSUs' if self.survey else 'clusters'}"
        parts = (
            f"{'Trial' if self.trial else 'Cohort'} of {self.n:,}",
            min(self.shares) < 0.2 and "/".join(f"{100 * share:g}" for share in self.shares),
            self.rare < 0.2 and f"a group of {self.rare:.0%}",
            self.n_clusters and units,
            self.dropout and "dropout",
            self.flexible and "flexible",
            self.crude_ratio and f"crude ratio {self.crude_ratio}",
        )
        return ", ".join(filter(None, parts))

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        n, unit = self.n, np.arange(self.n) % (self.n_clusters or self.n)
        giver = unit if self.whole else np.arange(n)
        x0, x1 = rng.normal(size=n)[giver], rng.normal(size=n)
        group = rng.choice(list("abc"), n, p=[0.6 - self.rare, 0.4, self.rare])
        chance = special.expit(0.4 * x0 - 0.3 * x1 * (not self.whole))
        t = giver % 2 if self.trial else 1 * (rng.random(n)[giver] < chance)
        shift = 0.5 * rng.normal(size=n)[unit] * bool(self.n_clusters)
        latent = 0.5 * x0 + 0.4 * x1 + shift + rng.logistic(size=n)
        y = np.digitize(latent, special.logit(np.cumsum(self.shares)[:-1]))
        if self.crude_ratio:
            y *= (t == 0) | (rng.random(n) < self.crude_ratio)
        lost = self.dropout & (rng.random(n) < special.expit(-1.5 + 0.5 * t + 0.5 * x0))
        columns = {"x0": x0, "x1": x1, "group": group, "t": t, "y": np.where(lost, np.nan, y)}
        return pd.DataFrame(columns).assign(
            unit=unit, w=rng.uniform(1, 4, n), lot=rng.choice(3, n, p=[0.45, 0.35, 0.2])
        )

    def effect(self, data: pd.DataFrame) -> lp.Effect:
        options: dict[str, Any] = {"randomized": self.trial, "flexible": self.flexible}
        if self.dropout:
            options["missing"] = "weight"
        if self.survey:
            options["design"] = lp.SurveyDesign("w", "unit")
        elif self.n_clusters:
            options |= {"cluster": "unit", "correction": "CR3" if self.whole else "CR2"}
        formula = "y ~ t" if self.crude_ratio else "y ~ t + x0 + x1 + group"
        return lp.exposure_effect(formula, data, **options)


_CHECKED = [
    Sparse(60),
    Sparse(60, flexible=True),
    Sparse(200, (0.95, 0.05)),
    Sparse(200, rare=0.02),
    Sparse(200, rare=0.02, flexible=True),
    Sparse(200, (0.5, 0.02, 0.18, 0.3)),
    Sparse(60, (0.25, 0.25, 0.25, 0.25), trial=True),
    Sparse(200, (0.03, 0.47, 0.5), trial=True),
    Sparse(400, n_clusters=8),
    Sparse(400, n_clusters=16, whole=True),
    Sparse(400, n_clusters=16, whole=True, flexible=True),
    Sparse(400, (0.3, 0.4, 0.3), n_clusters=10, survey=True),
    Sparse(100, dropout=True),
    Sparse(300, trial=True, rare=0.02, dropout=True),
    Sparse(400, trial=True, n_clusters=10, whole=True, dropout=True),
]
_SPLIT = [
    Sparse(300, (0.95, 0.05), trial=True, crude_ratio=1),
    Sparse(600, (0.85, 0.15), trial=True, crude_ratio=0.2),
    Sparse(300, (0.05, 0.95), trial=True, crude_ratio=1),
    Sparse(300, (0.04, 0.46, 0.5), trial=True),
    Sparse(400, (0.94, 0.06), trial=True, n_clusters=12, whole=True, crude_ratio=1),
]
_FINDINGS = "straight lines", "overlap", "no overlap", "imbalance", "few outcomes", "dropout by arm"
_AT_MOST = 0.0, 0.06


def run(effort: Effort) -> Iterator[Check]:
    n_draws = 10 if effort.quick else 200
    for key, study in list(enumerate(_CHECKED))[:: 6 if effort.quick else 1]:
        alarms = Counter(chain(*effort.map(partial(_alarms, study, key), range(n_draws))))
        yield reported(f"{study}: refused", alarms["refused"])
        for name in (*_FINDINGS, "unequal ratios"):
            if alarms[name]:
                yield rate(f"  {name}", alarms[name], n_draws, 0.05, _AT_MOST)


def run_subgroups(effort: Effort) -> Iterator[Check]:
    n_draws = 10 if effort.quick else 400
    for key, study in enumerate(_SPLIT[:1] if effort.quick else _SPLIT, len(_CHECKED)):
        draws = effort.map(partial(_interaction, study, key), range(n_draws))
        infinite, *rejected = np.sum(draws, axis=0).tolist()
        yield reported(f"{study}: draws with a ratio of 0 or infinity", infinite)
        for name, hits in zip(("ratios", "differences"), rejected, strict=True):
            yield rate(f"  equal {name}", hits, n_draws, 0.05, _AT_MOST)


def _alarms(study: Sparse, key: int, draw: int) -> set[str]:
    try:
        effect = study.effect(study.draw(generator(_STREAM, key, draw)))
    except lp.NotAvailableError:
        return {"refused"}
    unequal = effect.common["p_equal"].iloc[0] < 0.05
    return {*findings_of(effect), *["unequal ratios"] * bool(unequal)}


def _interaction(study: Sparse, key: int, draw: int) -> list[bool]:
    """Three subgroups are drawn by lot, so they have one true effect."""
    found = lp.subgroups(study.effect(study.draw(generator(_STREAM, key, draw))), by="lot")
    pvalues = found[["p_interaction", "p_interaction_difference"]].iloc[0]
    return [found["ratio"].isin([0, np.inf]).any(), *(pvalues < 0.05)]
