"""How often a table with empty cells has its maximum on the boundary: Tables 7 and 8."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

import lcpm_py as lp
from validation import refit
from validation.checks import Check, at_most, equal, explained
from validation.effort import Effort
from validation.paper_tables import AS_IN_R, EXACT, FOUR_GROUPS, TWO_GROUPS, fit_table
from validation.problems import Array, from_counts

# The empty cells, as group and level, then the printed percentage or count.
_TABLE_7 = {"11": 0, "12": 0, "13": 100, "21": 0, "22": 0, "23": 100, "22 23": 100}
_TABLE_8 = {
    "13": 362,
    "23": 415,
    "33": 415,
    "13 23": 512,
    "13 33": 512,
    "23 33": 320,
    "13 23 33": 512,
    "": 0,
}


def run(effort: Effort) -> Iterator[Check]:
    template = fit_table(TWO_GROUPS, np.ones((2, 3)))
    for empty, printed in _TABLE_7.items():
        tables = effort.thinned(_two_group_tables(empty))
        flags = effort.map(partial(_on_boundary, template), tables)
        yield equal(f"Table 7, {_label(empty)}: % of {len(flags):,}", printed, _percent(flags))
    yield from _first_group_at_lowest_level(effort, template)
    yield from _table_8(effort)


def _first_group_at_lowest_level(effort: Effort, template: lp.Result) -> list[Check]:
    tables, mirrored = (effort.thinned(_two_group_tables(empty)) for empty in ("12 13", "22 23"))
    flags = effort.map(partial(_on_boundary, template), tables)
    r_flag = partial(_flagged_by_r, fit_table(TWO_GROUPS, np.ones((2, 3)), **AS_IN_R))
    fits = effort.map(partial(_params, template), tables)
    # The top piece is saturated, so the first group's fitted P(Y <= 2) is its observed one: 1.
    last_cuts = np.array(fits)[:, 1]
    return explained(
        [equal(f"Table 7, {_label('12 13')}: % of {len(flags):,}", 0, _percent(flags))],
        "Swapping the groups turns this row into n22 = n23 = 0, so the two must agree. R's flag "
        "reads only the cut of an observed level, and its constraints depend on which group is 0.",
        [
            at_most("largest |log P(Y <= 2)| in the first group", EXACT, np.abs(last_cuts).max()),
            equal("R's constraints and flag, this row: %", 0, _percent(effort.map(r_flag, tables))),
            equal("the same, n22 = n23 = 0: %", 100, _percent(effort.map(r_flag, mirrored))),
        ],
    )


def _table_8(effort: Effort) -> Iterator[Check]:
    template = fit_table(FOUR_GROUPS, np.ones((4, 3)))
    for empty, printed in list(_TABLE_8.items())[:: 5 if effort.quick else 1]:
        tables = _tables([[(10, 100), (10, 100), (100,)]] * 3 + [[(10, 100)] * 3], empty)
        flags = np.array(effort.map(partial(_on_boundary, template), tables))
        yield equal(f"Table 8, {_label(empty)}: of {len(flags)}", printed, int(flags.sum()))
        if empty == "13":
            interior = tables[~flags]
            found = np.array(effort.map(partial(_params, template), interior))
            error = np.abs(found - [_equations_8_to_11(counts) for counts in interior]).max()
            yield at_most(f"  the other {len(interior)} against equations 8 to 11", EXACT, error)


def _equations_8_to_11(counts: Array) -> Array:
    below = counts[:, :2].sum(axis=1)
    carried = below[1:] + below[0] * np.array([1, 1, -1])
    x_only, z_only, both = np.log(carried / (carried + counts[1:, 2]))
    last_cut = x_only + z_only - both
    step = np.log(below.sum() / counts[:, 0].sum())
    return np.array([last_cut - step, last_cut, both - z_only, both - x_only])


def _two_group_tables(empty: str) -> Array:
    return _tables([[(1, 2, 5, 10, 100)] * 3] * 2, empty)


def _tables(choices: list[list[tuple[int, ...]]], empty: str) -> Array:
    cells = [
        (0,) if f"{group}{level}" in empty.split() else values
        for group, row in enumerate(choices, 1)
        for level, values in enumerate(row, 1)
    ]
    return np.reshape(list(product(*cells)), (-1, len(choices), 3))


def _label(empty: str) -> str:
    return " = ".join([*(f"n{cell}" for cell in empty.split()), "0"]) if empty else "no empty cell"


def _percent(flags: list[bool]) -> float:
    return 100 * sum(flags) / len(flags)


def _on_boundary(template: lp.Result, counts: Array) -> bool:
    return refit.with_counts(template, counts).boundary.on_boundary


def _params(template: lp.Result, counts: Array) -> Array:
    return refit.with_counts(template, counts).params.to_numpy()


def _flagged_by_r(template: lp.Result, counts: Array) -> bool:
    """Whether P(Y <= own level) exceeds 0.9999 for a row below the top level."""
    problem = from_counts(TWO_GROUPS, counts)
    own = problem.upper[problem.level < problem.n_cuts] @ np.append(_params(template, counts), 1.0)
    return bool(np.exp(own.max()) > 0.9999)
