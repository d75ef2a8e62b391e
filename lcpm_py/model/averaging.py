"""Risks averaged over a normal intercept, expressed again on the scale of the link.

The averaged predictor m(eta, sd) is defined by F(m) = E F(eta + sd z) for a standard normal z. With
it, code that turns predictors into probabilities gives population-averaged ones unchanged.
"""

from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.model.links import Link
from lcpm_py.parallel.cores import blocks

_REACH = 9.0  # the normal distribution has 1e-19 beyond this
_SPACING = 0.17  # of the nodes, in the link's spread; the trapezoid rule is then exact to 1e-10
_KNOT_SPACING = 0.02  # in the same unit; a cubic spline through such knots is exact to 1e-8
_CELLS_AT_ONCE = 50_000


class Averaged(NamedTuple):
    """The averaged predictors and their derivatives, each in the shape of eta."""

    value: Floats
    by_eta: Floats
    by_sd: Floats


def averaged(link: Link, eta: Floats, sd: float) -> Averaged:
    """The predictors whose probabilities are those of `eta`, averaged over the intercept."""
    if sd == 0 or not eta.size:
        return Averaged(eta.copy(), np.ones_like(eta), np.zeros_like(eta))
    distinct, place = np.unique(eta, return_inverse=True) if eta.size < 5_000 else (eta, None)
    if place is not None:
        return Averaged(*_integrated(link, distinct, sd)[:, place.reshape(eta.shape)])
    step = _KNOT_SPACING * np.hypot(link.spread, sd / 2)
    first, last = np.floor(eta.min() / step) - 3, np.ceil(eta.max() / step) + 4
    if last - first < eta.size / 2:
        # Many rows need only a table of the function, which is smooth.
        knots = np.arange(first, last) * step
        if np.isfinite(table := _integrated(link, knots, sd)).all():
            from scipy.interpolate import CubicSpline  # slow to import

            return Averaged(*CubicSpline(knots, table, axis=1)(eta))
    return Averaged(*_integrated(link, eta.ravel(), sd).reshape(3, *eta.shape))


@np.errstate(all="ignore")
def _integrated(link: Link, eta: Floats, sd: float) -> Floats:
    """The fields of `Averaged` for a vector, by the trapezoid rule."""
    spacing = min(_SPACING * link.spread / abs(sd), 0.5)
    half = np.ceil(_REACH / spacing)
    z = np.arange(-half, half + 1) * spacing
    weights = np.exp(-z * z / 2)
    weights /= weights.sum()
    averages = np.empty((3, len(eta)))
    for rows in blocks(len(eta), max(_CELLS_AT_ONCE // len(z), 1)):
        low = eta[rows] < link.median
        shifted = eta[rows, None] + sd * z
        # Each value comes from its smaller tail, which keeps its digits.
        value = np.empty(len(low))
        value[low] = link.quantile(link.cdf(shifted[low]) @ weights)
        value[~low] = link.upper_quantile(link.sf(shifted[~low]) @ weights)
        density, at_value = link.pdf(shifted), link.pdf(value)
        slopes = np.array([density @ weights, density @ (z * weights)])
        averages[0, rows], averages[1:, rows] = (
            value,
            np.where(at_value > 0, slopes / at_value, 0.0),
        )
    return averages
