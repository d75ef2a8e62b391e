"""Natural cubic splines: ns() as in R's splines package, and rcs() as in Harrell's rms.

Both are cubic between their knots and straight beyond the outer ones. With the same knots they fit
the same curve; they differ in where the knots go by default, and in what the coefficients mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import qr

from lcpm_py.arrays import Floats
from lcpm_py.formula.formulaic_api import Memory, learning, unwrapped
from lcpm_py.frames.notes import note
from lcpm_py.messages import counted

# These are Harrell's defaults (Regression Modeling Strategies, section 2.4.6, and the help
# page of Hmisc's rcspline.eval), so that rcs() has the knots that readers of R's rms expect.
_DEFAULT_KNOTS = 5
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

    def quantiles(self, probabilities: Floats) -> Floats:
        """The quantiles that NumPy and R give by default for a row for each person."""
        below, fraction = np.divmod(((self.size - 1) * probabilities).round(9), 1)
        low, high = self.ranked(below), self.ranked(below + 1)
        return low + fraction * (high - low)


def spline_transforms(people: Floats | None = None) -> dict[str, Callable[..., Any]]:
    """ns and rcs, placing knots as if each row were repeated `people` times."""

    def ns(
        memory: Memory, x: Any, df: Any = None, knots: Any = None, *, boundary_knots: Any = None
    ) -> dict[int, Floats]:
        values = _numbers(x)
        if not memory:
            observed = Frequencies.of(values, people)
            memory["knots"] = _ns_knots(observed, _name(x), df, knots, boundary_knots)
        return dict(enumerate(_b_spline_basis(values, memory["knots"]), 1))

    def rcs(memory: Memory, x: Any, knots: Any = _DEFAULT_KNOTS) -> dict[int, Floats]:
        values = _numbers(x)
        if not memory:
            memory["knots"] = _rcs_knots(Frequencies.of(values, people), _name(x), knots)
        return dict(enumerate(truncated_power_basis(values, memory["knots"]), 1))

    ns.__qualname__, rcs.__qualname__ = "ns", "rcs"  # Python's error for a wrong call shows these.
    return {"ns": learning(ns), "rcs": learning(rcs)}


def _ns_knots(observed: Frequencies, name: str, df: Any, given: Any, boundary: Any) -> Floats:
    """All the knots in order, with the two boundary knots."""
    _require_values(observed, 2)
    ends = observed.values[[0, -1]] if boundary is None else _listed(boundary, "boundary_knots")
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError("boundary_knots takes two different numbers")
    if given is not None:
        inner = _listed(given, "knots")
        if df is not None and df != len(inner) + 1:
            raise ValueError(f"these knots make df={len(inner) + 1}, so leave df out")
        if (inner <= ends[0]).any() or (inner >= ends[1]).any():
            raise ValueError(f"its knots must lie between the boundary knots, {_written(ends)}")
    elif df is None:
        raise ValueError("it needs df or knots, as in ns(x, df=3)")
    else:
        _require_count(df, "df", 1)
        _require_values(observed, int(df) + 1)
        inner = _quantile_knots(observed, name, int(df) - 1, ends)
    _require_values(observed, len(inner) + 2)
    _note_knots_outside(observed, name, inner)
    return np.concatenate((ends[:1], inner, ends[1:]))


def _quantile_knots(observed: Frequencies, name: str, count: int, ends: Floats) -> Floats:
    """Evenly spaced quantiles of the values between the boundary knots."""
    if not count:
        return np.empty(0)
    between = observed.part((observed.values > ends[0]) & (observed.values < ends[1]))
    if not between.size:
        raise ValueError(f"no value lies between the boundary knots, {_written(ends)}")
    inner = observed.part((observed.values >= ends[0]) & (observed.values <= ends[1]))
    probabilities = np.arange(1, count + 1) / (count + 1)
    knots = inner.quantiles(probabilities)
    # A knot on the boundary adds no curve, and four at one value would let the curve jump.
    if knots[0] == ends[0] or knots[-1] == ends[1] or (knots[3:] == knots[:-3]).any():
        knots = np.unique(between.quantiles(probabilities))
        note(
            f"knots of ns() for {name}",
            f"So many values of {name} are tied that its usual knots for ns() would coincide. The "
            f"inner knots are {_written(knots)}, from the quantiles of the values between the "
            "ends.",
            "To choose them yourself, write ns(x, knots=[...]).",
        )
    return knots


def _rcs_knots(observed: Frequencies, name: str, given: Any) -> Floats:
    if np.ndim(given):
        knots = np.unique(_listed(given, "knots"))
        if len(knots) < max(len(given), 3):
            raise ValueError("it needs three or more different knots")
        _require_values(observed, len(knots))
        _note_knots_outside(observed, name, knots[1:-1])
        return knots
    _require_count(given, "the number of knots", 3)
    _require_values(observed, 5)
    knots = _harrell_knots(observed, int(given))
    if len(knots) < 3:
        raise ValueError(
            "so many values are tied that their quantiles give fewer than three different knots; "
            "list the knots, as in rcs(x, [1, 5, 20])"
        )
    if len(knots) != given:
        note(
            f"knots of rcs() for {name}",
            f"The values of {name} are too few or too often tied for {given} knots, so rcs() has "
            f"{len(knots)}: {_written(knots)}.",
            "To choose them yourself, write rcs(x, [...]).",
        )
    return knots


def _harrell_knots(observed: Frequencies, count: int) -> Floats:
    """About `count` distinct knots for a restricted cubic spline. Ties can leave fewer, or more."""
    if len(observed.values) <= count + 2:
        return observed.values[1:-1]
    tied = observed.counts / observed.size >= _HEAVY_TIES
    # Where an end alone is heavily tied, the value next to it is a knot, and the others are placed
    # among the values further in.
    low, high = (False, False) if tied[1:-1].any() else (bool(tied[0]), bool(tied[-1]))
    beside_ends = observed.values[[1, -2]][[low, high]]
    rest = observed.part(slice(2 if low else None, -2 if high else None))
    n_free = count - len(beside_ends)
    tail = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    probabilities = np.linspace(tail if n_free > 2 else 0.5, 1 - tail, n_free)
    knots = rest.quantiles(probabilities)
    if rest.size < _SMALL_SAMPLE:
        fifth = rest.ranked([_FROM_END, rest.size - 1 - _FROM_END])
        knots[0] = knots[0] if low else fifth[0]
        knots[-1] = knots[-1] if high else fifth[1]
    knots = np.unique(np.concatenate((knots, beside_ends)))
    if len(knots) < 3:  # Twice as many quantiles may reach past the ties.
        knots = np.unique(observed.quantiles(np.linspace(tail, 1 - tail, 2 * count)))
    return knots


def _note_knots_outside(observed: Frequencies, name: str, inner: Floats) -> None:
    """Note inner knots outside the data, where they cannot bend the curve."""
    low, high = observed.values[[0, -1]]
    if len(beyond := inner[(inner < low) | (inner > high)]):
        note(
            f"knots beyond {name}",
            f"The values of {name} run from {low:.6g} to {high:.6g}, so the spline's inner "
            f"knots at {_written(beyond)} lie outside the data.",
            "Give knots in the variable's units, not as percentiles; or give only their number.",
        )


def _b_spline_basis(x: Floats, knots: Floats) -> Floats:
    """The cubic B-splines but the first, combined so that each is straight at both ends."""
    from scipy.interpolate import BSpline  # It is slow to import, and few formulas need it.

    ends, size = knots[[0, -1]], len(knots) + 2
    padded = np.pad(knots, 3, mode="edge")
    curvature = BSpline(padded, np.eye(size)[:, 1:], 3)(ends, nu=2)
    # The last columns of Q are the combinations without curvature there. Adding zero clears any
    # negative zero, whose sign would change the rotation, and so the coefficients, from R's.
    straight = qr(curvature.T + 0.0)[0][:, 2:]
    curve = BSpline(padded, np.vstack((np.zeros(size - 3), straight)), 3)
    inside = x.clip(*ends)
    basis = curve(inside)
    beyond = np.flatnonzero(inside != x)
    basis[beyond] += curve(inside[beyond], nu=1) * (x - inside)[beyond, None]
    return np.ascontiguousarray(basis.T)


def truncated_power_basis(x: Floats, knots: Floats) -> list[Floats]:
    """x itself, and a cubic term for each knot but the last two, in the units of x."""

    def cube(knot: float) -> Floats:
        beyond = np.maximum(x - knot, 0)
        return beyond * beyond * beyond / (knots[-1] - knots[0]) ** 2  # A power is much slower.

    near, far = cube(knots[-2]), cube(knots[-1])
    ratios = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    return [x, *(cube(t) - r * near + (r - 1) * far for t, r in zip(knots, ratios, strict=False))]


def _numbers(x: Any) -> Floats:
    values = pd.Series(unwrapped(x))
    if values.dtype.kind not in "biuf":
        raise ValueError("a spline needs numbers")
    return values.to_numpy(dtype=float)


def _name(x: Any) -> str:
    name = getattr(x, "name", None)
    return repr(name) if isinstance(name, str) else "a spline's variable"


def _listed(given: Any, option: str) -> Floats:
    numbers = np.atleast_1d(np.asarray(given))
    if numbers.ndim != 1 or numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise ValueError(f"{option} takes a list of numbers")
    return np.sort(numbers.astype(float))


def _require_count(given: Any, what: str, least: int) -> None:
    if not isinstance(given, int | float | np.number) or float(given) % 1 or given < least:
        raise ValueError(f"{what} must be a whole number from {least} up")


def _require_values(observed: Frequencies, least: int) -> None:
    if len(observed.values) < least:
        raise ValueError(
            f"its variable has {counted(len(observed.values), 'different value')}, and this spline "
            f"needs {least:,}; use fewer knots, or C(x) for a ratio at each value"
        )


def _written(knots: Floats) -> str:
    return f"[{', '.join(f'{knot:.6g}' for knot in knots)}]"
