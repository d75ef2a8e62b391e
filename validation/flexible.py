"""Flexible effects and missing outcomes in simulated studies, with the checks and subgroups."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

import lcpm_py as lp
from validation.checks import Check, rate, reported
from validation.effort import Effort, generator
from validation.exposure_coverage import Study, coverage
from validation.lifelike import findings_of

_STREAM = 21
_CURVED = partial(Study, wrong="both", flexible=True)
_COVERED = [
    _CURVED(300),
    _CURVED(1_000),
    _CURVED(5_000),
    _CURVED(1_000, 4),
    _CURVED(1_500, n_arms=3),
    _CURVED(1_000, population="exposed"),
    _CURVED(1_000, population="overlap"),
    _CURVED(1_000, sampling="clustered", n_clusters=50),
    _CURVED(600, sampling="clustered", n_clusters=20),
    _CURVED(1_000, sampling="survey", n_clusters=40),
    Study(150, trial=True, wrong="outcome", flexible=True),
    Study(400, trial=True, dropout=True),
    Study(1_200, 4, trial=True, wrong="outcome", dropout=True),
    Study(1_000, dropout=True),
    Study(1_000, wrong="outcome", dropout=True),
    _CURVED(1_000, dropout=True),
]
_RIGHT = [
    Study(300),
    Study(2_000),
    Study(2_000, 4),
    Study(1_000, sampling="survey", n_clusters=40),
]
_SPLIT = [
    Study(400, trial=True),
    Study(1_000),
    Study(1_000, 4),
    _CURVED(1_500),
    Study(1_000, trial=True, dropout=True),
    Study(1_500, trial=True, sampling="clustered", n_clusters=50),
    Study(1_500, sampling="survey", n_clusters=40),
]


def run_coverage(effort: Effort) -> Iterator[Check]:
    return coverage(effort, _COVERED[4::7] if effort.quick else _COVERED, 100)


def run_tests(effort: Effort) -> Iterator[Check]:
    n_draws = 10 if effort.quick else 1_000
    for key, study in enumerate(_RIGHT[:1] if effort.quick else _RIGHT):
        found = Counter(chain(*effort.map(partial(_findings, study, key), range(n_draws))))
        alarms = found.pop("straight lines", 0)
        yield rate(f"{study}: finding on the lines", alarms, n_draws, 0.05, (0, 0.08))
        yield reported("  others", ", ".join(f"{k} {v / n_draws:.1%}" for k, v in found.items()))
    for key, study in enumerate(_SPLIT[:1] if effort.quick else _SPLIT, len(_RIGHT)):
        rejected = np.sum(effort.map(partial(_interaction, study, key), range(n_draws)), axis=0)
        for name, hits in zip(("ratios", "differences"), rejected.tolist(), strict=True):
            yield rate(f"{study}: equal {name}", hits, n_draws, 0.05, (0.03, 0.07))


def _findings(study: Study, key: int, draw: int) -> list[str]:
    rng = generator(_STREAM, key, draw)
    return findings_of(study.effect(study.draw(rng), rng))


def _interaction(study: Study, key: int, draw: int) -> list[bool]:
    """Three subgroups are drawn by lot, so they cross the clusters and have one true effect."""
    rng = generator(_STREAM, key, draw)
    data = study.draw(rng)
    data = data.assign(lot=rng.choice(3, len(data), p=[0.45, 0.35, 0.2]))
    found = lp.subgroups(study.effect(data, rng), by="lot").iloc[0]
    return [found[name] < 0.05 for name in ("p_interaction", "p_interaction_difference")]
