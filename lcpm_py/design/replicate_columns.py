"""Checks that the columns named as replicate weights are replicates of the full sample's weights.

A pattern such as 'repwt*' easily catches a flag or a copy of the full weight. Either would change
the variance and leave the estimate as it is, so that nothing would look wrong.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from lcpm_py.arrays import Floats, Mask
from lcpm_py.errors import InputError
from lcpm_py.frames.notes import note
from lcpm_py.messages import listing, show, spell

# Replicates estimate the same population as the full sample, so their totals differ from its total
# only by sampling error. Even with a handful of PSUs that stays below a factor of three.
_MOST_APART = 3
# One total that is also this many times as far out as most of the others has another cause.
_OUTLYING = 10


def true_replicates(
    names: Sequence[str], stored: Floats, weights: Floats, weights_name: object, method: str | None
) -> Mask:
    """Which columns are replicates. Flags and the full weight are not, and get a caution.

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
