"""Pairs of tasks whose ratio of times shows a needless wait.

A ratio near one would be lost in the noise of shared cores. So the two tasks take turns in this
process, on one thread, and are timed by the processor's clock.
"""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

from validation import workloads
from validation.benchmark import machine, ours, peers, plan
from validation.benchmark.records import Measurement, NotMeasured, Problem, Task

_FEWEST_TURNS = 3  # The first also pays for imports.
_BUDGET_SECONDS = 10.0  # Quick pairs take further turns until this much time is spent.


def _seeded(name: str) -> Problem:
    return plan.generated(workloads.make, name)


def _beside_statsmodels() -> dict[str, Task]:
    if not machine.version("statsmodels"):
        raise NotMeasured("not installed")
    problem = _seeded("ppm-10k")
    return {
        plan.PEER_SUMMARY.name: peers.statsmodels_summary(problem),
        plan.SUMMARY.name: ours.summary(problem, "ppm"),
    }


def _fewer_rows() -> dict[str, Task]:
    return {f"summary, {k},000 rows": ours.summary(_seeded(f"ppm-{k}k"), "ppm") for k in (21, 19)}


def _table_of_sites(seed: int) -> dict[str, Task]:
    problem = plan.multicentre(100, 5_000, seed)
    return {task.__name__: task(problem, "log_binomial") for task in (ours.summary, ours.table)}


def _more_levels() -> dict[str, Task]:
    return {f"effect, {k} levels": ours.effect(_seeded(f"logit-{k}-levels")) for k in (30, 300)}


def _report() -> dict[str, Task]:
    problem = _seeded("ppm-1m")
    return {
        "summary": ours.summary(problem, "ppm"),
        "report": ours.report(problem, "ppm"),
        "report, crude=False": ours.report(problem, "ppm", crude=False),
    }


PAIRS: dict[str, Callable[[], dict[str, Task]]] = {
    "wait-10k": _beside_statsmodels,
    "wait-rows": _fewer_rows,
    "wait-sites-empty-reference": partial(_table_of_sites, seed=0),
    "wait-sites": partial(_table_of_sites, seed=1),
    "wait-levels": _more_levels,
    "wait-report": _report,
}


def measure(work: str) -> dict[str, Measurement | NotMeasured]:
    """The least processor time of each task of a pair."""
    try:
        tasks = PAIRS[work]()
    except NotMeasured as reason:
        return {"both": reason}
    best, turns, began = dict.fromkeys(tasks, math.inf), 0, time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        while turns < _FEWEST_TURNS or time.process_time() - began < _BUDGET_SECONDS:
            turns += 1
            for name, task in tasks.items():
                start = time.process_time()
                task.run()
                best[name] = min(best[name], time.process_time() - start)
    return {name: Measurement(seconds) for name, seconds in best.items()}
