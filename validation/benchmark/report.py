"""The results as Markdown."""

import math
from collections.abc import Iterable, Iterator, Sequence

from validation.benchmark import imports, machine, plan, units, waits
from validation.benchmark.records import Measurement, NotMeasured, Quality, Results

_FIT_COLUMNS = (
    *("Work", "Fitter", "Time", "Ratio", "Peak memory"),
    *("Log-likelihood", "On the top split", "Violation"),
)
_LEGEND = """\
Ratio: time over that of the work's first row. Peak memory: resident, beyond the input.
Log-likelihoods and violations are recomputed from the returned coefficients. The top split is the
binary outcome "below the top level"; "undefined" means that an observed outcome got a negative
probability. Violation: the most by which a row's linear predictors decrease from cut to cut or,
under the log link, exceed 0."""


def render(results: Results, command: str) -> str:
    sections = ["\n".join(f"- {line}" for line in [f"Command: `{command}`", *machine.describe()])]
    groups = {
        "From data frame to printed summary": plan.ANALYSES,
        "Pairs, in processor time on one thread": waits.PAIRS,
        "Fits alone": plan.FITS,
        "Random intercepts": plan.MIXED,
        "Reading files": plan.FILES,
        "A bootstrap, and imports": [*plan.BOOTSTRAP, imports.WORK],
    }
    for title, works in groups.items():
        if rows := [
            row for work in works if work in results for row in _fit_rows(work, results[work])
        ]:
            sections += [f"## {title}", _table(_FIT_COLUMNS[: max(map(len, rows))], rows)]
    return "\n\n".join([*sections, _LEGEND])


def _fit_rows(work: str, outcomes: dict[str, Measurement | NotMeasured]) -> Iterator[list[str]]:
    first = next(iter(outcomes.values()))
    for name, outcome in outcomes.items():
        if isinstance(outcome, NotMeasured):
            yield [work, name, str(outcome)]
            continue
        ratio = (
            units.ratio(outcome.seconds / first.seconds) if isinstance(first, Measurement) else ""
        )
        peak = "" if outcome.peak_bytes is None else units.memory(outcome.peak_bytes)
        yield [work, name, units.duration(outcome.seconds), ratio, peak, *_judged(outcome.quality)]


def _judged(quality: Quality | None) -> list[str]:
    if quality is None:
        return []
    return [_llf(quality.llf), _llf(quality.top_split_llf), f"{quality.violation:.2g}"]


def _llf(value: float | None) -> str:
    if value is None:
        return ""
    return "undefined" if math.isnan(value) else f"{value:.6f}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        padded = [*cells, *[""] * (len(header) - len(cells))]
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in padded) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])
