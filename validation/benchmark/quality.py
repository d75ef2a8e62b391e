"""Judge every fit by one NumPy likelihood, so that a fast wrong answer shows as one."""

import numpy as np

from validation.benchmark.records import Coefficients, Quality
from validation.mixed_grid import Grid

_ROWS_AT_ONCE = 10_000


def assess(fit: Coefficients, covariates: np.ndarray, levels: np.ndarray) -> Quality:
    """Log-link fits are also scored on "below the top level", which is all some peers fit."""
    shifts = covariates @ fit.slopes.T
    top = levels.max()
    llf = top_split_llf = None
    if len(fit.cuts) == top:
        llf = log_likelihood(fit.link, fit.cuts, shifts, levels)
    if fit.link == "log":
        at_top = (levels == top).astype(np.intp)
        top_split_llf = log_likelihood(fit.link, fit.cuts[-1:], shifts[:, -1:], at_top)
    return Quality(llf, top_split_llf, largest_violation(fit.link, fit.cuts, shifts))


def assess_clustered(
    fit: Coefficients, covariates: np.ndarray, levels: np.ndarray, clusters: np.ndarray
) -> Quality:
    """The same for a random intercept, by a plain grid over it, for some clusters at a time."""
    assert fit.sd is not None
    params = np.concatenate((fit.cuts, -fit.slopes[0], [fit.sd]))
    # The spacing is below the width of the largest cluster's posterior.
    spacing = 1 / (fit.sd * np.sqrt(np.bincount(clusters).max() + 16))
    batch = np.bincount(clusters).cumsum()[clusters] // _ROWS_AT_ONCE
    grids = (
        Grid(levels[rows], clusters[rows], covariates[rows], fit.link, spacing=spacing)
        for rows in (batch == number for number in np.unique(batch))
    )
    llf = sum(grid.loglik(params) for grid in grids)
    return Quality(llf, None, largest_violation(fit.link, fit.cuts, covariates @ fit.slopes.T))


def log_likelihood(link: str, cuts: np.ndarray, shifts: np.ndarray, levels: np.ndarray) -> float:
    """`shifts` is x'slopes, with one column for all cuts or one for each."""
    rows = np.arange(len(levels))
    shifts = np.broadcast_to(shifts, (len(levels), len(cuts)))

    def predictor(cut: np.ndarray) -> np.ndarray:
        cut = cut.clip(0, len(cuts) - 1)
        return cuts[cut] + shifts[rows, cut]

    upper = np.where(levels == len(cuts), 0.0 if link == "log" else np.inf, predictor(levels))
    lower = np.where(levels == 0, -np.inf, predictor(levels - 1))
    # Both links' probabilities factor through 1 - exp(lower - upper), which keeps its digits
    # when the cuts are close.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        gap = np.log(-np.expm1(lower - upper))
    if link == "log":
        return float(np.sum(gap + upper))
    return float(np.sum(gap - np.logaddexp(0, -upper) - np.logaddexp(0, lower)))


def largest_violation(link: str, cuts: np.ndarray, shifts: np.ndarray) -> float:
    """How far any row's predictors decrease from cut to cut or, under the log link, exceed 0."""
    steps = np.diff(cuts)
    if shifts.shape[1] > 1:
        steps = steps + np.diff(shifts, axis=1).min(axis=0)
    excess = [cuts[-1] + shifts[:, -1].max()] if link == "log" else []
    return float(np.concatenate([-steps, excess]).max(initial=0.0))
