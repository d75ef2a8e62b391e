"""How often the grouped test of fit rejects a true model."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import lcpm_py as lp
from validation.checks import Check, rate
from validation.effort import Effort, generator

_STREAM = 22


class Design(NamedTuple):
    """A continuous x and a binary z. Under the log link a tenth of people have the top risk."""

    model: str
    n: int
    highest: tuple[float, ...]  # the largest P(Y <= j) at each cut


_DESIGNS = [
    Design("ppm", 1_000, (0.7,)),
    Design("ppm", 1_000, (1.0,)),
    Design("ppm", 300, (1.0,)),
    Design("ppm", 1_000, (0.4, 0.7)),
    Design("ppm", 1_000, (0.5, 1.0)),
    Design("lcpm", 1_000, (0.4, 0.7)),
    Design("clm", 1_000, (0.7,)),
    Design("clm", 500, (0.4, 0.6, 0.85)),
]


def run(effort: Effort) -> Iterator[Check]:
    n_draws = 20 if effort.quick else 1_000
    for key, design in enumerate(_DESIGNS[:2] if effort.quick else _DESIGNS):
        hits = sum(effort.map(partial(_rejects, design, key), range(n_draws)))
        name = f"{design.model}, n = {design.n:,}, risks up to {design.highest}"
        yield rate(name, hits, n_draws, 0.05, (0.02, 0.08))


def _rejects(design: Design, key: int, draw: int) -> bool:
    rng, highest = generator(_STREAM, key, draw), np.array(design.highest)[:, None]
    x, z = np.maximum(rng.uniform(-0.25, 1, design.n), 0), rng.integers(2, size=design.n)
    fall = x + 0.3 * z
    logistic = design.model == "clm"
    risks = special.expit(special.logit(highest) - fall) if logistic else highest * np.exp(-fall)
    data = pd.DataFrame({"x": x, "z": z, "y": (rng.random(design.n) > risks).sum(axis=0)})
    return getattr(lp, design.model)("y ~ x + z", data, check=False).calibration().pvalue < 0.05
