"""Small-sample corrections: each cluster's residuals are enlarged to undo their leverage.

CR2 is that of Bell and McCaffrey (2002), in the general form of Pustejovsky and Tipton (2018), and
CR3 that of Mancl and DeRouen (2001). Without clusters each person is one, which gives HC2 and HC3.

Parameters are changed so that the information is the identity. With a cluster's rows U of the
working model, their variances T and standardised residuals e, its score U'e becomes V'e, where

    CR2:  V = T (T (I - UU') T)^(-1/2) U          CR3:  V = U (I - U'U)^-1.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.inference.variance.factored import Covariance, invert
from lcpm_py.inference.variance.pull import pull_of_constraints
from lcpm_py.inference.variance.satterthwaite import Satterthwaite
from lcpm_py.inference.variance.scores import Scores
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.inference.variance.working_model import working_model
from lcpm_py.maximum.certified import Maximum
from lcpm_py.model.curvature import add_block, dense
from lcpm_py.parallel.cores import blocks

_FULL_LEVERAGE = 1 - 1e-9
_STEP = 0.45  # the midpoint rule errs by about exp(-pi^2 / step)
_TAIL = 7.5  # and its tail by exp(-3 tail)
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Corrected:
    bread: Covariance
    scores: Floats  # (directions of the bread's root, rows), for one person
    lone: Floats  # the directions that one cluster alone informs, as columns
    satterthwaite: Satterthwaite


def corrected_scores(
    maximum: Maximum, cov_spec: CovarianceSpec, people: Floats | None = None
) -> Corrected:
    """Each person's enlarged score. Each row stands for so many `people`, by default its weight."""
    sample, sampling = maximum.model.sample, cov_spec.sampling
    design, residuals, variances = working_model(maximum)
    n_rows, n_cuts, size = design.shape
    weighted = (design * np.sqrt(sample.share)[:, None, None]).reshape(-1, size)
    information = weighted.T @ weighted
    if (pull := pull_of_constraints(maximum, cov_spec.person)) is not None:
        information = dense(add_block(information, pull.support, pull.curvature))
    bread = invert(information, sample.total)
    # The people of a row are so many clusters, or else one longer stretch of the same cluster.
    if sampling is None:
        copies = sample.weight if people is None else people
        unit, stretch = np.arange(n_rows), np.sqrt(sample.weight / copies)
    else:
        unit = np.unique(sampling.unit, return_inverse=True)[1]
        copies, stretch = np.ones(unit.max() + 1), np.sqrt(sample.weight)
    order = unit.argsort(kind="stable")
    design = (design[order] * stretch[order, None, None]).reshape(-1, size) @ bread.root
    starts = n_cuts * np.append(0, np.bincount(unit).cumsum())
    adjusted, lone = _adjusted(design, variances[order].ravel(), starts, cov_spec.correction)
    change = (adjusted - design).reshape(n_rows, n_cuts, -1)
    scores = Scores(maximum, pull).along(bread.root)
    scores[:, order] += np.einsum("ijk,ij->ki", change, residuals[order]) / stretch[order]
    return Corrected(
        bread, scores, lone, Satterthwaite(bread.root, design, adjusted, starts, copies)
    )


def _adjusted(
    design: Floats, variances: Floats, starts: Ints, correction: str | None
) -> tuple[Floats, Floats]:
    """V for all clusters, and the directions in which one has the leverage 1."""
    adjusted, lone = np.empty_like(design), [np.empty((0, design.shape[1]))]
    for rows, real in _batches(starts, design.shape[1]):
        # In the axes of its singular values a cluster has no more columns than rows.
        left, sizes, right = np.linalg.svd(design[rows] * real[..., None], full_matrices=False)
        full = sizes**2 > _FULL_LEVERAGE
        rest = np.where(full, np.inf, 1 - sizes**2)
        if correction == "CR3":
            turned = left * (sizes / rest)[:, None]
        elif rows.shape[1] == 1:
            turned = left * (sizes / np.sqrt(rest))[:, None]
        else:
            turned = _bell_mccaffrey(left * sizes[:, None], variances[rows], full, rest.min())
        adjusted[rows[real]] = (turned @ right)[real]
        lone.append(right[full])
    return adjusted, np.concatenate(lone).T


def _batches(starts: Ints, width: int) -> Iterator[tuple[Ints, Floats]]:
    """Clusters of about one size: their rows, padded to one length, and which of those are real."""
    sizes = np.diff(starts)
    classes = np.ceil(2 * np.log2(sizes))
    for size_class in np.unique(classes):
        members = np.flatnonzero(classes == size_class)
        places = np.arange(sizes[members].max())
        for some in blocks(len(members), max(_CELLS_AT_ONCE // (len(places) * max(width, 1)), 1)):
            chosen = members[some, None]
            real = places < sizes[chosen]
            yield starts[chosen] + places * real, real


def _bell_mccaffrey(design: Floats, variances: Floats, full: Floats, least_rest: float) -> Floats:
    """T B^(-1/2) U for B = T (I - UU') T, with no matrix of rows by rows.

    B^(-1/2) is 2/pi times the integral of (B + t^2)^-1 over t > 0, and each of those inverses is
    diagonal but for a part of low rank. Where B is singular this is its pseudo-inverse.
    """
    variances, target = variances[..., None], design
    if full.any():
        null = design * full[:, None] / variances
        target = design - null @ (np.linalg.pinv(null) @ design)
    lowest = variances.min() * np.sqrt(min(least_rest, 1.0))
    nodes = np.arange(_STEP / 2, np.log(2 * variances.max() / lowest) + _TAIL, _STEP)
    # The nudge keeps the solve regular along directions of full leverage, where the target is zero.
    identity, total = np.eye(design.shape[2]) * (1 + 1e-13), np.zeros_like(design)
    for node in nodes:
        scaled = design * (variances / (variances**2 + (lowest * np.sinh(node)) ** 2))
        outer = scaled * variances
        inner = np.linalg.solve(
            identity - outer.swapaxes(1, 2) @ design, scaled.swapaxes(1, 2) @ target
        )
        total += outer @ (np.cosh(node) * inner)
    return target + total * (2 / np.pi * lowest * _STEP)
