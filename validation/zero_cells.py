"""How often a table with empty cells has its maximum on the boundary: Tables 7 and 8."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import lcpm_py as lp
from lcpm_py.replication import (
    EXACT,
    FOUR_GROUPS,
    MIRROR_IMAGE,
    TWO_GROUPS,
    fit_table,
    grids,
    replicate,
    two_group_tables,
    with_counts,
)
from validation.checks import Check, at_most, equal, explained
from validation.effort import Effort
from validation.problems import Array, from_counts

AS_IN_R: dict[str, Any] = {"constraints": "observed", "nonpositive_cuts": True}


def run(effort: Effort) -> Iterator[Check]:
    table_7 = [g._replace(tables=effort.thinned(g.tables)) for g in grids() if "Table 7" in g.title]
    table_8 = [grid for grid in grids() if "Table 8" in grid.title][:: 5 if effort.quick else 1]
    for one in replicate([*table_7, *table_8], effort.jobs):
        yield equal(f"{one.title}: of {one.tables:,}", one.expected, one.on_boundary)
        if one.closed_forms:
            yield at_most(f"  {one.closed_forms:,} in closed form", EXACT, one.largest_difference)
    yield from _first_group_at_lowest_level(effort)
    template = fit_table(FOUR_GROUPS, np.ones((4, 3)))
    fits = [(with_counts(template, counts), counts) for counts in table_8[0].tables]
    errors = [fit.params - _equations_8_to_11(n) for fit, n in fits if fit.status == "interior"]
    title = f"Table 8, n13 = 0: {len(errors)} against equations 8 to 11"
    yield at_most(title, EXACT, np.abs(errors).max())


def _first_group_at_lowest_level(effort: Effort) -> list[Check]:
    tables, mirrored = (effort.thinned(two_group_tables(empty)) for empty in ("12 13", "22 23"))
    template = fit_table(TWO_GROUPS, np.ones((2, 3)))
    fits = [with_counts(template, counts) for counts in tables]
    flags = [fit.boundary.on_boundary for fit in fits]
    r_flag = partial(_flagged_by_r, fit_table(TWO_GROUPS, np.ones((2, 3)), **AS_IN_R))
    # The top piece is saturated, so the first group's fitted P(Y <= 2) is its observed one: 1.
    last_cuts = [fit.params.iloc[1] for fit in fits]
    return explained(
        [equal("Table 7, n12 = n13 = 0, as printed: %", 0, _percent(flags))],
        MIRROR_IMAGE,
        [
            at_most("largest |log P(Y <= 2)| in the first group", EXACT, np.abs(last_cuts).max()),
            equal("R's constraints and flag, this row: %", 0, _percent(effort.map(r_flag, tables))),
            equal("the same, n22 = n23 = 0: %", 100, _percent(effort.map(r_flag, mirrored))),
        ],
    )


def _equations_8_to_11(counts: Array) -> Array:
    below = counts[:, :2].sum(axis=1)
    carried = below[1:] + below[0] * np.array([1, 1, -1])
    x_only, z_only, both = np.log(carried / (carried + counts[1:, 2]))
    last_cut = x_only + z_only - both
    step = np.log(below.sum() / counts[:, 0].sum())
    return np.array([last_cut - step, last_cut, both - z_only, both - x_only])


def _percent(flags: list[bool]) -> float:
    return 100 * sum(flags) / len(flags)


def _flagged_by_r(template: lp.Result, counts: Array) -> bool:
    """Whether P(Y <= own level) exceeds 0.9999 for a row below the top level."""
    problem, params = from_counts(TWO_GROUPS, counts), with_counts(template, counts).params
    own = problem.upper[problem.level < problem.n_cuts] @ np.append(params, 1.0)
    return bool(np.exp(own.max()) > 0.9999)
