"""Wilson's limits for a risk, and limits for the ratio and the difference of two risks.

Two risks are compared by the method of variance estimates recovery (MOVER), which takes each risk's
variance from its own limit on the side that matters. Newcombe (1998) gives it for a difference,
and Donner and Zou (2012) for a ratio.
"""

from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.model_data import ModelData

_STATISTICS = 1e-9, 1e6  # Beyond these a p-value is 1 or 0 to all the digits that are shown.
_BISECTIONS = 32  # So many leave the statistic a relative error below 1e-8.


def limits(risks: Floats, sizes: Floats, critical: Floats | float) -> Floats:
    """The lower and the upper limits of proportions among `sizes` people; shape (2, risks)."""
    shift = critical**2 / (2 * sizes)
    reach = np.sqrt(shift * (2 * risks * (1 - risks) + shift))
    # In this form the limit of a risk of 0 is exactly 0, and that of a risk of 1 exactly 1.
    lower, above = (side**2 / (side + shift + reach) for side in (risks, 1 - risks))
    return np.array([lower, 1 - above])


@np.errstate(divide="ignore", invalid="ignore")
def equivalent_sizes(risks: Floats, errors: Floats) -> Floats:
    """The sample sizes at which proportions would have these standard errors; NaN if none would.

    A proportion is never within one standard error of 0 or 1. A log-link risk can be, and is then
    taken to be that far away, so that its size does not vanish.
    """
    sizes = np.maximum(risks, errors) * np.maximum(1 - risks, errors) / errors**2
    return np.where((risks >= 0) & (risks <= 1) & (errors > 0), sizes, np.nan)


def difference_limits(first: Floats, second: Floats, correlation: Floats | float = 0.0) -> Floats:
    """The limits of first - second. Each holds an estimate, its lower and its upper limit."""
    difference = first[0] - second[0]
    below = _margin(first[0] - first[1], second[2] - second[0], correlation)
    above = _margin(first[2] - first[0], second[0] - second[1], correlation)
    return np.array([difference - below, difference + above])


@np.errstate(divide="ignore", invalid="ignore")
def ratio_limits(first: Floats, second: Floats, correlation: Floats | float = 0.0) -> Floats:
    """The limits of first / second. Each holds an estimate, its lower and its upper limit."""
    return np.array(
        [_least_ratio(first, second, correlation), 1 / _least_ratio(second, first, correlation)]
    )


class Pair(NamedTuple):
    """Risks to compare, each with the sample size that gives its Wilson limits."""

    risks: Floats
    sizes: Floats
    baselines: Floats
    baseline_sizes: Floats
    correlation: Floats | float = 0.0

    def ratio(self, critical: Floats | float) -> Floats:
        return ratio_limits(*self._with_limits(critical), self.correlation)

    def difference(self, critical: Floats | float) -> Floats:
        return difference_limits(*self._with_limits(critical), self.correlation)

    def statistic(self) -> Floats:
        """The critical value at which a limit reaches no effect, so that p agrees with the limits.

        It is the same for the ratio and for the difference.
        """
        low, high = np.log(_STATISTICS)
        centre, step = np.full(len(self.risks), (low + high) / 2), (high - low) / 4
        for _ in range(_BISECTIONS):
            lower, upper = self.difference(np.exp(centre))
            centre += np.where((lower > 0) | (upper < 0), step, -step)
            step /= 2
        statistic = np.where(self.risks == self.baselines, 0.0, np.exp(centre))
        return np.where(np.isnan(lower), np.nan, statistic)

    def _with_limits(self, critical: Floats | float) -> tuple[Floats, Floats]:
        return (
            np.array([self.risks, *limits(self.risks, self.sizes, critical)]),
            np.array([self.baselines, *limits(self.baselines, self.baseline_sizes, critical)]),
        )


def people_in_rows(data: ModelData) -> Floats:
    """How many people each row of the sample is: its weight, unless that is a sampling weight."""
    sampling, weight = data.sampling, data.sample.weight
    if sampling is None or not (sampling.is_survey or data.has_fractional_weights):
        return weight
    return np.ones(len(weight)) if data.source is None else weight / sampling.mean_weight


def kish_sizes(weights: Floats, people: Floats, group: Ints) -> Floats:
    """The effective sample size of each group of rows. A row's `people` share its weight."""
    return np.bincount(group, weights) ** 2 / np.bincount(group, weights**2 / people)


def _margin(one: Floats, other: Floats, correlation: Floats | float) -> Floats:
    return np.sqrt(np.maximum(one**2 + other**2 - 2 * correlation * one * other, 0))


def _least_ratio(first: Floats, second: Floats, correlation: Floats | float) -> Floats:
    """The ratio r at which the lower limit of first - r * second is zero."""
    (top, low, _), (bottom, _, high) = first, second
    constant = low * (2 * top - low)
    product = top * bottom - correlation * (top - low) * (high - bottom)
    root = np.sqrt(np.maximum(product**2 - constant * high * (2 * bottom - high), 0))
    return np.where(constant == 0, 0.0 * root, constant / (product + root))
