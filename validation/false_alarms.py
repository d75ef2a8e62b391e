"""How often each automatic check finds fault with a true model, where the data are thin."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

import lcpm_py as lp
from validation.checks import Check, rate, reported
from validation.effort import Effort, generator

_STREAM = 31
_LEVEL, _MOST = 0.05, 0.06
_CORRELATION = 0.2  # within a cluster, of the normal variable behind the outcome
# The share of each level, in a person of average risk.
_SHARES = {
    "two levels": (0.4, 0.6),
    "rare event": (0.06, 0.94),
    "even levels": (0.2, 0.2, 0.2, 0.4),
    "rare first level": (0.03, 0.27, 0.3, 0.4),
    "rare middle level": (0.25, 0.02, 0.33, 0.4),
    "rare last level": (0.3, 0.3, 0.35, 0.05),
    "seven levels": (0.1, 0.03, 0.15, 0.02, 0.2, 0.1, 0.4),
}
Model = Literal["clm", "ppm", "ppm by Poisson", "lcpm"]
Sampling = Literal["", "robust", "weighted", "clusters", "clusters, CR2", "PSUs", "intercepts"]


@dataclass(frozen=True)
class Design:
    """A binary exposure that depends on x, and the normal x and z. All but z have an effect."""

    levels: str
    n: int
    sampling: Sampling = ""
    n_clusters: int = 0

    def __str__(self) -> str:
        sampling = f"{self.n_clusters or ''} {self.sampling}".strip()
        return ", ".join(filter(None, (self.levels, f"n = {self.n}", sampling)))

    def fit(self, model: Model, rng: np.random.Generator) -> lp.Result:
        data = self._rows(model, rng)
        by_sampling: dict[str, dict[str, Any]] = {
            "robust": {"cov": "robust"},
            "weighted": {"design": lp.SurveyDesign("weight")},
            "clusters": {"cluster": "cluster"},
            "clusters, CR2": {"cluster": "cluster", "correction": "CR2"},
            "PSUs": {"design": lp.SurveyDesign("weight", "cluster")},
        }
        options = by_sampling.get(self.sampling, {})
        formula = "y ~ exposed + x + z" + " + (1 | cluster)" * (self.sampling == "intercepts")
        if model == "ppm by Poisson":
            return lp.ppm(formula, data, estimator="poisson", **options)
        return getattr(lp, model)(formula, data, **options)

    def _rows(self, model: Model, rng: np.random.Generator) -> pd.DataFrame:
        n, cluster = self.n, np.arange(self.n) % max(self.n_clusters, 1)
        x, z, latent = rng.normal(size=(3, n))
        exposed = 1 * (rng.random(n) < special.expit(x))
        shared = rng.normal(size=cluster.max() + 1)[cluster]
        if self.n_clusters and self.sampling != "intercepts":
            latent = np.sqrt(_CORRELATION) * shared + np.sqrt(1 - _CORRELATION) * latent
        effect, at_or_below = x + exposed - 0.5, np.cumsum(_SHARES[self.levels])[:-1, None]
        if model == "clm":
            effect = effect + shared * (self.sampling == "intercepts")
            risks = special.expit(special.logit(at_or_below) + effect)
        else:
            # The slopes are 0.2, or as much less as keeps every risk from passing one.
            slope = min(0.2, -np.log(at_or_below[-1, 0]) / effect.max())
            risks = at_or_below * np.exp(slope * effect)
        y, weight = (special.ndtr(latent) > risks).sum(axis=0), rng.lognormal(0, 0.6, n)
        return pd.DataFrame(
            {"y": y, "exposed": exposed, "x": x, "z": z, "cluster": cluster, "weight": weight}
        )


_RARE = "rare first level", "rare middle level", "rare last level"
_HARDEST = "rare middle level", 150  # A quick run has only these designs.
_ORDINAL = [
    *(Design("even levels", n) for n in (30, 60, 150)),
    *(Design(levels, n) for levels in _RARE for n in (60, 150, 600)),
    Design("seven levels", 150),
    *(Design(levels, 150, "robust") for levels in _RARE),
    Design("even levels", 60, "weighted"),
    Design("rare middle level", 300, "weighted"),
    *(Design("even levels", 300, "clusters", count) for count in (6, 12)),
    Design("even levels", 300, "clusters, CR2", 12),
    Design("rare middle level", 300, "clusters", 30),
    Design("even levels", 300, "PSUs", 12),
    Design("rare middle level", 300, "PSUs", 30),
]
_BINARY = [
    *(Design("two levels", n) for n in (30, 60)),
    Design("rare event", 150),
    Design("two levels", 60, "weighted"),
    Design("two levels", 300, "clusters", 4),
    Design("two levels", 300, "clusters, CR2", 6),
    Design("two levels", 300, "PSUs", 6),
    *(Design("two levels", 60, "clusters", count) for count in (2, 3)),
]
DESIGNS: dict[Model, list[Design]] = {
    "clm": [
        *_ORDINAL,
        Design("even levels", 60, "intercepts", 6),
        Design("rare middle level", 150, "intercepts", 10),
    ],
    "ppm": [*_ORDINAL, *_BINARY],
    "ppm by Poisson": [*_ORDINAL[::3], *_BINARY],
    "lcpm": [Design("even levels", 60), *(Design(levels, 150) for levels in _RARE)],
}


def run(effort: Effort) -> Iterator[Check]:
    numbers = range(20 if effort.quick else 200)
    for key, (model, designs) in enumerate(DESIGNS.items()):
        for number, design in enumerate(designs):
            if effort.quick and (design.levels, design.n) != _HARDEST:
                continue
            draws = effort.map(partial(findings, model, design, (key, number)), numbers)
            fitted, title = [one for one in draws if one is not None], f"{model}, {design}"
            yield reported(f"{title}: any finding", f"{sum(map(bool, fitted))} of {len(fitted)}")
            for subject, count in sorted(Counter(s for one in fitted for s in one).items()):
                # That the constraints fix a slope is a fact about the estimate, and no test.
                required = None if subject == "pinned slopes" else (0, _MOST)
                yield rate(f"  {subject}", count, len(fitted), _LEVEL, required)


def findings(model: Model, design: Design, key: tuple[int, int], draw: int) -> list[str] | None:
    """The subjects of the findings in one draw; None if it has only one level to fit."""
    try:
        fit = design.fit(model, generator(_STREAM, *key, draw))
    except lp.InputError:
        return None
    return [caution.subject for caution in fit.assumptions()._cautions]
