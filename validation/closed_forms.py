"""The solver against the paper's closed forms: example 4.1, Tables 1 and A1, and Table 9."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

import lcpm_py as lp
from lcpm_py.solver.closed_form import theorem_two
from validation import refit
from validation.checks import PAPER_SOLVER_ERROR, Check, at_most, column, reported
from validation.effort import Effort
from validation.paper_tables import EXACT, FOUR_GROUPS, TWO_GROUPS, fit_table, table_frame
from validation.problems import Array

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


def _example_4_1(effort: Effort) -> Iterator[Check]:
    tables = effort.thinned(np.reshape(list(product((1, 2, 5, 10, 100), repeat=6)), (-1, 2, 3)))
    template = fit_table(TWO_GROUPS, np.ones((2, 3)))
    exact = np.array([_equations_5_to_7(counts) for counts in tables])
    yield reported("example 4.1: tables", f"{len(tables):,}")
    for route, split in (("default route", True), ("general barrier path", False)):
        found, seconds = zip(*effort.map(partial(_timed, template, split), tables), strict=True)
        yield at_most(f"{route}: largest difference", EXACT, np.abs(found - exact).max())
        yield reported(f"{route}: median time of a refit", f"{1e3 * np.median(seconds):.2f} ms")
    names = template.params.index
    theorem = [theorem_two(TWO_GROUPS, counts, names).params.to_numpy() for counts in tables]
    yield at_most("closed_form: largest difference", EXACT, np.abs(theorem - exact).max())


def _equations_5_to_7(counts: Array) -> Array:
    log_risks = np.log(counts[:, :2].sum(axis=1) / counts.sum(axis=1))
    step = np.log(counts[:, :2].sum() / counts[:, 0].sum())
    return np.array([log_risks[0] - step, log_risks[0], log_risks[1] - log_risks[0]])


def _timed(template: lp.Result, split: bool, counts: Array) -> tuple[Array, float]:
    started = time.perf_counter()
    fit = refit.with_counts(template, counts, split)
    return fit._fit.values, time.perf_counter() - started


def _printed_row(title: str, patterns: Array, cells: str, formula: str, ppm: str) -> list[Check]:
    counts = np.array(cells.split(), dtype=float).reshape(-1, 3)
    names = ("alpha1", "alpha2", "beta1", "beta2")[: 2 + patterns.shape[1]]
    closed = lp.closed_form(*table_frame(patterns, counts)).params
    fitted = fit_table(patterns, counts).params
    return [
        *column(f"{title} CFE", names, formula, closed),
        *column(f"{title} ppm", names, ppm, fitted, PAPER_SOLVER_ERROR),
    ]
