"""The slopes without each row."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.errors import ConvergenceError, NotAvailableError
from lcpm_py.inference.coefficients.profile_problem import within_top_piece
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.information import bread
from lcpm_py.inference.variance.sandwich import scores
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.maximum.certified import maximise
from lcpm_py.messages import spell
from lcpm_py.model.curvature import dense
from lcpm_py.parallel import workers

# An exact refit costs as much as the fit, so about 100 are made: of every row in a small sample,
# and otherwise of 25 rows of each kind that could matter.
_ALL_EXACT = 100
_MOST_EXACT = 25


def deletions(fit: Fit, n_jobs: int | None, progress: bool | None) -> pd.DataFrame:
    """The frame of `slopes_without_rows`, with the refitted rows' labels in `.attrs`."""
    table, exact = slopes_without_rows(fit, n_jobs, progress)
    table.attrs["exact"] = table.index[exact].tolist()
    return table


def slopes_without_rows(
    fit: Fit, n_jobs: int | None, progress: bool | None
) -> tuple[pd.DataFrame, Mask]:
    """The slopes without each row, and which rows were refitted and not found by a Newton step."""
    fit.require_no_random_intercept(
        "Deleting one row at a time",
        f"Use {spell('random_effects')} to see which clusters stand out.",
    )
    names = coefficient_names(fit)
    if not names:
        raise NotAvailableError("The model has no slope for a row to move. Add a term.")
    positions = fit.parameters.positions(names)
    changes = _one_step_changes(fit, positions)
    values, exact = fit.values[positions] + changes, _rows_that_could_matter(fit, changes)
    work = partial(values_without, fit, positions=positions)
    values[exact] = workers.run(work, exact.tolist(), n_jobs, progress, "Deleting rows")
    return pd.DataFrame(values, fit.data.labels, names), np.isin(np.arange(len(values)), exact)


def values_without(fit: Fit, row: int, positions: Ints | list[int]) -> Floats:
    """Some parameters, refitted exactly without one row; NaN if the rest do not determine one."""
    sample, maximum = fit.data.sample, fit.maximum
    functions = fit.parameters.functions(np.asarray(positions))
    if (quick := _approximately(fit, row, functions)) is not None:
        return quick
    kept = np.flatnonzero(fit.data.frame_rows != row)
    smaller = sample.take(kept, sample.weight[kept])
    try:
        if smaller.level_totals.all():
            start = None if maximum.limit else maximum.theta
            refitted = maximise(maximum.model.on(smaller), start, near=start is not None)
            return refitted.unique_values(functions)
    except ConvergenceError:
        pass
    return np.full(len(functions), np.nan)


def _approximately(fit: Fit, row: int, functions: Floats) -> Floats | None:
    """The refit without one row, from a large fit's condensed likelihood; None if it has none."""
    maximum, sample = fit.maximum, fit.data.sample
    in_top = [within_top_piece(maximum, function) for function in functions]
    applies = fit.data.source is None and all(one is not None for one in in_top)
    if not (applies and maximum.condensed_top):
        return None
    smaller = maximum.condensed_top.without(sample, row)
    theta = smaller and smaller.minimum(sample.total)
    return None if theta is None else np.array(in_top) @ theta


def _one_step_changes(fit: Fit, positions: Ints) -> Floats:
    """The change in the parameters without each row, by one Newton step; (rows, parameters)."""
    maximum, data = fit.maximum, fit.data
    maximum = replace(maximum, hessian=dense(maximum.hessian))
    root = bread(maximum, CovarianceSpec(), on_face=True).root
    steps = fit.parameters.functions(positions) @ root @ root.T @ scores(maximum)
    steps *= data.sample.weight
    return -np.array([np.bincount(data.frame_rows, step) for step in steps]).T


def _rows_that_could_matter(fit: Fit, changes: Floats) -> Ints:
    """The rows to refit exactly: on the boundary, of highest risk, or with the largest change."""
    if len(changes) <= _ALL_EXACT:
        return np.arange(len(changes))
    spread = np.sqrt(np.nansum(changes**2, axis=0))
    sizes = np.nan_to_num(np.abs(changes) / np.where(spread > 0, spread, np.inf)).max(axis=1)
    chosen = [sizes.argsort()[-_MOST_EXACT:]]
    if fit.settings.link.gives_risk_ratios:
        chosen.append(fit.highest_risks.argsort()[-_MOST_EXACT:])
    # A constraint that several rows share survives the loss of one.
    maximum, labels = fit.maximum, fit.constraint_labels
    constraints, place = labels.describe(maximum.space, maximum.active)
    alone = np.array([len(one.rows) == 1 for one in constraints], dtype=bool)[place]
    chosen.append(np.flatnonzero(labels.row_mask(maximum.space, maximum.active[alone])))
    return np.unique(np.concatenate(chosen))


def coefficient_names(fit: Fit) -> list[str]:
    """All parameters but the cuts and a random intercept's standard deviation."""
    return fit.parameters.names[~fit.is_sd][fit.parameters.n_cuts :].tolist()
