"""The solver against closed forms: example 4.1, Tables 1, A1 and 9, and random sparse tables."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

import lcpm_py as lp
from lcpm_py.estimation.verification import TrialPoint
from lcpm_py.replication import (
    EXACT,
    FOUR_GROUPS,
    TWO_GROUPS,
    equations_5_to_7,
    fit_table,
    grids,
    replicate,
    table_frame,
)
from lcpm_py.solver.closed_form import theorem_two
from validation.checks import PAPER_SOLVER_ERROR, Check, at_most, column, equal, reported
from validation.effort import Effort, generator
from validation.problems import Array

_STREAM = 40
_MODELS = {"PPM": None, "LCPM": "~ .", "partial": "~ z", "log-binomial": None}
# Counts, then the printed closed form and R's ppm. Table A1 repeats the rows marked so.
_TABLE_1 = (
    ("1", "1 1 1 1 1 1", "-1.09861 -0.40547 0", "-1.09861 -0.40546 -6.58e-07"),
    ("1, A1", "1 1 1 1 2 10", "-1.32176 -0.40547 -1.06087", "-1.32175 -0.40546 -1.06087"),
    ("1, A1", "1 1 5 2 2 100", "-1.94591 -1.25276 -2.00533", "-1.94591 -1.25276 -2.00533"),
    ("1, A1", "1 1 2 5 10 100", "-1.73460 -0.69315 -1.34373", "-1.73460 -0.69314 -1.34374"),
    ("1, A1", "1 1 1 10 10 100", "-1.09861 -0.40547 -1.38629", "-1.09861 -0.40547 -1.38629"),
    ("1, A1", "1 1 5 100 100 10", "-1.94591 -1.25276 1.20397", "-1.94591 -1.25276 1.20397"),
    ("1", "1 5 100 1 5 100", "-4.66344 -2.87168 0", "-4.66344 -2.87168 2.94e-07"),
    ("1, A1", "100 1 5 10 2 100", "-0.07523 -0.04832 -2.18527", "-0.07523 -0.04832 -2.18527"),
    ("1, A1", "100 100 100 100 100 100", "-1.09861 -0.40547 0", "-1.09861 -0.40547 6.19e-08"),
)
_TABLE_9 = (
    (
        "100 10 0 100 100 100 100 100 100 100 100 10",
        "-1.02761 -0.45381 0.17422 0.17422",
        "-1.02761 -0.45381 0.17423 0.17423",
    ),
    (
        "10 10 0 10 10 100 10 100 100 10 100 10",
        "-3.58975 -1.71795 0.46518 1.14740",
        "-3.58975 -1.71795 0.46519 1.14740",
    ),
    (
        "10 10 0 10 10 100 100 100 100 100 100 100",
        "-1.87877 -1.18562 -0.06714 0.81093",
        "-1.87877 -1.18562 -0.06714 0.81093",
    ),
    (
        "10 100 0 10 10 100 10 10 100 100 100 10",
        "-2.02613 -1.03573 0.46518 0.46518",
        "-2.02613 -1.03573 0.46518 0.46518",
    ),
)


def run(effort: Effort) -> Iterator[Check]:
    yield from _example_4_1(effort)
    for tables, *row in _TABLE_1:
        yield from _printed_row(f"Table {tables} ({row[0]})", TWO_GROUPS, *row)
    for number, row in enumerate(_TABLE_9, 1):
        yield from _printed_row(f"Table 9, data set {number},", FOUR_GROUPS, *row)


def run_sparse(effort: Effort) -> Iterator[Check]:
    outcomes = pd.DataFrame(effort.map(sparse_table, range(80 if effort.quick else 8_000)))
    for model, fits in outcomes.groupby("model", sort=False):
        for status, count in sorted(Counter(fits["status"]).items()):
            answered = fits.loc[fits["status"] == status, "answer"].notna().sum()
            yield reported(f"{model}, {status}: in closed form", f"{answered:,} of {count:,}")
    infinite = outcomes["answer"] == "infinite"
    wrong = outcomes["answer"].notna() & (infinite != (outcomes["status"] == "infinite"))
    yield equal("wrongly called finite or infinite", 0, int(wrong.sum()))
    for measure in ("estimates", "log-likelihood", "standard errors"):
        yield at_most(f"largest difference in {measure}", 1e-8, outcomes[measure].max())


def sparse_table(number: int) -> dict[str, object]:
    """The closed form beside the solver, on a small table of which about 40% is empty."""
    rng, model = generator(_STREAM, number), list(_MODELS)[number % len(_MODELS)]
    shape = rng.integers(3, 7), 2 if model == "log-binomial" else rng.integers(3, 5)
    counts = np.zeros(shape)
    while not (counts.any(axis=0).all() and counts.any(axis=1).all()):
        counts = rng.integers(1, 12, shape) * (rng.random(shape) > 0.4)
    frame = pd.DataFrame(counts).add_prefix("n")
    terms = "x + z" if model == "partial" or rng.random() < 0.5 else "x"
    formula = f"{' + '.join(frame)} ~ {terms}"
    frame = frame.assign(x=rng.permutation(shape[0]) // 2 + rng.integers(2), z=frame.index % 2)
    fit = lp.ppm(formula, frame, nonparallel=_MODELS[model])
    outcome: dict[str, object] = {"model": model, "status": str(fit.status), "answer": None}
    try:
        closed = lp.closed_form(formula, frame, nonparallel=_MODELS[model])
    except lp.NotAvailableError:
        return outcome
    if not closed.feasible:
        infinite = closed.reason.startswith("The estimate is infinite")
        return outcome | {"answer": "infinite" if infinite else None}
    return outcome | {
        "answer": "maximum",
        "estimates": (closed.params - fit.params).drop(fit.ranges.index).abs().max(),
        "log-likelihood": abs(TrialPoint(fit._fit, closed.params.to_numpy()).llf - fit.llf),
        "standard errors": (closed.bse / fit.bse - 1).abs().max(),
    }


def _example_4_1(effort: Effort) -> Iterator[Check]:
    grid = grids()[0]
    grid = grid._replace(tables=effort.thinned(grid.tables))
    yield reported("example 4.1: tables", f"{len(grid.tables):,}")
    for route, by_piece in (("default route", True), ("general barrier path", False)):
        (outcome,) = replicate([grid], effort.jobs, by_piece)
        yield at_most(f"{route}: largest difference", EXACT, outcome.largest_difference)
    names = pd.RangeIndex(3)
    errors = [theorem_two(TWO_GROUPS, n, names).params - equations_5_to_7(n) for n in grid.tables]
    yield at_most("closed_form: largest difference", EXACT, np.abs(errors).max())


def _printed_row(title: str, patterns: Array, cells: str, formula: str, ppm: str) -> list[Check]:
    counts = np.array(cells.split(), dtype=float).reshape(-1, 3)
    names = ("alpha1", "alpha2", "beta1", "beta2")[: 2 + patterns.shape[1]]
    closed = lp.closed_form(*table_frame(patterns, counts)).params
    fitted = fit_table(patterns, counts).params
    return [
        *column(f"{title} CFE", names, formula, closed),
        *column(f"{title} ppm", names, ppm, fitted, PAPER_SOLVER_ERROR),
    ]
