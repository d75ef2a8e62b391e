"""Who runs on which data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lcpm_py import SurveyDesign, datasets
from validation import workloads
from validation.benchmark import files, ours, peers
from validation.benchmark.processes import time_in_python, time_in_r, time_replicates_in_r
from validation.benchmark.records import Problem, Task, Timing


@dataclass(frozen=True)
class Contender:
    """`time` takes the problem and a timeout. `package` must be installed; ours name none."""

    name: str
    time: Callable[[Problem, float], Timing]
    package: str | None = None


@dataclass(frozen=True)
class Work:
    """Ratios are to the first contender. Those in `slow` take five seconds or more."""

    load: Callable[[], Problem]
    contenders: tuple[Contender, ...]
    slow: tuple[Contender, ...] = ()


def _python(name: str, prepare: Callable[[Problem], Task], package: str | None = None) -> Contender:
    return Contender(name, partial(time_in_python, prepare), package)


def _r(package: str, function: str) -> Contender:
    return Contender(
        f"R {package} {function}", partial(time_in_r, f"{package}::{function}"), package
    )


def _peer_flexible(problem: Problem) -> Task:
    return peers.statsmodels_summary(ours.with_added_columns(problem))


PPM, LCPM, CLM = (
    _python(f"lcpm_py {model}", partial(ours.fit, model=model)) for model in ("ppm", "lcpm", "clm")
)
SUMMARY = _python("lcpm_py fit and summary", partial(ours.summary, model="ppm"))
BINARY_SUMMARY = _python(SUMMARY.name, partial(ours.summary, model="log_binomial"))
CR2 = _python(
    "the same, CR2 over 20,000 clusters",
    partial(ours.summary, model="log_binomial", cluster="site", correction="CR2"),
)
EFFECT = _python("lcpm_py exposure_effect and summary", ours.effect)
UNCHECKED = _python("the same, check=False", partial(ours.effect, check=False))
FLEXIBLE = _python("lcpm_py flexible effect and summary", partial(ours.effect, flexible=True))
OVERLAP = _python(EFFECT.name, partial(ours.effect, population="overlap"))
LOG_SUMMARY, LOGIT_SUMMARY = (
    _python(f"lcpm_py {model} and summary", partial(ours.summary, model=model))
    for model in ("log_binomial", "clm")
)
POOLED_TABLE = _python(
    f"lcpm_py table of {ours.IMPUTATIONS} pooled fits", partial(ours.pooled_table, model="clm")
)
MIXED_SUMMARY = _python(SUMMARY.name, partial(ours.summary, model="clm"))
REPLICATED = _python(
    f"lcpm_py ppm, {ours.REPLICATES:,} replicates", partial(ours.bootstrap, model="ppm")
)
PEER_SUMMARY = _python("statsmodels fit and summary", peers.statsmodels_summary, "statsmodels")
PEER_FLEXIBLE = _python("statsmodels, with the added columns", _peer_flexible, "statsmodels")
SVYGLM = Contender("R survey svyglm", time_replicates_in_r, "survey")
READ, PANDAS = _python("read_table", ours.read), _python("pandas", peers.pandas_read, "pandas")
CVXPY = _python("cvxpy with Clarabel", peers.cvxpy_ppm, "cvxpy")
POISSON = _python("statsmodels robust Poisson", peers.statsmodels_robust_poisson, "statsmodels")
LOG_BINOMIAL = _python("statsmodels log-binomial", peers.statsmodels_log_binomial, "statsmodels")
ORDERED_MODEL = _python("statsmodels OrderedModel", peers.statsmodels_ordered_model, "statsmodels")
EDI_LOG_BINOMIAL = _python("edi-kernels log-binomial", peers.edi_log_binomial, "edi-kernels")
EDI = _python("edi-kernels", peers.edi_ordinal, "edi-kernels")
# Its default, L-BFGS, stops short of the maximum.
EDI_NEWTON = _python(
    "edi-kernels, Newton",
    partial(peers.edi_ordinal, optimization_alg="newton_raphson"),
    "edi-kernels",
)
EDI_CLMM = _python("edi-kernels clmm", peers.edi_clmm, "edi-kernels")
LRM, ORM = _r("rms", "lrm"), _r("rms", "orm")
R_CLM, R_CLMM, POLR = _r("ordinal", "clm"), _r("ordinal", "clmm"), _r("MASS", "polr")


def generated(make: Callable[..., pd.DataFrame], *arguments: object) -> Problem:
    frame = make(*arguments)
    return Problem(frame, workloads.formula(frame))


def _nhefs() -> Problem:
    terms = "qsmk + sex + age + race + education + smokeintensity + smokeyrs + wt71"
    return Problem(datasets.nhefs(), f"death ~ {terms}", {"order": [1, 0], "event": 1})


def _poisson(name: str, n_rows: int | None = None) -> Problem:
    """The top split, coded so that the event is the lower level, as the peers take it."""
    frame = workloads.make(name)[:n_rows].copy()
    frame["y"] = 1 * (frame["y"] == frame["y"].max())
    sites = np.arange(len(frame)) * 20_000 // len(frame)
    formula, frame = workloads.formula(frame), frame.assign(site=sites)
    return Problem(frame, formula, {"estimator": "poisson", "event": 0})


def _replicated() -> Problem:
    problem, generator = _poisson("ppm-100k"), np.random.default_rng(0)
    weights = generator.lognormal(3, 0.5, (len(problem.frame), 1))
    replicates = pd.DataFrame(weights * generator.choice([0.5, 1.5], (len(weights), 80)))
    replicates = replicates.add_prefix("rw")
    design = SurveyDesign("w", replicates=list(replicates), method="Fay", rho=0.5)
    frame = problem.frame.assign(w=weights).join(replicates)
    return Problem(frame, problem.formula, problem.options | {"design": design})


def multicentre(sites: int, n_rows: int = 20_000, seed: int = 0) -> Problem:
    frame = workloads.multicentre(sites, n_rows, seed)
    return Problem(frame, "y ~ arm + age + severity + C(site)", {"order": [1, 0], "event": 1})


def _clustered(name: str) -> Problem:
    return Problem(workloads.clustered(name), "y ~ a + b + c", grouping="g")


def _tonsils() -> Problem:
    return Problem(datasets.tonsils(), "size ~ carrier", {"weights": "count"})


def _seeded(name: str, *contenders: Contender, slow: tuple[Contender, ...] = ()) -> Work:
    return Work(partial(generated, workloads.make, name), contenders, slow)


ANALYSES = {
    "summary-nhefs": Work(_nhefs, (BINARY_SUMMARY, PEER_SUMMARY)),
    "summary-ppm-10k": _seeded("ppm-10k", SUMMARY, PEER_SUMMARY),
    "summary-ppm-100k": _seeded("ppm-100k", SUMMARY, PEER_SUMMARY),
    "summary-ppm-1m": _seeded("ppm-1m", SUMMARY, PEER_SUMMARY),
    "summary-poisson-1m": Work(partial(_poisson, "ppm-1m"), (BINARY_SUMMARY, CR2, PEER_SUMMARY)),
    "summary-effect-100k": Work(partial(_poisson, "ppm-100k"), (EFFECT, PEER_SUMMARY)),
    "summary-effect-1m": Work(partial(_poisson, "ppm-1m"), (EFFECT, UNCHECKED, PEER_SUMMARY)),
    "summary-flexible-100k": Work(
        partial(_poisson, "ppm-1m", 100_000), (FLEXIBLE,), (PEER_FLEXIBLE,)
    ),
    "summary-flexible-300k": Work(partial(_poisson, "ppm-1m", 300_000), (FLEXIBLE,)),
    "summary-sites-100": Work(
        partial(multicentre, 100, 5_000), (LOG_SUMMARY, LOGIT_SUMMARY, PEER_SUMMARY)
    ),
    "summary-sites-300": Work(partial(multicentre, 300), (OVERLAP,), (PEER_SUMMARY,)),
    "summary-sites-1000": Work(partial(multicentre, 1_000), (OVERLAP,)),
    "summary-80-replicates": Work(_replicated, (BINARY_SUMMARY, EFFECT), (SVYGLM,)),
}
FITS = {
    "ppm-10k": _seeded("ppm-10k", PPM, CVXPY),
    "ppm-100k": _seeded("ppm-100k", PPM, LCPM, POISSON, LOG_BINOMIAL, EDI_LOG_BINOMIAL),
    "logit-100k": _seeded(
        "logit-100k", CLM, EDI, EDI_NEWTON, LRM, R_CLM, POLR, slow=(ORDERED_MODEL,)
    ),
    "logit-1m": _seeded("logit-1m", CLM, EDI),
    "logit-many-levels": _seeded("logit-many-levels", CLM, slow=(ORM,)),
}
MIXED = {
    "mixed-20k": Work(
        partial(_clustered, "mixed-20k"), (CLM, MIXED_SUMMARY, POOLED_TABLE, EDI_CLMM)
    ),
    "mixed-sites": Work(partial(_clustered, "mixed-sites"), (CLM,), (EDI_CLMM,)),
    "mixed-1m": Work(partial(_clustered, "mixed-1m"), (CLM,)),
    "clmm": Work(partial(_clustered, "mixed-20k"), (CLM,), (R_CLMM,)),
}
FILES = {
    "read-csv-notes": Work(files.with_notes, (READ, PANDAS)),
    "read-wide-parquet": Work(partial(files.wide, "parquet"), (READ, PANDAS)),
    "read-wide-stata": Work(partial(files.wide, "dta"), (READ, PANDAS)),
}
BOOTSTRAP = {"bootstrap-tonsils": Work(_tonsils, (REPLICATED,))}
WORKS = ANALYSES | FITS | MIXED | FILES | BOOTSTRAP
ON_REQUEST = ("clmm",)  # It takes minutes, so it runs only if it is named.
