"""Links. Each is the log of both tails with two derivatives, so far tails lose no digits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, largest
from lcpm_py.errors import InputError
from lcpm_py.messages import either, listing, show, spell

Tail = tuple[Floats, Floats, Floats]
_EXP_LIMIT = 700.0


class Link(ABC):
    """A distribution function F, as in P(Y <= j) = F(eta_j)."""

    name: str
    concave = True  # whether log(F(u) - F(l)) is
    ratio: str | None = None  # what exp(slope) is called, where it has a meaning
    median = 0.0

    @abstractmethod
    def log_cdf(self, x: Floats) -> Tail:
        """log F and its first two derivatives, for finite x."""

    def log_sf(self, x: Floats) -> Tail:
        """The same for log(1 - F); this default serves symmetric distributions."""
        return _mirror(self.log_cdf(-x))

    @abstractmethod
    def quantile(self, p: Floats) -> Floats: ...

    def cdf(self, x: Floats) -> Floats:
        return np.exp(_extended(self.log_cdf, x, certain=np.inf)[0])

    def sf(self, x: Floats) -> Floats:
        return np.exp(_extended(self.log_sf, x, certain=-np.inf)[0])

    def pdf(self, x: Floats) -> Floats:
        value, slope, _ = _extended(self.log_cdf, x, certain=np.inf)
        return np.exp(value) * slope

    @np.errstate(all="ignore")
    def interval(self, upper: Floats, lower: Floats) -> Floats:
        """log(F(u) - F(l)) and its derivatives by u, l, uu, ll and ul; shape (6, rows).

        Infinite ends are allowed. An empty interval gives a value that is not finite.
        """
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
        return isinstance(other, Link) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)


def _mirror(tail: Tail) -> Tail:
    return tail[0], -tail[1], tail[2]


def _extended(log_tail: Any, x: Floats, certain: float) -> Tail:
    """A tail at any x, where the probability is one at `certain` and zero at its opposite."""
    infinite = np.isinf(x)
    with np.errstate(all="ignore"):
        if not infinite.any():
            return log_tail(x)
        value, slope, bend = log_tail(np.where(infinite, -1.0, x))
    value = np.where(infinite, np.where(x == certain, 0.0, -np.inf), value)
    return value, np.where(infinite, 0.0, slope), np.where(infinite, 0.0, bend)


def _difference(large: Tail, small: Tail) -> tuple[Floats, ...]:
    """log(exp(large) - exp(small)) by the chain rule; `large` plays the upper end."""
    gap = small[0] - large[0]
    rest = -np.expm1(gap)
    odds = np.exp(gap) / rest
    small_slope = np.where(odds == 0, 0.0, small[1])
    small_bend = np.where(odds == 0, 0.0, small[2])
    spread = odds * (1 + odds)
    return (
        large[0] + np.log(rest),
        large[1] * (1 + odds),
        -small_slope * odds,
        large[2] * (1 + odds) - spread * large[1] * large[1],
        -small_bend * odds - spread * small_slope * small_slope,
        spread * large[1] * small_slope,
    )


class Log(Link):
    """F(x) = exp(x). Values above zero are passed on, so that invalid risks stay visible."""

    name = "log"
    ratio = "risk ratio"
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

    def quantile(self, p: Floats) -> Floats:
        return np.log(p)


class Logit(Link):
    name = "logit"
    ratio = "odds ratio"

    def log_cdf(self, x: Floats) -> Tail:
        above = scipy.special.expit(-x)
        return scipy.special.log_expit(x), above, -above * scipy.special.expit(x)

    def quantile(self, p: Floats) -> Floats:
        return scipy.special.logit(p)

    @np.errstate(all="ignore")
    def interval(self, upper: Floats, lower: Floats) -> Floats:
        # F(u) - F(l) = F(u) (1 - F(l)) (1 - exp(l - u)) has no cancellation in either tail.
        odds = np.array((-upper, lower))  # of lying above u, and of lying below l
        if largest(odds) > _EXP_LIMIT / 2:
            return super().interval(upper, lower)
        rest = -np.expm1(odds[0] + odds[1])
        np.exp(odds, out=odds)
        inside = 1 / (1 + odds)
        pull = odds[0] * odds[1] / rest
        terms = np.empty((6, len(upper)))
        np.log(inside[0] * inside[1] * rest, out=terms[0])
        np.divide(pull, rest, out=terms[5])
        outside = np.multiply(odds, inside, out=odds)
        np.add(outside, pull, out=terms[1:3])
        terms[2] *= -1
        inside *= outside
        np.subtract(-terms[5], inside, out=terms[3:5])
        return terms


class Probit(Link):
    name = "probit"

    def log_cdf(self, x: Floats) -> Tail:
        slope = np.sqrt(2 / np.pi) / scipy.special.erfcx(-x / np.sqrt(2))
        return scipy.special.log_ndtr(x), slope, -slope * (x + slope)

    def quantile(self, p: Floats) -> Floats:
        return scipy.special.ndtri(p)


class ComplementaryLogLog(Link):
    name = "cloglog"
    ratio = "hazard ratio"

    def log_cdf(self, x: Floats) -> Tail:
        hazard = np.exp(np.clip(x, -_EXP_LIMIT, _EXP_LIMIT))
        small = hazard < 1e-5
        value = np.where(
            hazard < 1,
            x + np.log(-np.expm1(-hazard) / hazard),
            np.log1p(-np.exp(-np.maximum(hazard, 1))),
        )
        slope = hazard / np.expm1(hazard)
        return (
            value,
            slope,
            slope * np.where(small, -hazard * (6 + hazard) / 12, 1 - hazard - slope),
        )

    def log_sf(self, x: Floats) -> Tail:
        value = -np.exp(np.minimum(x, _EXP_LIMIT))
        return value, value, value

    def quantile(self, p: Floats) -> Floats:
        return np.log(-np.log1p(-p))


class LogLog(Link):
    name = "loglog"

    def log_cdf(self, x: Floats) -> Tail:
        return _mirror(ComplementaryLogLog().log_sf(-x))

    def log_sf(self, x: Floats) -> Tail:
        return _mirror(ComplementaryLogLog().log_cdf(-x))

    def quantile(self, p: Floats) -> Floats:
        return -np.log(-np.log(p))


class Cauchit(Link):
    name = "cauchit"
    concave = False

    def log_cdf(self, x: Floats) -> Tail:
        tail = np.arctan2(1, np.abs(x)) / np.pi
        value = np.where(x < 0, np.log(tail), np.log1p(-tail))
        slope = np.exp(-value) / (np.pi * (1 + x * x))
        return value, slope, -slope * (2 * x / (1 + x * x) + slope)

    def quantile(self, p: Floats) -> Floats:
        return np.tan(np.pi * (p - 0.5))


@dataclass(eq=False)
class Distribution(Link):
    """A continuous scipy.stats distribution on the whole real line."""

    frozen: Any
    concave = False  # not known, so only a local maximum is claimed

    def __post_init__(self) -> None:
        arguments = [*map(show, self.frozen.args)]
        arguments += [f"{key}={show(value)}" for key, value in self.frozen.kwds.items()]
        self.name = f"{self.frozen.dist.name}({', '.join(arguments)})"
        if tuple(self.frozen.support()) != (-np.inf, np.inf):
            raise InputError(
                f"link={self.name} has the support ({listing(self.frozen.support())}). "
                f"Use a distribution on the whole real line, or {spell('link', 'log')}."
            )
        self.median = float(self.frozen.median())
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


def resolve_link(link: Any) -> Link:
    """The link with this name, or the one made from a scipy.stats distribution."""
    if isinstance(link, str):
        if link in LINKS:
            return LINKS[link]
    elif hasattr(getattr(link, "dist", None), "logpdf"):
        return Distribution(link)
    elif hasattr(link, "logpdf") and getattr(link, "numargs", None) == 0:
        return Distribution(link())
    distribution = ", or a continuous scipy.stats distribution with its shape parameters given, "
    further = either(f"{distribution}such as scipy.stats.t(4)", "")
    raise InputError.about("link", link, f"is not known. Use one of {listing(LINKS)}{further}.")
