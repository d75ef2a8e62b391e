"""The mean derivative of each level's probability by a raw variable, by central differences."""

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.design.encoding import LinearEncoding
from lcpm_py.design.values import as_typed
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.effects.averages import Average, Scenario
from lcpm_py.inference.fit import Fit
from lcpm_py.maximum import fitted_values
from lcpm_py.messages import show

_FIRST_STEP = 1e-5  # of the variable's spread
_AGREEMENT = (1e-4, 1e-4, 1e-2)  # asked of two slopes, at steps that shrink tenfold each time


def mean_slope(fit: Fit, name: str) -> Average:
    """Each row's step shrinks until its slope stands still, which at a jump it never does."""
    values = as_typed(fit.data.frame[name]).to_numpy(dtype=float)
    spread = np.ptp(np.quantile(values, [0.25, 0.75])) or np.ptp(values)
    steps = np.full(len(values), _FIRST_STEP * spread)
    if values.min() > 0:  # under a logarithm, a small value needs a step in proportion
        steps = np.minimum(steps, 10 * _FIRST_STEP * values)
    coarse = _Difference(fit, name, values, steps).slopes()
    for agreement in _AGREEMENT:
        fine = _Difference(fit, name, values, steps / 10)
        slopes = fine.slopes()
        moving = (np.abs(slopes - coarse) > agreement * np.abs(slopes) + 1e-6 / spread).any(axis=0)
        if not moving.any() and fine.changes_a_column():
            return fine.high.risks(False, 1 / fine.width) - fine.low.risks(False, 1 / fine.width)
        steps, coarse = np.where(moving, steps / 10, steps), np.where(moving, slopes, coarse)
    raise NotAvailableError(
        f"The probabilities have no finite slope in {show(name)}: it enters the model in steps or "
        "as a root of zero, or its estimate is infinite. Compare two of its values with "
        "`contrast`, and name the other `variables` here."
    )


class _Difference:
    """One-sided at the ends of the range, where a spline stops."""

    def __init__(self, fit: Fit, name: str, values: Floats, steps: Floats) -> None:
        steps = np.maximum(steps, 4 * np.spacing(np.abs(values)))
        above, below = (
            np.minimum(values + steps, values.max()),
            np.maximum(values - steps, values.min()),
        )
        # A step this small across the boundary is no invalid prediction.
        self.high, self.low = (Scenario(fit, {name: end}, checked=False) for end in (above, below))
        self.fit, self.width = fit, above - below

    @np.errstate(invalid="ignore")
    def slopes(self) -> Floats:
        high, low = (
            fitted_values.probabilities(self.fit.maximum, end.covariates)
            for end in (self.high, self.low)
        )
        return np.nan_to_num((high - low) / self.width, posinf=0, neginf=0)

    def changes_a_column(self) -> bool:
        high, low = self.high.covariates, self.low.covariates
        same = np.array_equal(high.columns, low.columns) and np.array_equal(high.scale, low.scale)
        return not (same and isinstance(self.fit.data.encoding, LinearEncoding))
