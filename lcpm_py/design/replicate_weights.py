"""Replicate weights as public surveys ship them: their checks, and each method's variance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Real
from typing import Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from lcpm_py.arguments.choices import ReplicateMethod
from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.errors import InputError
from lcpm_py.frames.notes import note
from lcpm_py.messages import listing, show, spell

# Replicates estimate the same population as the full sample, so their totals differ from its total
# only by sampling error. Even with a handful of PSUs that stays below a factor of three.
_MOST_APART = 3
# One total that is also this many times as far out as most of the others has another cause.
_OUTLYING = 10


@dataclass(frozen=True, eq=False)
class ReplicateWeights:
    """A survey's replicates, with what its method needs to make a variance of their estimates."""

    method: str
    names: list[str]
    factors: Floats  # (replicates, rows of the table): each weight over the full sample's
    multipliers: Floats  # of each replicate's squared deviation
    mse: bool

    def spread(self, values: Floats, estimate: Floats) -> Floats:
        """The replicates' scaled deviations D, of which the covariance is D'D.

        `values` has a row for each replicate, and `estimate` has the full sample's values.
        """
        values = np.where(np.isfinite(values), values, np.nan)
        centre = estimate if self.mse else values[self.multipliers > 0].mean(axis=0)
        return (values - centre) * np.sqrt(self.multipliers)[:, None]

    def keep(self, usable: Mask) -> Self:
        """Only the usable replicates, with their multipliers scaled up to the total of all."""
        if usable.all():
            return self
        multipliers = self.multipliers[usable]
        return replace(
            self,
            names=list(compress(self.names, usable)),
            factors=self.factors[usable],
            multipliers=multipliers * self.multipliers.sum() / multipliers.sum(),
        )

    def rank(self, rows: Ints) -> int:
        """The number of linearly independent replicates at these rows, up to rounding."""
        factors = self.factors if len(rows) == self.factors.shape[1] else self.factors[:, rows]
        values = np.linalg.eigvalsh(factors @ factors.T)
        return int(np.count_nonzero(values > 1e-10 * values.mean()))

    def implied_units(self, rows: Ints) -> Ints:
        """A PSU number for each row, where rows that all replicates weight alike share one."""
        return np.unique(self.factors[:, rows].round(4), axis=1, return_inverse=True)[1].ravel()


def multipliers_of(
    names: Sequence[str],
    method: str | None,
    scale: float | None,
    rscales: ArrayLike | None,
    rho: float | None,
) -> Floats:
    """Each replicate's multiplier in the variance: `scale` times its entry of `rscales`.

    Either has a default that depends on the method. Options that make no sense are refused.
    """
    if isinstance(names, str) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{spell('replicates')} takes a list of column names.")
    count = len(names)
    if count < 2 or len(set(names)) < count:
        raise InputError(
            f"{spell('replicates')} needs two or more columns, each once, and has "
            f"{listing(names) or 'none'}."
        )
    methods = get_args(ReplicateMethod)
    if method is None:
        raise InputError(
            f"Replicate weights need a {spell('method', flag='replicate-method')}, which the "
            f"survey's documentation gives. Use one of {listing(methods)}."
        )
    if method not in methods:
        complaint = f"is not known. Use one of {listing(methods)}."
        raise InputError.about("method", method, complaint, flag="replicate-method")
    if method != "Fay" and rho is not None:
        raise InputError.about("rho", rho, "is for Fay's method. Use that, or leave it out.")
    if method == "Fay" and not (isinstance(rho, Real) and 0 <= rho < 1):
        raise InputError.about("rho", rho, "is not in [0, 1). Give Fay's coefficient, such as 0.5.")
    if method == "JKn" and rscales is None:
        raise InputError(
            f"The stratified jackknife needs {spell('rscales')}: for each replicate (n - 1) / n, "
            "where its stratum has n PSUs."
        )
    if scale is None:
        scale = {
            "JK1": (count - 1) / count,
            "JKn": 1.0,
            "BRR": 1 / count,
            "Fay": 1 / (count * (1 - (rho or 0)) ** 2),
            "bootstrap": 1 / (count - 1),
            "SDR": 4 / count,
        }[method]
    if not (isinstance(scale, Real) and 0 < scale < np.inf):
        raise InputError.about("scale", scale, "is not a positive number.", flag="replicate-scale")
    return float(scale) * _rscales(1.0 if rscales is None else rscales, count)


def true_replicates(
    names: Sequence[str], stored: Floats, weights: Floats, weights_name: object, method: str | None
) -> Mask:
    """Which columns are replicates. Flags and the full weight are not, and get a caution.

    A pattern such as 'repwt*' easily catches those, and they would silently change the variance.
    `stored` has a row for each column, which like `weights` is zero outside the subpopulation.
    """
    used = weights > 0
    kept = np.ones(len(names), dtype=bool)
    # A stratified jackknife leaves the other strata's weights as they are. Successive differences
    # come in fours, and one of them may be the full weight.
    may_equal_full = method == "JKn" or (method == "SDR" and len(names) % 4 == 0)
    flags = [_is_flag(row[used], weights[used]) for row in stored]
    copies = [np.allclose(row, weights, rtol=1e-7, atol=0) for row in stored]
    for k, name in enumerate(names):
        is_named = isinstance(weights_name, str) and name == weights_name
        # In a small subpopulation, many true replicates may leave every weight as it is.
        is_copy = copies[k] and sum(copies) == 1 and not may_equal_full
        if is_named or is_copy:
            kept[k], kind = False, "the full sample's weights"
        elif flags[k] and 2 * sum(flags) < len(names):
            kept[k], kind = False, "a flag or a constant"
        else:
            continue
        problem = (
            f"Column {show(name)} holds {kind}, so it is no replicate and was left out of them."
        )
        note(f"replicate {name}", problem)
    return kept


def require_alike_totals(names: Sequence[str], totals: Floats, full: float) -> None:
    """Refuse replicates on another scale than the full weights, and note a few that are."""
    if not full / _MOST_APART <= totals.mean() <= full * _MOST_APART:
        raise InputError(
            f"The replicate weights sum to {totals.mean():.4g} on average, and the full sample's "
            f"to {full:.4g}. Give {spell('weights')} the weights that belong with them; if the "
            "replicates are multipliers, multiply them by the weights first."
        )
    distance = np.abs(totals - full)
    odd = (totals < full / _MOST_APART) | (totals > full * _MOST_APART)
    odd &= (totals != 0) & (distance > _OUTLYING * np.quantile(distance, 0.75))
    if odd.any():
        note(
            "totals of the replicates",
            f"The replicate weights in {listing(list(compress(names, odd)))} sum to "
            f"{totals[odd][0]:.4g}, far from the full sample's {full:.4g} and from the other "
            "replicates.",
            f"If a column is no replicate, leave it out of {spell('replicates')}.",
        )


def _is_flag(column: Floats, weights: Floats) -> bool:
    """Whether a column has one value besides zero, and could not be the weights times a factor."""
    marked = column != 0
    if not marked.any() or np.ptp(column[marked]) > 0:
        return False
    # With equal weights a true replicate has one such value too, and it is not below the weight.
    return bool(np.ptp(weights[marked]) > 0 or column[marked][0] < weights[marked][0] / _MOST_APART)


def _rscales(given: ArrayLike, count: int) -> Floats:
    try:
        rscales = np.broadcast_to(np.asarray(given, dtype=float), count)
        if np.isfinite(rscales).all() and rscales.min() >= 0 and np.count_nonzero(rscales) > 1:
            return rscales
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{spell('rscales')} is not usable. Give one positive number, or one that is not negative "
        f"for each of the {count} replicates."
    )
