"""Theorem 2 of Singh and Fick (2020). It shares no code with the solver, which it checks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.messages import spell_call

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """The stationary point of a PPM's likelihood.

    Attributes
    ----------
    params : Series
        NaN where the expression takes the logarithm of a negative number.
    case : int
        1 if every pattern has the top level; 2 if as many have it as there are coefficients.
    feasible : bool
        Whether the point is in the parameter space, and so is the maximum.
    reason : str
        The same in words.
    """

    params: pd.Series
    case: int
    feasible: bool
    reason: str


def theorem_two(patterns: Floats, counts: Floats, names: pd.Index) -> ClosedForm:
    """The closed-form estimate of a PPM from its table of counts.

    `patterns` has shape (patterns, covariates) and distinct rows. `counts` has shape (patterns,
    levels).
    """
    # Measured from the first pattern, a covariate such as a year costs no accuracy.
    origin = patterns[0]
    spans = np.abs(patterns - origin).max(axis=0)
    design = np.column_stack((np.ones(len(patterns)), (patterns - origin) / spans))
    at_top = counts[:, -1] > 0
    square = design[at_top]
    _require_invertible(square, len(design))
    below = counts[:, :-1].sum(axis=1)
    # Patterns without the top level hand their counts on to those that have it.
    carried = below[at_top] + np.linalg.solve(square.T, design[~at_top].T @ below[~at_top])
    carried[np.abs(carried) <= _ROUNDING * below.sum()] = 0.0
    with np.errstate(all="ignore"):
        log_risks = -np.log1p(counts[at_top, -1] / carried)
    defined = bool(np.isfinite(log_risks).all())
    solution = np.linalg.solve(square, log_risks) if defined else np.full(len(square), np.nan)
    slopes = solution[1:] / spans
    totals = counts[:, :-1].sum(axis=0).cumsum()
    cuts = solution[0] - origin @ slopes + np.log(totals / totals[-1])
    highest = float((design @ solution).max())
    feasible = defined and highest <= _ROUNDING
    if feasible:
        reason = "The expression lies in the parameter space, so it is the maximum."
    elif defined:
        reason = f"It gives a probability of {np.exp(highest):.6g}; the maximum is on the boundary."
    else:
        reason = (
            "The likelihood has no stationary point; the maximum is on the boundary or infinite."
        )
    params = pd.Series(np.concatenate((cuts, slopes)), names)
    return ClosedForm(params, 1 if at_top.all() else 2, feasible, reason)


def _require_invertible(square: Floats, n_patterns: int) -> None:
    found, needed = square.shape
    if found != needed:
        raise NotAvailableError(
            f"No closed form applies: it needs exactly {needed} covariate patterns with a row at "
            f"the top level (one more than the slopes), and {found:,} of {n_patterns:,} have one. "
            f"Use {spell_call('ppm')}."
        )
    if np.linalg.matrix_rank(square) < needed:
        raise NotAvailableError(
            f"No closed form applies: the {needed} covariate patterns with a row at the top level "
            f"are linearly dependent. Use {spell_call('ppm')}."
        )
