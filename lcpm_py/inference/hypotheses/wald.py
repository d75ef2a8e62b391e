"""Wald tests of L b = c, given as a matrix or in words."""

import re
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.errors import InputError
from lcpm_py.estimation.parameter_map import ParameterMap
from lcpm_py.formula.evaluation import plain_message
from lcpm_py.formula.formulaic_api import linear_equations
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.hypotheses.record import HypothesisTest, chi_square_test, quadratic_form
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import listing, show

FEWER_TERMS = "Test fewer terms, or merge sparse levels."


def joint_test(
    estimates: Estimates,
    constants: Floats | float,
    remedy: str,
    name: str = "Wald test",
    fits: tuple[Maximum, ...] = (),
) -> HypothesisTest:
    """The Wald test that the estimates equal the constants; `remedy` is for when it fails."""
    statistic = quadratic_form(estimates.values - constants, estimates.covariance, remedy)
    return chi_square_test(name, statistic, len(estimates.values), estimates.joint_df, fits)


def restrictions(parameters: ParameterMap, hypothesis: Any, value: Any) -> tuple[Floats, Floats]:
    """The hypothesis as L and c of L @ params = c, with redundant rows removed."""
    if isinstance(hypothesis, list | tuple) and all(isinstance(part, str) for part in hypothesis):
        hypothesis = ", ".join(hypothesis)
    if isinstance(hypothesis, str) and hypothesis.strip():
        matrix, constants = _parse(hypothesis, parameters)
    else:
        matrix = _numbers(_aligned(hypothesis, parameters), "hypothesis", 2)
        constants = np.zeros(len(matrix))
    if matrix.ndim != 2 or matrix.shape[1] != len(parameters.names) or not matrix.any():
        raise InputError(
            f"The hypothesis has the shape {matrix.shape}, or is all zero. Give one column for "
            f"each of {listing(parameters.names, 30)}."
        )
    rows = hypothesis.index if isinstance(hypothesis, pd.DataFrame) else pd.RangeIndex(len(matrix))
    if isinstance(value, pd.Series) and not value.index.equals(rows):
        raise InputError("`value` is matched by position, not by label. Pass a list, in order.")
    if value is not None:
        given = _numbers(value, "value", 1)
        if given.shape not in ((1,), (len(matrix),)):
            raise InputError(f"`value` has {given.size} entries. Give one, or {len(matrix)}.")
        constants = constants + given
    involved = np.flatnonzero(matrix.any(axis=0))
    return _independent(matrix, matrix[:, involved] @ parameters.functions(involved), constants)


def _aligned(hypothesis: Any, parameters: ParameterMap) -> Any:
    """A weight for every parameter, from a frame that names some of them; the rest get zero."""
    if isinstance(hypothesis, dict | pd.Series):
        hypothesis = pd.Series(hypothesis).to_frame().T
    if not isinstance(hypothesis, pd.DataFrame) or isinstance(hypothesis.columns, pd.RangeIndex):
        return hypothesis
    parameters.positions(hypothesis.columns.tolist())
    return hypothesis.reindex(columns=parameters.names, fill_value=0)


def _numbers(given: Any, option: str, n_axes: int) -> Floats:
    with suppress(TypeError, ValueError):
        values = np.array(given, dtype=float, ndmin=n_axes)
        if np.isfinite(values).all():
            return values
    raise InputError(f"{option}={show(given)} is not an array of finite numbers. Correct it.")


def _independent(matrix: Floats, functions: Floats, constants: Floats) -> tuple[Floats, Floats]:
    """The same hypothesis without redundant rows."""
    lengths = np.maximum(np.linalg.norm(functions, axis=1), 1e-300)
    functions, constants = functions / lengths[:, None], constants / lengths
    left, sizes, _ = np.linalg.svd(functions, full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    projected = left[:, kept].T @ constants
    if not np.allclose(left[:, kept] @ projected, constants, rtol=1e-8, atol=1e-12):
        raise InputError("The restrictions contradict each other. Remove one of them.")
    return (left[:, kept] / sizes[kept]).T @ (matrix / lengths[:, None]), projected / sizes[kept]


def _groups(parameters: ParameterMap) -> dict[str, list[int]]:
    """The parameters that each name of a parameter, column or term stands for."""
    groups: dict[str, list[int]] = {}
    for slope in parameters.slopes:
        for name in {slope.term, slope.column}:
            groups.setdefault(name, []).append(slope.position)
    return groups | {name: [k] for k, name in enumerate(parameters.names)}


def _parse(text: str, parameters: ParameterMap) -> tuple[Floats, Floats]:
    """L and c from equations in words. Names are replaced first, as formulaic cannot read them."""
    groups = {name: group for name, group in _groups(parameters).items() if name in text}
    names = "|".join(map(re.escape, sorted(groups, key=len, reverse=True))) or "(?!)"
    coded = re.sub(
        rf"(?<![\w.])`?({names})`?(?![\w.\[])",
        lambda match: "&".join(f"_p{k}" for k in groups[match[1]]),
        text,
    )
    # formulaic reads no exponent notation.
    coded = re.sub(
        r"(?<![\w.])(\d+\.?\d*|\.\d+)[eE][-+]?\d+", lambda match: f"{Decimal(match[0]):f}", coded
    )
    clauses = [equation for clause in coded.split(",") for equation in _equations(clause)]
    codes = [f"_p{k}" for k in range(len(parameters.names))]
    try:
        return linear_equations(", ".join(clauses), codes)
    except Exception as error:
        problem = re.sub(r"_p(\d+)", lambda k: parameters.names[int(k[1])], plain_message(error))
        raise InputError(
            f"The hypothesis {show(text)} cannot be read ({problem}). Write linear equations such "
            f"as 'a = 0, b - 2*c = 1' in the names {listing(parameters.names, 30)}."
        ) from error


def _equations(clause: str) -> list[str]:
    """The single equations in a clause. There are two in a = b = c, or in a term of two slopes."""
    whole_term = re.fullmatch(r"\s*(_p\d+(?:&_p\d+)+)\s*(=[^_]*)?", clause)
    if whole_term:
        names, value = whole_term[1].split("&"), whole_term[2] or ""
        return [equation for name in names for equation in _equations(name + value)]
    # Without brackets, formulaic reads "= -1" as the operator "=-".
    sides = [f"({side})" for side in clause.split("=")]
    return [f"{left} = {right}" for left, right in pairwise(sides)] or sides
