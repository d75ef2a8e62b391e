"""The speed goals, each as a check on the results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from validation.benchmark import imports, plan, units
from validation.benchmark.plan import CLM, LCPM, PPM
from validation.benchmark.records import Measurement, NotMeasured, Results
from validation.workloads import WORKLOADS

# Linear growth keeps the cost per level constant; the margin is for caches and sorting.
LINEAR_MARGIN = 1.5
# Rounding in a sum over the rows, and in a predictor that lies on the boundary.
LLF_RELATIVE_TOLERANCE = 1e-10
VIOLATION_TOLERANCE = 1e-9

Entry = tuple[str, str]  # work, contender
Verdict = tuple[str, bool]  # what was measured, and whether it meets the goal


@dataclass(frozen=True)
class Goal:
    work: str
    text: str
    check: Callable[[Results], Verdict]


def _lookup(results: Results, entry: Entry) -> Measurement:
    work, contender = entry
    outcome = results.get(work, {}).get(contender, NotMeasured("not selected"))
    if isinstance(outcome, NotMeasured):
        raise NotMeasured(f"{outcome} ({contender} on {work})")
    return outcome


def _peak(results: Results, entry: Entry) -> float:
    peak = _lookup(results, entry).peak_bytes
    if peak is None:
        raise NotMeasured("this system does not report peak memory")
    return peak


def _time_ratio(results: Results, numerator: Entry, denominator: Entry) -> tuple[str, float]:
    above, below = (_lookup(results, entry).seconds for entry in (numerator, denominator))
    text = f"{units.ratio(above / below)} ({units.duration(above)} / {units.duration(below)})"
    return text, above / below


def _flaw(ours: Measurement, peer: Measurement) -> str | None:
    """Speed counts only if our fit is valid and as likely as a valid fit of the peer's."""
    mine, theirs = ours.quality, peer.quality
    if not mine.violation <= VIOLATION_TOLERANCE:
        return "our fit breaks a constraint"
    field = "top_split_llf" if theirs.llf is None else "llf"
    our_llf, their_llf = getattr(mine, field), getattr(theirs, field)
    if theirs.violation == 0 and not our_llf >= their_llf * (1 + LLF_RELATIVE_TOLERANCE):
        return "our log-likelihood is lower"
    return None


def _faster(work: str, ours: plan.Contender, peer: plan.Contender, factor: float) -> Goal:
    def check(results: Results) -> Verdict:
        mine, theirs = (work, ours.name), (work, peer.name)
        text, ratio = _time_ratio(results, theirs, mine)
        flaw = _flaw(_lookup(results, mine), _lookup(results, theirs))
        return (f"{text}, but {flaw}", False) if flaw else (text, ratio >= factor)

    return Goal(work, f">= {factor}x as fast as {peer.name}", check)


def _within(ours: Entry, factor: float, yardstick: Entry, text: str) -> Goal:
    def check(results: Results) -> Verdict:
        measured, ratio = _time_ratio(results, ours, yardstick)
        return measured, ratio <= factor

    return Goal(ours[0], text.format(f"<= {factor}x"), check)


def _under(work: str, contender: plan.Contender, limit: float) -> Goal:
    def check(results: Results) -> Verdict:
        seconds = _lookup(results, (work, contender.name)).seconds
        return units.duration(seconds), seconds <= limit

    return Goal(work, f"{contender.name} <= {units.duration(limit)}", check)


def _linear(prefix: str, contender: plan.Contender, resource: str) -> Goal:
    sizes = plan.DISTINCT_SIZES
    entries = [(plan.distinct_name(prefix, size), contender.name) for size in sizes]
    limit = LINEAR_MARGIN * sizes[-1] / sizes[0]

    def check(results: Results) -> Verdict:
        if resource == "time":
            costs, show = [_lookup(results, entry).seconds for entry in entries], units.duration
        else:
            costs, show = [_peak(results, entry) for entry in entries], units.memory
        return ", ".join(map(show, costs)), costs[-1] <= limit * costs[0]

    listed = ", ".join(f"{size:,}" for size in sizes)
    text = f"{resource} linear in {listed} levels: last <= {limit:g}x first"
    return Goal(entries[-1][0], text, check)


def _memory_within(work: str, factor: float, results: Results) -> Verdict:
    design = 8 * WORKLOADS[work].rows * WORKLOADS[work].covariates
    peak = _peak(results, (work, PPM.name))
    text = f"{units.ratio(peak / design)} ({units.memory(peak)} / {units.memory(design)})"
    return text, peak <= factor * design


def _imports_are_light(results: Results) -> Verdict:
    heavy = _lookup(results, (imports.WORK, imports.OURS)).heavy_imports
    return f"imports {' and '.join(heavy) or 'neither'}", not heavy


GOALS = (
    _faster("ppm-1m", PPM, plan.POISSON, 15),
    _within(("ppm-1m", PPM.name), 5, ("ppm-1m", plan.GRAM.name), "{} one Gram product"),
    _faster("ppm-10k", PPM, plan.CVXPY, 50),
    _within(("ppm-100k", LCPM.name), 5, ("ppm-100k", PPM.name), "LCPM {} our PPM"),
    _under("aps", PPM, 0.020),
    _under("aps", LCPM, 0.040),
    *(
        _under(name, refit, 0.001)
        for name, work in plan.REFITS.items()
        for refit in work.contenders
    ),
    _faster("logit-1m", CLM, plan.EDI, 3),
    _faster("logit-100k", CLM, plan.ORDERED_MODEL, 50),
    _faster("logit-100k", CLM, plan.LRM, 5),
    _faster("logit-many-levels", CLM, plan.ORM, 100),
    _linear("logit", CLM, "time"),
    _linear("logit", CLM, "memory"),
    _linear("ppm", PPM, "time"),
    _linear("ppm", PPM, "memory"),
    _within(("ppm-10m", PPM.name), 12, ("ppm-1m", PPM.name), "{} the time of ppm-1m"),
    Goal("ppm-10m", "peak memory <= 2x the design matrix", partial(_memory_within, "ppm-10m", 2)),
    _within(
        (imports.WORK, imports.OURS), 1.3, (imports.WORK, imports.FLOOR), f"{{}} `{imports.FLOOR}`"
    ),
    Goal(imports.WORK, f"no {' or '.join(imports.HEAVY)}", _imports_are_light),
)
