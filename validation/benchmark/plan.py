"""Who runs on which data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lcpm_py import SurveyDesign, datasets
from validation import outside_data, workloads
from validation.benchmark import files, ours, peers
from validation.benchmark.processes import time_in_python, time_in_r, time_replicates_in_r
from validation.benchmark.records import NotMeasured, Problem, Task, Timing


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


def _refits(model: str) -> tuple[Contender, Contender]:
    return (
        _python(f"{model} bootstrap, per replicate", partial(ours.bootstrap, model=model)),
        _python(f"{model} profile, per refit", partial(ours.profile, model=model)),
    )


PPM, LCPM, CLM = (
    _python(f"lcpm_py {model}", partial(ours.fit, model=model)) for model in ("ppm", "lcpm", "clm")
)
SUMMARY = _python("lcpm_py fit and summary", partial(ours.summary, model="ppm"))
BARE = _python("lcpm_py fit alone", partial(ours.bare, model="ppm"))
BINARY_SUMMARY = _python(SUMMARY.name, partial(ours.summary, model="log_binomial"))
BINARY_BARE = _python(BARE.name, partial(ours.bare, model="log_binomial"))
PEER_SUMMARY = _python("statsmodels fit and summary", peers.statsmodels_summary, "statsmodels")
SVYGLM = Contender("R survey svyglm", time_replicates_in_r, "survey")
READ, PANDAS = _python("read_table", ours.read), _python("pandas", peers.pandas_read, "pandas")
GRAM = _python("one Gram product", peers.gram_product, "numpy")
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
LRM, ORM = _r("rms", "lrm"), _r("rms", "orm")
R_CLM, POLR, VGLM = _r("ordinal", "clm"), _r("MASS", "polr"), _r("VGAM", "vglm")


def _generated(make: Callable[..., pd.DataFrame], *arguments: object) -> Problem:
    frame = make(*arguments)
    return Problem(frame, workloads.formula(frame))


def _nhefs() -> Problem:
    terms = "qsmk + sex + age + race + education + smokeintensity + smokeyrs + wt71"
    return Problem(datasets.nhefs(), f"death ~ {terms}", {"order": [1, 0], "event": 1})


def _poisson(name: str) -> Problem:
    """The top split, coded so that the event is the lower level, as the peers take it."""
    frame = workloads.make(name)
    frame["y"] = 1 * (frame["y"] == frame["y"].max())
    return Problem(frame, workloads.formula(frame), {"estimator": "poisson", "event": 0})


def _replicated() -> Problem:
    problem, generator = _poisson("ppm-100k"), np.random.default_rng(0)
    weights = generator.lognormal(3, 0.5, (len(problem.frame), 1))
    replicates = pd.DataFrame(weights * generator.choice([0.5, 1.5], (len(weights), 80)))
    replicates = replicates.add_prefix("rw")
    design = SurveyDesign("w", replicates=list(replicates), method="Fay", rho=0.5)
    frame = problem.frame.assign(w=weights).join(replicates)
    return Problem(frame, problem.formula, problem.options | {"design": design})


def _aps() -> Problem:
    try:
        frame = outside_data.load("aps")
    except outside_data.DataNotFound as error:
        raise NotMeasured("not run: data not found") from error
    return Problem(frame, outside_data.APS_FORMULA, {"order": outside_data.APS_ORDER})


def _tonsils() -> Problem:
    return Problem(datasets.tonsils(), "size ~ carrier", {"weights": "count"})


def _endometrial() -> Problem:
    return Problem(datasets.endometrial(), "grade ~ race + estrogen", {"weights": "count"})


def _boundary_table() -> Problem:
    """No one with x = 0 is at the top level, so the estimate lies on the boundary."""
    cells = [(0, 1, 5), (0, 2, 2), (1, 1, 2), (1, 2, 10), (1, 3, 5)]
    return Problem(pd.DataFrame(cells, columns=["x", "y", "count"]), "y ~ x", {"weights": "count"})


def _seeded(name: str, *contenders: Contender, slow: tuple[Contender, ...] = ()) -> dict[str, Work]:
    return {name: Work(partial(_generated, workloads.make, name), contenders, slow)}


def _distinct(prefix: str, link: str, contender: Contender) -> dict[str, Work]:
    return {
        distinct_name(prefix, size): Work(
            partial(_generated, workloads.make_continuous, link, size), (contender,)
        )
        for size in DISTINCT_SIZES
    }


def distinct_name(prefix: str, size: int) -> str:
    return f"{prefix}-distinct-{size // 1000}k"


DISTINCT_SIZES = (25_000, 50_000, 100_000)
REFITS = {
    "refits-tonsils": Work(_tonsils, _refits("ppm")),
    "refits-endometrial": Work(_endometrial, (*_refits("lcpm"), *_refits("clm"))),
    "refits-boundary": Work(_boundary_table, _refits("ppm")),
}
ANALYSES = {
    "summary-nhefs": Work(_nhefs, (BINARY_SUMMARY, BINARY_BARE, PEER_SUMMARY)),
    **{
        f"summary-{name}": Work(partial(_generated, workloads.make, name), (SUMMARY, BARE, *peer))
        for name in ("ppm-1k", "ppm-10k", "ppm-100k", "ppm-1m", "ppm-10m")
        for peer in [[PEER_SUMMARY] * (name != "ppm-10m")]
    },
    **{
        f"summary-poisson-{size}": Work(
            partial(_poisson, f"ppm-{size}"), (BINARY_SUMMARY, PEER_SUMMARY)
        )
        for size in ("100k", "1m")
    },
    "summary-80-replicates": Work(_replicated, (BINARY_SUMMARY,), (SVYGLM,)),
}
FILES = {
    "read-csv-notes": Work(files.with_notes, (READ, PANDAS)),
    "read-wide-parquet": Work(partial(files.wide, "parquet"), (READ, PANDAS)),
    "read-wide-stata": Work(partial(files.wide, "dta"), (READ, PANDAS)),
}
WORKS = {
    **ANALYSES,
    **FILES,
    **_seeded("ppm-10k", PPM, CVXPY),
    **_seeded("ppm-100k", PPM, LCPM, GRAM, POISSON, LOG_BINOMIAL, EDI_LOG_BINOMIAL),
    **_seeded("ppm-1m", PPM, GRAM, EDI_LOG_BINOMIAL, slow=(POISSON,)),
    "aps": Work(_aps, (PPM, LCPM)),
    **REFITS,
    **_seeded("logit-100k", CLM, EDI, EDI_NEWTON, LRM, R_CLM, POLR, slow=(ORDERED_MODEL, VGLM)),
    **_seeded("logit-1m", CLM, EDI, slow=(EDI_NEWTON,)),
    **_seeded("logit-many-levels", CLM, slow=(ORM,)),
    **_distinct("logit", "logit", CLM),
    **_distinct("ppm", "log", PPM),
}
