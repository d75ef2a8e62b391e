"""Backtracking along a descent step."""

from collections.abc import Callable

from lcpm_py.arrays import Floats
from lcpm_py.model.objective import Expansion, Objective

_SUFFICIENT = 1e-4
_ROUNDING = 1e-13
_MOST_HALVINGS = 60


def backtrack(
    objective: Objective,
    point: Expansion,
    step: Floats,
    slope: float,
    length: float = 1.0,
    penalty: Callable[[float], float] | None = None,
) -> Expansion | None:
    """The objective at the longest of length, length / 2, ... that lowers it enough, or None.

    `slope` is the derivative along `step`. `penalty(length)` is added to the value before it is
    judged.
    """
    slope = min(slope, 0.0)
    ceiling = point.value + _ROUNDING * (1 + abs(point.value))
    for _ in range(_MOST_HALVINGS):
        trial = objective.expand(point.theta + (step if length == 1 else length * step))
        if trial is not None:
            extra = 0.0 if penalty is None else penalty(length)
            if trial.value + extra <= ceiling + _SUFFICIENT * length * slope:
                return trial
        length /= 2
    return None
