"""One line of the report, and the ways to reach its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum

import numpy as np
from scipy import special

# The largest error of R's `ppm` against the closed form, as the paper states in section 4.1.
PAPER_SOLVER_ERROR = 1.2319e-5
_CHANCE = 1e-4  # a simulated rate fails only if chance explains it less often than this


class Verdict(StrEnum):
    OK = "ok"
    EXPLAINED = "explained"
    REPORTED = "reported"
    NOT_RUN = "not run"
    MISMATCH = "MISMATCH"


@dataclass(frozen=True)
class Check:
    name: str
    expected: str
    ours: str
    difference: str
    verdict: Verdict
    note: str = ""


def verdict(holds: bool) -> Verdict:
    return Verdict.OK if holds else Verdict.MISMATCH


def rounding(printed: str) -> float:
    """Half a unit of the last printed digit. A bare 0 is exact, up to floating point."""
    return 1e-12 if printed == "0" else 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)


def as_printed(name: str, printed: str, ours: float, error: float = 0.0) -> Check:
    """Equal to the printed digits, allowing for the `error` of the program that printed them."""
    difference = ours - float(printed)
    holds = abs(difference) <= rounding(printed) + error
    return Check(name, printed, f"{ours:.7f}", f"{difference:.1e}", verdict(holds))


def column(
    title: str, names: Sequence[str], printed: str, ours: Sequence[float], error: float = 0.0
) -> list[Check]:
    """`as_printed` for each of the space-separated values."""
    return [
        as_printed(f"{title} {name}", text, value, error)
        for name, text, value in zip(names, printed.split(), ours, strict=True)
    ]


def close(name: str, expected: float, ours: float, tolerance: float) -> Check:
    difference = ours - expected
    holds = abs(difference) <= tolerance
    return Check(name, f"{expected:.7f}", f"{ours:.7f}", f"{difference:.1e}", verdict(holds))


def equal(name: str, expected: object, ours: object) -> Check:
    difference = f"{ours - expected}" if type(ours) is type(expected) is int else ""
    return Check(name, str(expected), str(ours), difference, verdict(expected == ours))


def at_most(name: str, limit: float, ours: float) -> Check:
    return Check(name, f"<= {limit:.5g}", f"{ours:.1e}", "", verdict(ours <= limit))


def above(name: str, limit: float, ours: float) -> Check:
    holds = ours > limit
    return Check(name, f"> {limit:.9g}", f"{ours:.9g}", f"{ours - limit:.1e}", verdict(holds))


def reported(name: str, ours: object) -> Check:
    return Check(name, "", str(ours), "", Verdict.REPORTED)


def explained(differences: list[Check], reason: str, evidence: list[Check]) -> list[Check]:
    """Mismatches are excused only while there is one, and all the evidence holds."""
    differs = any(check.verdict is Verdict.MISMATCH for check in differences)
    proved = all(check.verdict is Verdict.OK for check in evidence)
    lines = [
        replace(check, verdict=Verdict.EXPLAINED)
        if proved and check.verdict is Verdict.MISMATCH
        else check
        for check in differences
    ]
    if not differs:
        lines.append(equal("the known difference is present", True, differs))
    lines[-1] = replace(lines[-1], note=reason)
    return lines + [replace(check, name=f"  {check.name}") for check in evidence]


def rate(
    name: str, hits: int, draws: int, nominal: float, required: tuple[float, float] | None = None
) -> Check:
    """A simulated proportion with its Monte Carlo standard error.

    It fails if it is outside `required` beyond chance; without limits it is only reported.
    """
    if not draws:
        return Check(name, f"{nominal:.0%}", "no usable draw", "", Verdict.MISMATCH)
    share, found = hits / draws, Verdict.REPORTED
    if required is not None:
        too_few = special.bdtr(hits, draws, required[0]) < _CHANCE
        too_many = special.bdtr(draws - hits, draws, 1 - required[1]) < _CHANCE
        found = verdict(not (too_few or too_many))
    ours = f"{share:.2%} +- {100 * np.sqrt(share * (1 - share) / draws):.2f}"
    return Check(name, f"{nominal:.0%}", ours, f"{100 * (share - nominal):+.2f}", found)
