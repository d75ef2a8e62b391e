"""Theorem 2 of Singh and Fick (2020), carried to the boundary and to slopes for each cut.

It calls no optimiser and shares no code with the solver, which it checks. docs/theory.md has the
proof, and names its symbols.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.errors import NotAvailableError
from lcpm_py.messages import counted, show

MOST_CHOICES = 10_000  # of the patterns to hold at a risk of 1, for each split
_ROUNDING = 1e-12
_SINGULAR = 1e-9
_UNDEFINED = "The likelihood has no stationary point; the maximum is on the boundary or infinite."


@dataclass(frozen=True, eq=False, repr=False)
class ClosedForm:
    """The estimates of a log-link model, worked out from its counts without any search.

    Attributes
    ----------
    params : Series
        In the order of the fit's. NaN where the expression takes the logarithm of zero or less.
    case : int
        1 if every pattern has a row at the top level of each split; 2 if as many have one as there
        are coefficients; 3 if fewer do, so that others are held on the boundary.
    feasible : bool
        Whether the point is in the parameter space, and so is the maximum.
    reason : str
        The same in words.
    bse : Series
        Standard errors from the observed information, with the weights as frequencies. They are NaN
        unless the point is inside the parameter space.
    event : str
        The event whose risk is modelled.
    """

    params: pd.Series
    case: int
    feasible: bool
    reason: str
    bse: pd.Series = None
    event: str = ""

    def __repr__(self) -> str:
        table = pd.DataFrame({"estimate": self.params, "se": self.bse}).round(6) + 0.0
        title = "Closed form" + (f" for log P({self.event})" if self.event else "")
        shown = table.dropna(axis=1, how="all").map("{:.6f}".format)
        return "\n".join([title, self.reason, *([] if shown.empty else [shown.to_string()])])


class SplitSolution(NamedTuple):
    """The closed form of one split: a level against those below it, as a log-binomial model."""

    coefficients: Floats  # the intercept first
    variances: Floats
    case: int
    highest: float  # the largest log risk of any pattern
    fault: str | None = None  # why this is not the maximum
    tied: bool = False  # whether a constraint holds at no cost, so that other maxima may exist


def theorem_two(
    patterns: Floats,
    counts: Floats,
    names: pd.Index,
    n_per_cut: int = 0,
    offset: Floats | None = None,
    levels: Sequence[object] | None = None,
    event: str = "",
) -> ClosedForm:
    """The closed-form estimate from a table of counts, or an error that says why there is none.

    `patterns` has shape (patterns, covariates), and its last `n_per_cut` columns have a slope for
    each cut. With `offset` its rows are distinct. `counts` has shape (patterns, levels).
    """
    levels = levels or range(1, counts.shape[1] + 1)
    n_common = patterns.shape[1] - n_per_cut
    top = solve_split(patterns, counts[:, :-1].sum(axis=1), counts[:, -1], levels[-1], offset)
    # Common slopes and the offset cancel from the lower splits, whose patterns therefore merge.
    merged, group = np.unique(patterns[:, n_common:] + 0.0, axis=0, return_inverse=True)
    at = np.zeros((len(merged), counts.shape[1]))
    np.add.at(at, group.ravel(), counts)
    below = at.cumsum(axis=1)
    middle = range(1, counts.shape[1] - 1)
    splits = [*(solve_split(merged, below[:, j - 1], at[:, j], levels[j]) for j in middle), top]

    def as_parameters(by_split: list[Floats]) -> pd.Series:
        """A cut's coefficients, and their variances, are sums over its split and those above."""
        *lower, last = by_split
        common = np.arange(1, 1 + n_common)
        by_cut = np.array([*lower, np.delete(last, common)])[::-1].cumsum(axis=0)[::-1]
        return pd.Series(np.concatenate((by_cut[:, 0], last[common], by_cut[:, 1:].ravel())), names)

    # An infinite estimate is the more telling fault, so it is sorted last.
    faults = [s.fault for s in sorted(splits, key=lambda s: s.highest == -np.inf) if s.fault]
    inside = not faults and all(split.highest < -_ROUNDING for split in splits)
    if faults:
        reason = faults[-1]
    elif inside:
        reason = "The expression lies inside the parameter space, so it is the maximum."
    elif any(split.tied for split in splits):
        reason = "This is a maximum on the boundary. A multiplier is 0, so there may be others."
    else:
        reason = "This is the maximum. It lies on the boundary, so it has no standard errors."
    variances = as_parameters([split.variances for split in splits])
    return ClosedForm(
        params=as_parameters([split.coefficients for split in splits]),
        case=max(split.case for split in splits),
        feasible=not faults,
        reason=reason,
        bse=np.sqrt(variances) if inside else variances * np.nan,
        event=event,
    )


def solve_split(
    patterns: Floats,
    events: Floats,
    non_events: Floats,
    level: object,
    offset: Floats | None = None,
) -> SplitSolution:
    """The log-binomial maximum of a table. `level` names the non-events, for messages."""
    # Measured from the first pattern, a covariate such as a year costs no accuracy.
    origin = patterns[0]
    spans = np.abs(patterns - origin).max(axis=0)
    design = np.column_stack((np.ones(len(patterns)), (patterns - origin) / spans))
    to_raw = np.diag(np.append(1.0, 1 / spans))
    to_raw[0, 1:] = -origin / spans
    offset = np.zeros(len(design)) if offset is None else offset
    free = np.flatnonzero(non_events)
    case = 1 if len(free) == len(design) else 2 if len(free) == len(to_raw) else 3
    total, rounding = events @ design, _ROUNDING * events.sum()
    unknown = np.full(len(to_raw), np.nan)

    def solution(basis: Ints) -> SplitSolution:
        inverse = np.linalg.inv(design[basis])
        # The patterns outside the basis hand their events on to those in it.
        carried = total @ inverse
        carried[np.abs(carried) <= rounding] = 0.0
        if carried.min() < 0:
            return SplitSolution(unknown, unknown, case, np.nan, _UNDEFINED)
        odds = np.divide(non_events[basis], carried, np.zeros(len(basis)), where=carried > 0)
        coefficients = inverse @ (-np.log1p(odds) - offset[basis])
        log_risks = design @ coefficients + offset
        if (vanishing := (carried == 0) & (non_events[basis] > 0)).any():
            # Those risks go to 0. That is a limit of valid points unless it lifts another above 1.
            fall = design @ inverse[:, vanishing].sum(axis=1)
            valid = (fall > _SINGULAR) | ((fall > -_SINGULAR) & (log_risks <= _ROUNDING))
            limit = (-np.inf, _infinite(level)) if valid.all() else (np.nan, _UNDEFINED)
            return SplitSolution(unknown, unknown, case, *limit)
        highest = float(log_risks.max())
        variances = np.divide(odds / (1 + odds), carried, np.zeros(len(basis)), where=carried > 0)
        return SplitSolution(
            to_raw @ coefficients,
            np.square(to_raw @ inverse) @ variances,
            case,
            highest,
            _invalid(highest) if highest > _ROUNDING else None,
            tied=not carried.all(),
        )

    best = None
    for held in _choices(design, free, total, rounding, level):
        candidate = solution(np.append(free, held))
        if not len(held) or (candidate.highest <= _ROUNDING and not candidate.tied):
            return candidate
        best = candidate if candidate.highest <= _ROUNDING else best
    if best is None:
        raise NotAvailableError(
            "No closed form applies: whichever patterns without a row at the level "
            f"{show(level)} are held at a risk of 1, the point is invalid or is no maximum."
        )
    return best


def _invalid(log_risk: float) -> str:
    with np.errstate(over="ignore"):
        return (
            f"This is not the maximum: it gives a probability of {np.exp(log_risk):.6g}. The "
            "maximum is on the boundary, and has no closed form."
        )


def _infinite(level: object) -> str:
    return (
        "The estimate is infinite: the likelihood rises for ever as some covariate pattern's risk "
        f"of a level before {show(level)} goes to 0."
    )


def _choices(
    design: Floats, free: Ints, total: Floats, rounding: float, level: object
) -> Iterator[Ints]:
    """The sets of patterns that complete `free` to a basis, with no negative multiplier."""
    n_patterns, size = design.shape
    rows = f"a row at the level {show(level)}"
    if len(free) > size:
        raise NotAvailableError(
            f"No closed form applies: it rests on exactly {counted(size, 'covariate pattern')}, "
            f"one for each coefficient, among which must be all that have {rows}. Here "
            f"{len(free):,} of {n_patterns:,} have one."
        )
    _, lengths, directions = np.linalg.svd(design[free])
    if lengths.min() <= _ROUNDING * lengths.max():
        raise NotAvailableError(
            f"No closed form applies: the {len(free):,} covariate patterns with {rows} are "
            "linearly dependent."
        )
    others, wanted = np.setdiff1d(np.arange(n_patterns), free, True), size - len(free)
    if not wanted:
        yield others[:0]
        return
    if comb(len(others), wanted) > MOST_CHOICES:
        raise NotAvailableError(
            f"No closed form was sought: {wanted:,} of the {len(others):,} covariate patterns "
            f"without {rows} must be held at a risk of 1, and at most {MOST_CHOICES:,} such "
            "choices are tried."
        )
    # Only the directions that `free` leaves open bear on the multipliers, so each trial is small.
    open_directions = directions[len(free) :].T
    projected, gradient = design @ open_directions, total @ open_directions
    for choice in combinations(others, wanted):
        square = projected[held := np.array(choice)]
        invertible = np.linalg.svd(square, compute_uv=False).min() > _SINGULAR
        if invertible and np.linalg.solve(square.T, gradient).min() >= -rounding:
            yield held
