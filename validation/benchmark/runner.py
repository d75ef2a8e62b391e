"""Measure every contender of one work, and judge what each returned."""

import math
import sys

from validation.benchmark import imports, machine, plan, quality, waits
from validation.benchmark.records import Measurement, NotMeasured, Problem


def measure_work(
    name: str, *, timeout: float, skip_slow: bool, skip_peers: bool, rounds: int
) -> dict[str, Measurement | NotMeasured]:
    if name == imports.WORK:
        return imports.measure(timeout)
    if name in waits.PAIRS:
        return waits.measure(name)
    work = plan.WORKS[name]
    contenders = (*work.contenders, *work.slow)
    try:
        problem = work.load()
    except NotMeasured as reason:
        return {contender.name: reason for contender in contenders}
    outcomes: dict[str, Measurement | NotMeasured] = {}
    for contender in contenders * rounds:
        if (skip_slow and contender in work.slow) or (skip_peers and contender.package):
            outcomes[contender.name] = NotMeasured("skipped")
        else:
            print(f"{name}: {contender.name}", file=sys.stderr)
            found = _measure(contender, problem, timeout)
            outcomes[contender.name] = min(outcomes.get(contender.name, found), found, key=_seconds)
    return outcomes


def _seconds(outcome: Measurement | NotMeasured) -> float:
    return outcome.seconds if isinstance(outcome, Measurement) else math.inf


def _measure(
    contender: plan.Contender, problem: Problem, timeout: float
) -> Measurement | NotMeasured:
    if contender.package and not machine.version(contender.package):
        return NotMeasured("not installed")
    try:
        timing = contender.time(problem, timeout)
    except NotMeasured as reason:
        return NotMeasured(str(reason))  # Without the traceback, which would keep the data alive.
    if timing.coefficients is None:
        return Measurement(timing.seconds, timing.peak_bytes)
    data = timing.coefficients, problem.covariates(), problem.levels()
    if problem.grouping is None:
        judged = quality.assess(*data)
    else:
        judged = quality.assess_clustered(*data, problem.clusters())
    return Measurement(timing.seconds, timing.peak_bytes, judged)
