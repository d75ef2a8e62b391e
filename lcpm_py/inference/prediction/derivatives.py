"""The mean derivative of each level's probability by a raw variable, by central differences."""

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.frames.values import as_typed
from lcpm_py.inference.prediction.averages import Average, Standardization
from lcpm_py.maximum import fitted_values
from lcpm_py.messages import show

_STEPS = 10.0 ** -np.arange(3, 15)  # of the variable's spread
_SETTLED, _USABLE = 1e-4, 1e-2  # the relative change of a slope from one step to the next


def mean_slope(standardization: Standardization, name: str) -> Average:
    """The mean slope of each level's probability by one variable.

    Each row's step is shrunk until its slope stops changing, which at a jump it never does.

    A raw polynomial or a spline can meet rounding error first. The row then keeps the step at
    which its slope changed least.
    """
    values = _numbers(standardization.population.frame[name])
    fitted = _numbers(standardization.fit.data.frame[name])
    spread = np.ptp(np.quantile(fitted, [0.25, 0.75])) or np.ptp(fitted) or abs(fitted[0]) or 1.0
    span = min(fitted.min(), values.min()), max(fitted.max(), values.max())

    def difference(steps: Floats | float) -> _Difference:
        return _Difference(standardization, name, values, steps * spread, span)

    first = difference(_STEPS[0])
    if first.high.inestimable.any() | first.low.inestimable.any():
        return first.mean()
    coarse, pending = first.slopes(), np.ones(len(values), dtype=bool)
    steps, least = np.zeros(len(values)), np.full(len(values), np.inf)
    # In an infinite fit, the smaller steps would be taken for rounding and hide the jump.
    for step in _STEPS[1 : None if standardization.fit.maximum.limit is None else 4]:
        fine = difference(step)
        slopes = fine.slopes()
        change = np.abs(slopes - coarse).max(axis=0) / (np.abs(slopes).max(axis=0) + 1e-3 / spread)
        pending &= (change < least) | (least > _USABLE)
        better = pending & (change < least) & fine.resolved
        steps[better], least[better], coarse = step, change[better], slopes
        if not (pending := pending & (least > _SETTLED)).any():
            break
    if least.max() <= _USABLE and (best := difference(steps)).changes_a_column():
        return best.mean()
    raise NotAvailableError(
        f"The probabilities have no finite slope in {show(name)}: it enters the model in steps or "
        "as a root of zero, or its estimate is infinite. Compare two of its values with "
        "`contrast`, and name the other `variables` here."
    )


def _numbers(column: pd.Series) -> Floats:
    return as_typed(column).to_numpy(dtype=float)


class _Difference:
    """A central difference in one variable; one-sided at the ends of its range, for splines."""

    def __init__(
        self,
        standardization: Standardization,
        name: str,
        values: Floats,
        steps: Floats | float,
        span: tuple[float, float],
    ) -> None:
        # Steps that a row's value cannot resolve become equal, and their slopes agree falsely.
        smallest = 4 * np.spacing(np.abs(values))
        self.resolved = steps >= smallest
        ends = values + np.array([[1], [-1]]) * np.maximum(steps, smallest)
        above, below = np.clip(ends, *span) if span[0] < span[1] else ends
        self.high, self.low = (standardization.at({name: end}) for end in (above, below))
        self.fit, self.width = standardization.fit, above - below

    @np.errstate(invalid="ignore")
    def slopes(self) -> Floats:
        high, low = (
            fitted_values.probabilities(self.fit.maximum, end.covariates)
            for end in (self.high, self.low)
        )
        return np.nan_to_num((high - low) / self.width, posinf=0, neginf=0)

    def mean(self) -> Average:
        factor = 1 / self.width
        return self.high.scaled_probabilities(factor) - self.low.scaled_probabilities(factor)

    def changes_a_column(self) -> bool:
        high, low = self.high.covariates, self.low.covariates
        same = np.array_equal(high.columns, low.columns) and np.array_equal(high.scale, low.scale)
        return not (same and self.fit.data.encoding.is_linear)
