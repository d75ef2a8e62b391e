"""python -m validation: print each check, and exit with 1 if any is a mismatch."""

import argparse
import sys
import textwrap
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from validation import (
    boundary_examples,
    calibration,
    closed_forms,
    coverage,
    doubts,
    effect_alarms,
    exposure,
    exposure_coverage,
    false_alarms,
    flexible,
    interior_examples,
    lifelike,
    mixed_coverage,
    mixed_exact,
    random_fits,
    sandwiches,
    sizes,
    survey_post,
    trust,
    whole_clusters,
    zero_cells,
)
from validation.checks import Check, Verdict
from validation.effort import Effort, expected_warnings
from validation.outside_data import DataNotFound

Section = Callable[[Effort], Iterator[Check]]
SECTIONS: dict[str, tuple[str, Section]] = {
    "closed-form": ("Example 4.1, Tables 1, A1 and 9", closed_forms.run),
    "sparse-tables": ("Closed forms on tables with empty cells", closed_forms.run_sparse),
    "interior": ("Tables 3 and 4, and the score tests", interior_examples.run),
    "aps": ("Tables 5 and 6", boundary_examples.run_aps),
    "mental": ("Example 4.5", boundary_examples.run_mental),
    "zero-cells": ("Tables 7 and 8", zero_cells.run),
    "survey": ("Brant tests of the survey post", survey_post.run),
    "random": ("Random problems against cvxpy", random_fits.run),
    "coverage": ("Coverage of 95% intervals", coverage.run),
    "size": ("Size of the proportionality tests at 5%", sizes.run),
    "doubts": ("Size of those that are not marked doubtful", doubts.run),
    "calibration": ("Size of the grouped test of fit at 5%", calibration.run),
    "placebo": ("A placebo under a wrong model", trust.run_placebo),
    "alarms": ("Findings under a true model", trust.run_alarms),
    "thin-data": ("False alarms with rare levels, few clusters or few rows", false_alarms.run),
    "poisson": ("A confounded placebo by modified Poisson, and its check", trust.run_poisson),
    "precision": ("The maximum against Poisson under a true link", trust.run_precision),
    "confounded": (
        "A confounded placebo on real cohorts, by exposure_effect",
        exposure.run_placebo,
    ),
    "few-events": ("Exact coverage of the limits of risks and their contrasts", exposure.run_exact),
    "effect": ("Coverage and precision of exposure_effect", exposure_coverage.run),
    "lifelike": ("A placebo given as real exposures are, plain and flexible", lifelike.run),
    "flexible": ("Coverage under curved confounding and under dropout", flexible.run_coverage),
    "effect-tests": ("False alarms of an effect, and its tests of interaction", flexible.run_tests),
    "effect-alarms": ("False alarms of an effect where data are sparse", effect_alarms.run),
    "empty-cells": ("Tests of interaction where events are few", effect_alarms.run_subgroups),
    "whole-clusters": ("Coverage when whole clusters are exposed", whole_clusters.run),
    "sandwiches": ("Coverage of sandwich, survey and pooled intervals", sandwiches.run),
    "mixed-exact": ("Random intercepts against a fine grid", mixed_exact.run),
    "mixed-coverage": ("Coverage under a random intercept", mixed_coverage.run),
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    effort, tally = Effort(options.quick, options.jobs), Counter[Verdict]()
    for name in options.sections or SECTIONS:
        title, section = SECTIONS[name]
        print(f"\n[{name}] {title}\n{_row('', 'expected', 'ours', 'difference', 'verdict')}")
        started = time.perf_counter()
        with expected_warnings():
            for check in _checks(title, section, effort):
                tally[check.verdict] += 1
                print(_line(check), flush=True)
        print(f"({time.perf_counter() - started:.0f} s)")
    if options.quick:
        print("\nQuick run: the simulated rates rest on few draws, so only a gross fault fails.")
    print("\n" + ", ".join(f"{tally[verdict]} {verdict.lower()}" for verdict in Verdict))
    return 1 if tally[Verdict.MISMATCH] else 0


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="fewer tables and draws")
    parser.add_argument("--jobs", type=int, default=1, help="workers, or -1 for all cores")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    if options.jobs == 0:
        parser.error("--jobs needs at least one worker")
    return options


def _checks(title: str, section: Section, effort: Effort) -> Iterator[Check]:
    try:
        yield from section(effort)
    except DataNotFound as absence:
        yield Check(title, "", "", "", Verdict.NOT_RUN, str(absence))


def _line(check: Check) -> str:
    row = _row(check.name, check.expected, check.ours, check.difference, check.verdict)
    note = textwrap.wrap(check.note, 110, initial_indent="  > ", subsequent_indent="  > ")
    return "\n".join((row, *note))


def _row(name: str, expected: str, ours: str, difference: str, verdict: str) -> str:
    return f"{name:<62} {expected:>14} {ours:>16} {difference:>10}  {verdict}"


if __name__ == "__main__":
    sys.exit(main())
