"""The seeded data sets of the benchmark."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Workload(NamedTuple):
    link: str
    rows: int
    covariates: int
    levels: int


WORKLOADS = {
    "ppm-10k": Workload("log", 10_000, 10, 4),
    "ppm-19k": Workload("log", 19_000, 10, 4),
    "ppm-21k": Workload("log", 21_000, 10, 4),
    "ppm-100k": Workload("log", 100_000, 10, 5),
    "ppm-1m": Workload("log", 1_000_000, 20, 5),
    "logit-100k": Workload("logit", 100_000, 10, 5),
    "logit-1m": Workload("logit", 1_000_000, 20, 5),
    "logit-30-levels": Workload("logit", 20_000, 10, 30),
    "logit-300-levels": Workload("logit", 20_000, 10, 300),
    "logit-many-levels": Workload("logit", 20_000, 10, 2_000),
}
# The number of clusters, and of rows in each.
CLUSTERED = {"mixed-20k": (2_000, 10), "mixed-1m": (100_000, 10), "mixed-sites": (20, 5_000)}
_EFFECTS = (1.0, -0.7, -0.5, 0.8)


def make(name: str, seed: int = 0) -> pd.DataFrame:
    """Columns y (levels 1, 2, ...), x0, x1, ... of a named workload."""
    workload = WORKLOADS[name]
    covariates, latent = _draw(workload.link, workload.rows, workload.covariates, seed)
    return _frame(1 + _thresholds(workload).searchsorted(latent), covariates)


def clustered(name: str, seed: int = 0) -> pd.DataFrame:
    """Five levels y from a cumulative logit on a, b and c, with a normal intercept for each g."""
    n_clusters, size = CLUSTERED[name]
    generator, g = np.random.default_rng(seed), np.repeat(np.arange(n_clusters), size)
    covariates = generator.normal(size=(len(g), 3))
    latent = covariates @ [0.5, -0.3, 0.2] + generator.normal(size=n_clusters)[g]
    y = 1 + np.digitize(latent + generator.logistic(size=len(g)), [-1.5, -0.5, 0.5, 1.5])
    return pd.DataFrame(covariates, columns=list("abc")).assign(g=g, y=y)


def multicentre(sites: int, rows: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """An event y by arm, age and severity. Sites are uneven, and many have no event or one arm."""
    generator = np.random.default_rng(seed)
    size = generator.lognormal(sigma=1.2, size=sites)
    site = np.append(np.arange(sites), generator.choice(sites, rows - sites, p=size / size.sum()))
    (age, severity), arm = generator.normal(size=(2, rows)), generator.integers(0, 2, rows)
    latent = -2.5 - 0.4 * arm + 0.5 * age + 0.3 * severity
    latent += 0.6 * generator.normal(size=sites)[site]
    y = 1 * (generator.logistic(size=rows) < latent)
    return pd.DataFrame({"y": y, "arm": arm, "age": age, "severity": severity, "site": site})


def formula(frame: pd.DataFrame) -> str:
    return f"y ~ {' + '.join(frame.columns.drop('y'))}"


def _draw(link: str, rows: int, width: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Covariates, alternately binary and uniform, and the outcome before it is grouped."""
    generator = np.random.default_rng(seed)
    covariates = generator.uniform(-1, 1, size=(rows, width))
    binary = covariates[:, 0::2]
    binary[...] = binary > 0
    signal = (covariates - covariates.mean(axis=0)) @ np.resize(_EFFECTS, width) / np.sqrt(width)
    chance = generator.uniform(size=rows)
    if link == "logit":
        return covariates, _logit(chance) - 2 * signal
    # Capping the risk at 1 puts the maximum likelihood estimate on the boundary.
    risk_below_top = np.minimum(0.7 * np.exp(0.45 * signal), 1)
    return covariates, chance / risk_below_top


def _thresholds(workload: Workload) -> np.ndarray:
    quantiles = np.arange(1, workload.levels) / workload.levels
    return _logit(quantiles) if workload.link == "logit" else quantiles / quantiles[-1]


def _logit(probability: np.ndarray) -> np.ndarray:
    return np.log(probability / (1 - probability))


def _frame(outcome: np.ndarray, covariates: np.ndarray) -> pd.DataFrame:
    frame = pd.DataFrame(covariates).add_prefix("x")
    frame.insert(0, "y", outcome)
    return frame
