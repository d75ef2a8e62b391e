"""How often intervals cover under modified Poisson, clusters, surveys and imputation."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special

import lcpm_py as lp
from validation.checks import Check, rate
from validation.effort import Effort, generator
from validation.problems import Array

_STREAM = 9
_REQUIRED = (0.93, 0.97)
_EFFECT = -0.4
_SHARED = 0.1  # of the variance of the normal variable behind the outcome, within a cluster
_IMPUTATIONS = 10

Hits = dict[str, bool]  # by interval. A name in brackets is a contrast, and is only reported.


def run(effort: Effort) -> Iterator[Check]:
    for key, (title, (study, n_draws)) in enumerate(_STUDIES.items()):
        work = partial(_draw, study, key)
        draws = pd.DataFrame(effort.map(work, range(3 if effort.quick else n_draws)))
        for name, hits in draws.items():
            required = None if str(name).startswith("(") else _REQUIRED
            yield rate(f"{title}: {name}", int(hits.eq(True).sum()), len(hits), 0.95, required)


def _draw(study: Callable[[np.random.Generator], Hits], key: int, number: int) -> Hits:
    """A draw that is refused, or has no interval, counts as a miss."""
    try:
        return study(generator(_STREAM, key, number))
    except lp.LcpmError:
        return {}


def _people(
    rng: np.random.Generator,
    n: int,
    peak: float,
    cluster: Array | None = None,
    z: Array | None = None,
) -> pd.DataFrame:
    """Three levels from a PPM whose highest risk is `peak`; x confounds the exposure z."""
    x, latent = rng.random(n), rng.normal(size=n)
    z = 1 * (rng.random(n) < 0.3 + 0.4 * x) if z is None else z
    if cluster is not None:
        shared = rng.normal(size=cluster.max() + 1)[cluster]
        latent = np.sqrt(_SHARED) * shared + np.sqrt(1 - _SHARED) * latent
    level = np.searchsorted([0.5, 1.0], special.ndtr(latent) / (peak * np.exp(_EFFECT * z - x)))
    return pd.DataFrame({"y": level, "event": 1 * (level < 2), "x": x, "z": z, "cluster": cluster})


def _covers(fit: lp.Result | lp.Pooled, name: str = "z", truth: float = _EFFECT) -> bool:
    lower, upper = fit.conf_int(names=name).iloc[0]
    return bool(lower <= truth <= upper)


def _effect_covers(table: pd.DataFrame, measure: str, truth: float) -> bool:
    line = table[table["measure"] == measure].iloc[-1]
    return bool(line["lower"] <= truth <= line["upper"])


def _difference(peak: float, mean_of_exp: float = 1 - np.exp(-1)) -> float:
    return float(peak * mean_of_exp * np.expm1(_EFFECT))


def _poisson(n: int, rng: np.random.Generator) -> Hits:
    data, options = _people(rng, n, 1.0), {"estimator": "poisson", "check": False}
    binary = lp.log_binomial("event ~ z + x", data, **options)
    effects = binary.standardize("z", covariates="sampled")
    return {
        "binary": _covers(binary),
        "PPM": _covers(lp.ppm("y ~ z + x", data, **options)),
        "LCPM, first cut": _covers(lp.lcpm("y ~ z + x", data, **options), "z[0|1]"),
        "standardised difference": _effect_covers(effects, "risk difference", _difference(1.0)),
    }


def _wrong_link(rng: np.random.Generator) -> Hits:
    """A trial with logistic risks, whose marginal risk ratio is known."""
    x, z = rng.uniform(-2, 2, 1_000), rng.integers(0, 2, 1_000)
    data = {"x": x, "z": z, "event": 1 * (rng.random(1_000) < special.expit(1.5 * x + z))}
    truth = (np.logaddexp(0, 4) - np.logaddexp(0, -2)) / 6 / 0.5
    fit = partial(lp.log_binomial, "event ~ z + x", data, check=False)
    logistic = lp.clm("event ~ z + x", data, reverse=True).standardize("z", covariates="sampled")
    return {
        "Poisson": _covers(fit(estimator="poisson"), truth=np.log(truth)),
        "logistic standardisation": _effect_covers(logistic, "risk ratio", truth),
        "(maximum, profile)": _covers(fit(), truth=np.log(truth)),
    }


def _boundary(n: int, rng: np.random.Generator) -> Hits:
    """A tenth of the people have a true risk of one."""
    x, z = rng.integers(0, 5, n) / 4, rng.integers(0, 2, n)
    data = {"x": x, "z": z, "event": 1 * (rng.random(n) < np.exp(_EFFECT * z - x))}
    fit = lp.log_binomial("event ~ z + x", data, cov="robust", check=False)
    effects = fit.standardize("z", covariates="sampled")
    truth = _difference(1.0, np.exp(-np.arange(5) / 4).mean())
    return {
        "group": _covers(fit),
        "dose": _covers(fit, "x", -1.0),
        "standardised difference": _effect_covers(effects, "risk difference", truth),
    }


def _ten_clusters(randomised: bool, rng: np.random.Generator) -> Hits:
    cluster = np.repeat(np.arange(10), np.arange(20, 70, 5))
    data = _people(rng, len(cluster), 0.7, cluster, cluster % 2 if randomised else None)
    options = {"cluster": "cluster", "check": False}
    poisson = partial(lp.log_binomial, "event ~ z + x", data, estimator="poisson", **options)
    return {
        "Poisson, CR2": _covers(poisson(correction="CR2")),
        "PPM maximum, CR2": _covers(lp.ppm("y ~ z + x", data, correction="CR2", **options)),
        "(Poisson, CR3)": _covers(poisson(correction="CR3")),
        "(Poisson, uncorrected)": _covers(poisson()),
    }


def _survey(rng: np.random.Generator) -> Hits:
    """Fifteen strata of four PSUs. The region is two of the strata."""
    psu = np.arange(1_500) // 25
    data = _people(rng, len(psu), 0.8, psu).assign(stratum=psu // 4, region=psu < 8)
    data["w"] = (1 + data["stratum"] % 3) * rng.uniform(1, 2, len(psu))
    dropped = {
        f"r{k}": data["w"] * (psu != k) * np.where(psu // 4 == k // 4, 4 / 3, 1) for k in range(60)
    }
    data = data.join(pd.DataFrame(dropped))
    fit = partial(lp.log_binomial, "event ~ z + x", data, check=False)
    design = partial(lp.SurveyDesign, "w", "cluster", "stratum")
    jackknife = lp.SurveyDesign("w", replicates=list(dropped), method="JKn", rscales=0.75)
    whole = fit(design=design())
    return {
        "maximum": _covers(whole),
        "standardised difference": _effect_covers(
            whole.standardize("z"), "risk difference", _difference(0.8)
        ),
        "Poisson": _covers(fit(design=design(), estimator="poisson")),
        "Poisson, jackknife": _covers(fit(design=jackknife, estimator="poisson")),
        "Poisson, region": _covers(fit(design=design(subpopulation="region"), estimator="poisson")),
    }


def _small_subgroup(n_psus: int, rng: np.random.Generator) -> Hits:
    """Thirty PSUs, of which a few make up one subgroup. The ratio is the same in both."""
    psu = np.arange(1_800) // 60
    data = _people(rng, len(psu), 0.8, psu).assign(small=psu < n_psus)
    design = lp.SurveyDesign(psu="cluster")
    fit = lp.log_binomial("event ~ z + x", data, design=design, estimator="poisson", check=False)
    small = lp.subgroups(fit, "z", by="small").iloc[1]
    return {
        "(its ratio)": bool(small["lower"] <= np.exp(_EFFECT) <= small["upper"]),
        "(no interaction found)": bool(small["p_interaction"] >= 0.05),
    }


@cache
def _cohort() -> tuple[pd.DataFrame, str, float]:
    data, formula = lp.datasets.nhefs(), "death ~ qsmk + sex + age + smokeyrs"
    return data, formula, lp.log_binomial(formula, data, estimator="poisson").params["qsmk[T.yes]"]


def _resampled_cohort(rng: np.random.Generator) -> Hits:
    """The cohort is the population, so the model is as wrong as it is in life."""
    data, formula, truth = _cohort()
    sample = data.sample(len(data), replace=True, random_state=rng)
    fit = lp.log_binomial(formula, sample, estimator="poisson", check=False)
    return {"Poisson": _covers(fit, "qsmk[T.yes]", truth)}


def _imputed(peak: float, rng: np.random.Generator) -> Hits:
    """A quarter of the doses are missing, and are drawn by the approximate Bayesian bootstrap."""
    x, z = rng.integers(0, 3, 400) / 2, rng.integers(0, 2, 400)
    event, missing = 1 * (rng.random(400) < peak * np.exp(_EFFECT * z - x)), rng.random(400) < 0.25
    filled = []
    for _ in range(_IMPUTATIONS):
        doses = x.copy()
        for cell in (2 * z + event == k for k in range(4)):
            donors = rng.choice(x[cell & ~missing], (cell & ~missing).sum())
            doses[cell & missing] = rng.choice(donors, (cell & missing).sum())
        filled.append({"event": event, "x": doses, "z": z})
    pooled = {
        name: lp.pool(
            lp.log_binomial("event ~ z + x", d, estimator=name, check=False) for d in filled
        )
        for name in ("poisson", "ml")
    }
    mark = "({})" if peak == 1 else "{}"
    return {
        "Poisson, group": _covers(pooled["poisson"]),
        "Poisson, dose": _covers(pooled["poisson"], "x", -1.0),
        mark.format("maximum, group"): _covers(pooled["ml"]),
        mark.format("maximum, dose"): _covers(pooled["ml"], "x", -1.0),
    }


_STUDIES: dict[str, tuple[Callable[[np.random.Generator], Hits], int]] = {
    "Poisson, n = 150": (partial(_poisson, 150), 2_000),
    "Poisson, n = 1,000": (partial(_poisson, 1_000), 2_000),
    "Logistic risks": (_wrong_link, 2_000),
    "NHEFS resampled": (_resampled_cohort, 2_000),
    "Robust on the boundary, n = 100": (partial(_boundary, 100), 2_000),
    "Robust on the boundary, n = 1,000": (partial(_boundary, 1_000), 2_000),
    "10 clusters, exposure within": (partial(_ten_clusters, False), 2_000),
    "10 clusters, randomised whole": (partial(_ten_clusters, True), 2_000),
    "Survey": (_survey, 1_500),
    "Imputed, interior": (partial(_imputed, 0.7), 1_000),
    "Imputed, on the boundary": (partial(_imputed, 1.0), 1_000),
    "A subgroup of 2 PSUs": (partial(_small_subgroup, 2), 1_000),
    "A subgroup of 5 PSUs": (partial(_small_subgroup, 5), 1_000),
}
