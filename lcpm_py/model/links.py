"""The link functions of cumulative models.

Each gives the logarithm of both its tails with two derivatives, so far tails lose no digits.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Ints, largest
from lcpm_py.errors import InputError
from lcpm_py.messages import either, listing, show, spell

Tail = tuple[Floats, Floats, Floats]
_EXP_LIMIT = 700.0  # exp overflows just above this
_OPPOSITE = np.array([[-1.0], [1.0]])
_ENDLESS = 1e15  # an end of the support this far out is infinity after rounding, as tan(pi / 2) is


class Link(ABC):
    """A distribution function F, as in P(Y <= j) = F(eta_j).

    A subclass gives `name`, `log_cdf`, `log_sf` and `quantile`. Every other attribute has a
    default that claims nothing.
    """

    name: str
    concave = False  # whether log(F(u) - F(l)) is known to be concave, so a maximum is global
    ratio: str | None = None  # what exp(slope) is called, where it has a meaning
    gives_risk_ratios = False  # whether F is exp, so that a slope is the log of a risk ratio
    ratio_reverses = False  # whether the opposite event has the reciprocal ratio, as odds do
    conic = False  # whether the cvxpy cross-check can write down the likelihood
    variance: float | None = None  # that of the distribution F, if it is known and finite
    default_sign: Literal["+", "-"] = "-"  # the customary sign of x'beta in the predictor

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The predictors at which F is 0 and 1. A fit keeps every predictor between them."""
        with np.errstate(all="ignore"):
            low, high = self.quantile(np.array([0.0, 1.0])).tolist()
        return -np.inf if low < -_ENDLESS else low, np.inf if high > _ENDLESS else high

    @cached_property
    def bounded(self) -> bool:
        """Whether some finite predictor gives a probability of 0 or 1."""
        return bool(np.isfinite(self.bounds).any())

    @cached_property
    def median(self) -> float:
        return float(self.quantile(np.array([0.5]))[0])

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the normal distribution that has F's interquartile range."""
        return float(np.ptp(self.quantile(np.array([0.25, 0.75])))) / 1.349

    @abstractmethod
    def log_cdf(self, x: Floats) -> Tail:
        """log F and its first two derivatives, for finite x."""

    def log_sf(self, x: Floats) -> Tail:
        """log(1 - F) and its first two derivatives. The default is for an F symmetric about 0."""
        return _mirror(self.log_cdf(-x))

    @abstractmethod
    def quantile(self, p: Floats) -> Floats:
        """The inverse of F."""

    def upper_quantile(self, p: Floats) -> Floats:
        """The inverse of 1 - F. A link overrides this to keep its digits where p is tiny."""
        return self.quantile(1 - p)

    def cdf(self, x: Floats) -> Floats:
        if self.bounded:
            return self._across_bounds(x)[0]
        return np.exp(_extended(self.log_cdf, x, certain=np.inf)[0])

    def sf(self, x: Floats) -> Floats:
        if self.bounded:
            return self._across_bounds(x)[1]
        return np.exp(_extended(self.log_sf, x, certain=-np.inf)[0])

    def pdf(self, x: Floats) -> Floats:
        if self.bounded:
            return self._across_bounds(x)[2]
        value, slope, _ = _extended(self.log_cdf, x, certain=np.inf)
        return np.exp(value) * slope

    @np.errstate(all="ignore")
    def interval(self, upper: Floats, lower: Floats) -> Floats:
        """log(F(u) - F(l)) and its derivatives by u, l, uu, ll and ul; shape (6, rows).

        Infinite ends are allowed. An empty interval gives a value that is not finite.
        """
        if not self.bounded:
            return self._interval_from_tails(upper, lower)
        at_u, at_l = self._across_bounds(upper), self._across_bounds(lower)
        mass = np.where(at_l[0] < 0.5, at_u[0] - at_l[0], at_l[1] - at_u[1])
        du, dl = at_u[2] / mass, -at_l[2] / mass
        duu, dll = at_u[3] / mass - du * du, -at_l[3] / mass - dl * dl
        return np.array([np.log(mass), du, dl, duu, dll, -du * dl])

    def shifted_interval(self, ends: Floats, shifts: Floats, group: Ints, out: Floats) -> Floats:
        """Write into `out` the `interval` of each row's two `ends`, moved by each of its shifts.

        Row i has the shifts `shifts[group[i]]`, where `group` is sorted. `out` has the shape
        (6, rows, shifts).
        """
        upper, lower = shifts.take(group, axis=0) + ends[:, :, None]
        out[:] = self.interval(upper.ravel(), lower.ravel()).reshape(out.shape)
        return out

    @np.errstate(all="ignore")
    def _across_bounds(self, x: Floats) -> Floats:
        """F, 1 - F, the density and its slope, for a link with a finite bound.

        At a bound the logarithm of the vanishing tail is infinite, so the other tail is used.
        Beyond a bound one tail is negative, so that an invalid probability stays visible.
        """
        low, high = self.bounds
        from_sf: Any = np.where(x < self.median, np.isfinite(low), np.isinf(high))
        from_sf = np.where(np.isinf(x), x > 0, from_sf)
        tails: Floats = np.where(
            from_sf, _extended(self.log_sf, x, -np.inf), _extended(self.log_cdf, x, np.inf)
        )
        value, slope, second_derivative = tails
        tail, complement = np.exp(value), -np.expm1(value) + 0.0
        beyond = ((x < low) | (x > high)) & np.isfinite(x)
        complement = np.where(beyond, -np.abs(complement), complement)
        signed = np.where(from_sf, -tail, tail)
        below, above = np.where(from_sf, complement, tail), np.where(from_sf, tail, complement)
        density_slope = signed * (second_derivative + slope * slope)
        return np.array([below, above, signed * slope, density_slope])

    def _interval_from_tails(self, upper: Floats, lower: Floats) -> Floats:
        """`interval`, from the tail in which each interval lies, so that no digits cancel."""
        high = upper + lower > 2 * self.median
        low = ~high
        terms = np.empty((6, len(upper)))
        terms[:, low] = _difference(
            _extended(self.log_cdf, upper[low], np.inf), _extended(self.log_cdf, lower[low], np.inf)
        )
        value, dl, du, dll, duu, dul = _difference(
            _extended(self.log_sf, lower[high], -np.inf),
            _extended(self.log_sf, upper[high], -np.inf),
        )
        terms[:, high] = value, du, dl, duu, dll, dul
        return terms

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and (type(self), self.name) == (type(other), other.name)

    def __hash__(self) -> int:
        return hash(self.name)


def _mirror(tail: Tail) -> Tail:
    return tail[0], -tail[1], tail[2]


def _extended(log_tail: Any, x: Floats, certain: float) -> Tail:
    """`log_tail` at x, which may be infinite. The tail is 1 at `certain` and 0 at its opposite."""
    infinite = np.isinf(x)
    with np.errstate(all="ignore"):
        if not infinite.any():
            return log_tail(x)
        value, slope, second_derivative = log_tail(np.where(infinite, -1.0, x))
    value = np.where(infinite, np.where(x == certain, 0.0, -np.inf), value)
    return value, np.where(infinite, 0.0, slope), np.where(infinite, 0.0, second_derivative)


def complement_and_odds(log_risk: Floats) -> tuple[Floats, Floats]:
    """The complement and the odds of a risk, computed without cancellation near a risk of one."""
    complement = -np.expm1(log_risk)
    return complement, np.exp(log_risk) / complement


def _difference(large: Tail, small: Tail) -> tuple[Floats, ...]:
    """log(exp(large) - exp(small)) and its derivatives, in the order of `Link.interval`."""
    complement, odds = complement_and_odds(small[0] - large[0])
    small_slope = np.where(odds == 0, 0.0, small[1])
    small_second = np.where(odds == 0, 0.0, small[2])
    spread = odds * (1 + odds)
    return (
        large[0] + np.log(complement),
        large[1] * (1 + odds),
        -small_slope * odds,
        large[2] * (1 + odds) - spread * large[1] * large[1],
        -small_second * odds - spread * small_slope * small_slope,
        spread * large[1] * small_slope,
    )


class Log(Link):
    """The log link, F(x) = exp(x). A risk above one is not clipped, so that it stays visible."""

    name = "log"
    ratio = "risk ratio"
    concave = gives_risk_ratios = conic = True
    default_sign = "+"
    median = np.inf  # the lower tail is exact everywhere

    def log_cdf(self, x: Floats) -> Tail:
        return x, np.ones_like(x), np.zeros_like(x)

    def log_sf(self, x: Floats) -> Tail:
        slope = -1 / np.expm1(-x)
        return np.log(-np.expm1(x)), slope, slope * (1 - slope)

    def sf(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return -np.expm1(x) + 0.0

    def cdf(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(x)

    def pdf(self, x: Floats) -> Floats:
        return np.where(x == np.inf, 0.0, self.cdf(x))

    @np.errstate(all="ignore")
    def interval(self, upper: Floats, lower: Floats) -> Floats:
        # F(u) - F(l) = exp(u) (1 - exp(l - u)), and above the last cut u is fixed at zero.
        moves = upper != np.inf
        upper = np.where(moves, upper, 0.0)
        complement, odds = complement_and_odds(lower - upper)
        by_upper = (1 + odds) * moves
        value, mixed = upper + np.log(complement), odds * by_upper
        return np.array([value, by_upper, -odds, -mixed, -odds * (1 + odds), mixed])

    def quantile(self, p: Floats) -> Floats:
        return np.log(p)


class Logit(Link):
    name = "logit"
    ratio = "odds ratio"
    variance = np.pi**2 / 3
    concave = ratio_reverses = conic = True

    def log_cdf(self, x: Floats) -> Tail:
        above = scipy.special.expit(-x)
        return scipy.special.log_expit(x), above, -above * scipy.special.expit(x)

    def cdf(self, x: Floats) -> Floats:
        return scipy.special.expit(x)

    def sf(self, x: Floats) -> Floats:
        return scipy.special.expit(-x)

    def quantile(self, p: Floats) -> Floats:
        return scipy.special.logit(p)

    def upper_quantile(self, p: Floats) -> Floats:
        return -self.quantile(p)

    @np.errstate(all="ignore")
    def interval(self, upper: Floats, lower: Floats) -> Floats:
        # F(u) - F(l) = F(u) (1 - F(l)) (1 - exp(l - u)) has no cancellation in either tail.
        odds = np.array((-upper, lower))  # of lying above u, and of lying below l
        if largest(odds) > _EXP_LIMIT / 2:
            return super().interval(upper, lower)
        complement = -np.expm1(odds[0] + odds[1])
        np.exp(odds, out=odds)
        ratio = odds[0] * odds[1] / complement
        return _logit_interval(odds, complement, ratio, np.empty((6, len(upper))))

    @np.errstate(all="ignore")
    def shifted_interval(self, ends: Floats, shifts: Floats, group: Ints, out: Floats) -> Floats:
        # A shift multiplies the odds in `interval` and leaves its third factor alone, so the
        # exponentials are taken once for a row and once for a shift, and never for a pair.
        group_shifts, log_odds = shifts[group[0] : group[-1] + 1], ends * _OPPOSITE
        if not largest(log_odds) + largest(np.abs(group_shifts)) <= _EXP_LIMIT / 2:
            return super().shifted_interval(ends, shifts, group, out)
        complement, ratio = complement_and_odds((log_odds[0] + log_odds[1])[:, None])
        odds = np.exp(group_shifts * _OPPOSITE[:, None]).take(group - group[0], axis=1)
        odds *= np.exp(log_odds)[:, :, None]
        return _logit_interval(odds, complement, ratio, out)


def _logit_interval(odds: Floats, complement: Floats, ratio: Floats, out: Floats) -> Floats:
    """Write the logit link's `interval` into `out`, and overwrite the two tails' `odds`.

    `complement` is 1 - exp(l - u), and `ratio` is exp(l - u) over that.
    """
    inside = 1 / (1 + odds)
    np.log(inside[0] * inside[1] * complement, out=out[0])
    out[5] = ratio / complement
    outside = np.multiply(odds, inside, out=odds)
    np.add(outside, ratio, out=out[1:3])
    out[2] *= -1
    inside *= outside
    np.subtract(-out[5], inside, out=out[3:5])
    return out


class Probit(Link):
    name = "probit"
    variance = 1.0
    concave = True

    def log_cdf(self, x: Floats) -> Tail:
        slope = np.sqrt(2 / np.pi) / scipy.special.erfcx(-x / np.sqrt(2))
        return scipy.special.log_ndtr(x), slope, -slope * (x + slope)

    def quantile(self, p: Floats) -> Floats:
        return scipy.special.ndtri(p)

    def upper_quantile(self, p: Floats) -> Floats:
        return -self.quantile(p)


class ComplementaryLogLog(Link):
    name = "cloglog"
    ratio = "hazard ratio"
    variance = np.pi**2 / 6
    concave = True

    def log_cdf(self, x: Floats) -> Tail:
        hazard = np.exp(np.clip(x, -_EXP_LIMIT, _EXP_LIMIT))
        small = hazard < 1e-5
        value = np.where(
            hazard < 1,
            x + np.log(-np.expm1(-hazard) / hazard),
            np.log1p(-np.exp(-np.maximum(hazard, 1))),
        )
        slope = hazard / np.expm1(hazard)
        relative = np.where(small, -hazard * (6 + hazard) / 12, 1 - hazard - slope)
        return value, slope, slope * relative

    def log_sf(self, x: Floats) -> Tail:
        value = -np.exp(np.minimum(x, _EXP_LIMIT))
        return value, value, value

    def quantile(self, p: Floats) -> Floats:
        return np.log(-np.log1p(-p))

    def upper_quantile(self, p: Floats) -> Floats:
        return np.log(-np.log(p))


class LogLog(Link):
    name = "loglog"
    variance = np.pi**2 / 6
    concave = True

    def log_cdf(self, x: Floats) -> Tail:
        return _mirror(ComplementaryLogLog().log_sf(-x))

    def log_sf(self, x: Floats) -> Tail:
        return _mirror(ComplementaryLogLog().log_cdf(-x))

    def quantile(self, p: Floats) -> Floats:
        return -np.log(-np.log(p))

    def upper_quantile(self, p: Floats) -> Floats:
        return -np.log(-np.log1p(-p))


class Cauchit(Link):
    name = "cauchit"

    def log_cdf(self, x: Floats) -> Tail:
        tail = np.arctan2(1, np.abs(x)) / np.pi
        value = np.where(x < 0, np.log(tail), np.log1p(-tail))
        slope = np.exp(-value) / (np.pi * (1 + x * x))
        return value, slope, -slope * (2 * x / (1 + x * x) + slope)

    def quantile(self, p: Floats) -> Floats:
        return np.tan(np.pi * (p - 0.5))


@dataclass(eq=False)
class Distribution(Link):
    """The link whose F is a continuous scipy.stats distribution on the whole real line."""

    frozen: Any

    def __post_init__(self) -> None:
        arguments = [*map(show, self.frozen.args)]
        arguments += [f"{key}={show(value)}" for key, value in self.frozen.kwds.items()]
        self.name = f"{self.frozen.dist.name}({', '.join(arguments)})"
        if tuple(self.frozen.support()) != (-np.inf, np.inf):
            raise InputError(
                f"link={self.name} has the support ({listing(self.frozen.support())}). "
                f"Use a distribution on the whole real line, or {spell('link', 'log')}."
            )
        self._step = 1e-3 * float(self.frozen.ppf(0.75) - self.median)

    def log_cdf(self, x: Floats) -> Tail:
        return self._tail(self.frozen.logcdf(x), x, 1.0)

    def log_sf(self, x: Floats) -> Tail:
        return self._tail(self.frozen.logsf(x), x, -1.0)

    def quantile(self, p: Floats) -> Floats:
        return self.frozen.ppf(p)

    def _tail(self, value: Floats, x: Floats, sign: float) -> Tail:
        # scipy.stats has no derivative of a density, hence the five-point difference.
        shifts = np.array([-2, -1, 0, 1, 2]).reshape(5, *[1] * x.ndim) * self._step
        far_low, low, centre, high, far_high = self.frozen.logpdf(x + shifts)
        density_slope = (8 * (high - low) - (far_high - far_low)) / (12 * self._step)
        slope = sign * np.exp(centre - value)
        return value, slope, np.where(slope == 0, 0.0, slope * (density_slope - slope))


LINKS: dict[str, Link] = {
    link.name: link
    for link in (Logit(), Probit(), ComplementaryLogLog(), LogLog(), Cauchit(), Log())
}


def _checked(link: Link) -> Link:
    """The link itself, unless it was written elsewhere and its methods contradict each other."""
    if type(link).__module__ == __name__:
        return link
    if not isinstance(getattr(link, "name", None), str):
        raise InputError(f"The link {type(link).__name__} has no `name`. Give its class one.")
    shares = np.array([0.02, 0.3, 0.6, 0.97])
    x = link.quantile(shares)
    step = 1e-6 * (x[2] - x[1])
    if not link.bounds[0] < x[0] < x[-1] < link.bounds[1]:
        raise InputError(
            f"link={link.name} has the bounds ({listing(link.bounds)}), which do not enclose its "
            "quantiles. Make `quantile` rise from 0 to 1, or set `bounds`."
        )
    for method, expected in (("log_cdf", shares), ("log_sf", 1 - shares)):
        behind, here, ahead = (np.array(getattr(link, method)(x + s)) for s in (-step, 0, step))
        if not np.allclose(np.exp(here[0]), expected, rtol=1e-7):
            fault = "does not invert `quantile`"
        elif not np.allclose((ahead - behind)[:2] / (2 * step), here[1:], rtol=1e-4, atol=1e-6):
            fault = "returns derivatives that are not those of its value"
        else:
            continue
        raise InputError(f"In link={link.name}, `{method}` {fault}. Correct the link's class.")
    return link


def resolve_link(link: Any) -> Link:
    """The link for a name, a `Link` or a scipy.stats distribution."""
    if isinstance(link, Link):
        return _checked(link)
    if isinstance(link, str):
        if link in LINKS:
            return _checked(LINKS[link])
    elif hasattr(getattr(link, "dist", None), "logpdf"):
        return Distribution(link)
    elif hasattr(link, "logpdf") and getattr(link, "numargs", None) == 0:
        return Distribution(link())
    distribution = ", or a continuous scipy.stats distribution with its shape parameters given, "
    further = either(f"{distribution}such as scipy.stats.t(4)", "")
    raise InputError.about("link", link, f"is not known. Use one of {listing(LINKS)}{further}.")
