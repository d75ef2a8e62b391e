"""The simulations of Singh and Fick (2020), repeated: section 4.1, and Tables 7 and 8.

Each fits every table of a grid of counts. The paper's formulas and figures say what must come out.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.api.models import ppm
from lcpm_py.api.result import Result
from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.maximum.certified import maximise
from lcpm_py.parallel import workers
from lcpm_py.solver.closed_form import theorem_two

EXACT = 1e-10
TWO_GROUPS = np.array([[0.0], [1.0]])
FOUR_GROUPS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
# By the empty cells, as group and level: the percentage, and the count of 512, on the boundary.
TABLE_7 = {"11": 0, "12": 0, "13": 100, "21": 0, "22": 0, "23": 100, "12 13": 100, "22 23": 100}
TABLE_8 = {"13": 362, "23": 415, "33": 415, "13 23": 512, "13 33": 512, "23 33": 320}
TABLE_8 |= {"13 23 33": 512, "": 0}
MIRROR_IMAGE = (
    "For n12 = n13 = 0 the paper prints 0%, since R's flag reads only the cut of an observed "
    "level. Swapping the groups turns those tables into n22 = n23 = 0, so 100% is expected here."
)


class TableGrid(NamedTuple):
    """Tables of counts with the same covariate patterns; shape (tables, patterns, levels)."""

    title: str
    patterns: Floats
    tables: Floats
    share_on_boundary: float  # as the paper has it


class Replication(NamedTuple):
    """What the solver made of a grid, beside the paper's figure and the closed forms."""

    title: str
    tables: int
    on_boundary: int
    expected: int
    closed_forms: int  # how many of the tables have one, and a unique maximum
    largest_difference: float

    @property
    def agrees(self) -> bool:
        return self.on_boundary == self.expected and self.largest_difference <= EXACT


def grids() -> list[TableGrid]:
    four = [[(10, 100), (10, 100), (100,)]] * 3 + [[(10, 100)] * 3]
    every = [TableGrid("Section 4.1", TWO_GROUPS, two_group_tables(""), 0)]
    for empty, percent in TABLE_7.items():
        tables = two_group_tables(empty)
        every.append(TableGrid(f"Table 7, {_named(empty)}", TWO_GROUPS, tables, percent / 100))
    for empty, count in TABLE_8.items():
        tables = _tables(four, empty)
        every.append(TableGrid(f"Table 8, {_named(empty)}", FOUR_GROUPS, tables, count / 512))
    return every


def replicate(chosen: Sequence[TableGrid], n_jobs: int, by_piece: bool = True) -> list[Replication]:
    """Fit every table. `by_piece=False` solves each jointly, and so with no closed-form step."""
    templates = {len(p): fit_table(p, np.ones((len(p), 3))) for p in (TWO_GROUPS, FOUR_GROUPS)}
    tables = [counts for grid in chosen for counts in grid.tables]
    outcomes = workers.run(partial(_compare, templates, by_piece), tables, n_jobs, None, "Tables")
    ends = np.cumsum([len(grid.tables) for grid in chosen])
    by_grid = np.split(np.transpose(outcomes), ends, axis=-1)
    return [
        Replication(
            title=grid.title,
            tables=len(grid.tables),
            on_boundary=int(on_boundary.sum()),
            expected=round(grid.share_on_boundary * len(grid.tables)),
            closed_forms=int(compared.sum()),
            largest_difference=float(differences.max()),
        )
        for grid, (on_boundary, compared, differences) in zip(chosen, by_grid, strict=False)
    ]


def two_group_tables(empty: str) -> Floats:
    return _tables([[(1, 2, 5, 10, 100)] * 3] * 2, empty)


def equations_5_to_7(counts: Floats) -> Floats:
    """The paper's estimates for two groups and three levels."""
    log_risks = np.log(counts[:, :2].sum(axis=1) / counts.sum(axis=1))
    step = np.log(counts[:, :2].sum() / counts[:, 0].sum())
    return np.array([log_risks[0] - step, log_risks[0], log_risks[1] - log_risks[0]])


def table_frame(patterns: Floats, counts: Floats) -> tuple[str, pd.DataFrame]:
    names = ["x", "z"][: patterns.shape[1]]
    frame = pd.DataFrame(np.hstack((counts, patterns)), columns=["n1", "n2", "n3", *names])
    return "n1 + n2 + n3 ~ " + " + ".join(names), frame


def fit_table(patterns: Floats, counts: Floats, **options: Any) -> Result:
    return ppm(*table_frame(patterns, counts), **options)


def with_counts(template: Result, counts: Floats, by_piece: bool = True) -> Result:
    """A fit to a table with no empty cell, redone on `counts` without reading the formula again."""
    fit, data = template._fit, template._fit.data
    weights = counts[data.frame_rows, data.sample.level].astype(float)
    rows = np.flatnonzero(weights)
    sample = data.sample.take(rows, weights[rows])
    maximum = maximise(fit.maximum.model.on(sample), by_piece=by_piece)
    data = replace(data, sample=sample, source=data.frame_rows[rows])
    return Result(replace(fit, data=data, maximum=maximum, profiled={}))


def _compare(
    templates: dict[int, Result], by_piece: bool, counts: Floats
) -> tuple[bool, bool, float]:
    """Whether a table's fit is on the boundary, whether it has a closed form, and how far off."""
    fit = with_counts(templates[len(counts)], counts, by_piece)._fit
    on_boundary, exact = fit.boundary.on_boundary, None
    if len(counts) == len(TWO_GROUPS):
        exact = equations_5_to_7(counts)
    elif fit.maximum.plateau is None:  # Of several maxima, the two routes may find different ones.
        with suppress(NotAvailableError):
            closed = theorem_two(FOUR_GROUPS, counts, fit.parameters.names)
            exact = closed.params.to_numpy() if closed.feasible else None
    if exact is None:
        return on_boundary, False, 0.0
    return on_boundary, True, float(np.abs(fit.values - exact).max())


def _tables(choices: list[list[Any]], empty: str) -> Floats:
    cells = [
        (0,) if f"{group}{level}" in empty.split() else values
        for group, row in enumerate(choices, 1)
        for level, values in enumerate(row, 1)
    ]
    return np.reshape(list(product(*cells)), (-1, len(choices), 3)).astype(float)


def _named(empty: str) -> str:
    return " = ".join([*(f"n{cell}" for cell in empty.split()), "0"]) if empty else "no empty cell"
