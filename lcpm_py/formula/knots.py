"""Where a spline's knots go when the formula gives only their number."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lcpm_py.arrays import Floats

# These three are Harrell's defaults (Regression Modeling Strategies, section 2.4.6, and the help
# page of Hmisc's rcspline.eval), so that rcs() has the knots that readers of R's rms expect.
_SMALL_SAMPLE = 100  # with fewer people, each outer knot is the fifth value from its end
_FROM_END = 4
_HEAVY_TIES = 0.05  # the share of people at one value, as non-smokers are at 0 cigarettes


@dataclass(frozen=True, eq=False)
class Frequencies:
    """The distinct values of a variable in ascending order, and the number of people at each."""

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, x: Floats, people: Floats | None) -> "Frequencies":
        """`people` is how many each row stands for, by default one."""
        finite = np.isfinite(x)
        values, place = np.unique(x[finite], return_inverse=True)
        return cls(values, np.bincount(place, None if people is None else people[finite]))

    @property
    def size(self) -> float:
        return float(self.counts.sum())

    def part(self, chosen: ArrayLike | slice) -> "Frequencies":
        return Frequencies(self.values[chosen], self.counts[chosen])  # type: ignore[index]

    def ranked(self, ranks: ArrayLike) -> Floats:
        """The values of the people at these ranks, counted from 0."""
        places = self.counts.cumsum().searchsorted(ranks, side="right")
        return self.values[np.minimum(places, len(self.values) - 1)]

    def quantiles(self, shares: Floats) -> Floats:
        """The quantiles that NumPy and R give by default for a row for each person."""
        below, fraction = np.divmod(((self.size - 1) * shares).round(9), 1)
        low, high = self.ranked(below), self.ranked(below + 1)
        return low + fraction * (high - low)

    def even_quantiles(self, count: int) -> Floats:
        """The quantiles that divide the people into `count` + 1 equal parts."""
        return self.quantiles(np.arange(1, count + 1) / (count + 1))


def harrell_knots(spread: Frequencies, count: int) -> Floats:
    """About `count` distinct knots for a restricted cubic spline. Ties can leave fewer, or more."""
    if len(spread.values) <= count + 2:
        return spread.values[1:-1]
    tied = spread.counts / spread.size >= _HEAVY_TIES
    # Where an end alone is heavily tied, the value next to it is a knot, and the others are placed
    # among the values further in.
    low, high = (False, False) if tied[1:-1].any() else (bool(tied[0]), bool(tied[-1]))
    beside_ends = spread.values[[1, -2]][[low, high]]
    rest = spread.part(slice(2 if low else None, -2 if high else None))
    n_free = count - len(beside_ends)
    tail = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    shares = np.linspace(tail if n_free > 2 else 0.5, 1 - tail, n_free)
    knots = rest.quantiles(shares)
    if rest.size < _SMALL_SAMPLE:
        fifth = rest.ranked([_FROM_END, rest.size - 1 - _FROM_END])
        knots[0] = knots[0] if low else fifth[0]
        knots[-1] = knots[-1] if high else fifth[1]
    knots = np.unique(np.concatenate((knots, beside_ends)))
    if len(knots) < 3:  # Twice as many quantiles may reach past the ties.
        knots = np.unique(spread.quantiles(np.linspace(tail, 1 - tail, 2 * count)))
    return knots
