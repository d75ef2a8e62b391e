"""Cumulative models: P(Y <= j) = F(eta_j)."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.errors import InputError
from lcpm_py.messages import spell
from lcpm_py.model.base import Model
from lcpm_py.model.cumulative_likelihood import CumulativeLikelihood
from lcpm_py.model.linear_functions import FunctionBlock, LinearFunctions
from lcpm_py.model.links import Link
from lcpm_py.model.log_likelihood import LogLikelihood
from lcpm_py.model.objective import Objective
from lcpm_py.model.parameter_space import ParameterSpace, Rules, build_space


@dataclass(frozen=True, eq=False)
class Ordinal(Model):
    """A model in which a link turns each cut's predictor into a cumulative probability."""

    link: Link

    @property
    def predictor_bounds(self) -> tuple[float, float]:
        return self.link.bounds

    def probabilities(self, eta: Floats) -> Floats:
        below, above = self.link.cdf(eta), self.link.sf(eta)
        # Subtract in the smaller tail, where no digits cancel.
        with np.errstate(invalid="ignore"):
            middle = np.where(below[:-1] < 0.5, below[1:] - below[:-1], above[:-1] - above[1:])
        return np.concatenate((below[:1], middle, above[-1:]))

    def probability_slopes(self, eta: Floats, probabilities: Floats, weights: Floats) -> Floats:
        return self.link.pdf(eta) * (weights[:-1] - weights[1:])

    def score_slopes(self, eta: Floats, probabilities: Floats) -> Floats:
        level, rows = self.sample.level, np.arange(len(self.sample))
        terms = self.link.interval(*level_ends(eta, level))
        slopes = np.zeros((len(eta) + 2, len(level)))
        slopes[level + 1, rows], slopes[level, rows] = terms[1:3]
        return slopes[1:-1]


def level_ends(eta: Floats, level: Ints) -> tuple[Floats, Floats]:
    """The predictors just above and just below each row's level."""
    if len(eta) == 1:  # A binary outcome needs no lookup, which is the slow part.
        return np.where(level, np.inf, eta[0]), np.where(level, eta[0], -np.inf)
    rows, top = np.arange(len(level)), len(eta)
    upper = np.where(level == top, np.inf, eta[np.minimum(level, top - 1), rows])
    return upper, np.where(level == 0, -np.inf, eta[level - 1, rows])


@dataclass(frozen=True, eq=False)
class Cumulative(Ordinal):
    """The cumulative link model, with common or per-cut slopes and optional scale terms."""

    rules: Rules = field(default_factory=Rules)

    family = "cumulative"

    def __post_init__(self) -> None:
        # Dividing by a scale moves every bound but zero, and the constraints would not be linear.
        if len(self.sample.covariates.scale) and set(self.link.bounds) - {-np.inf, 0.0, np.inf}:
            raise InputError(
                f"link={self.link.name} has a bound other than zero, which scale terms would "
                f"move. Leave out {spell('scale')}, or use another link."
            )

    @property
    def concave(self) -> bool:
        return self.link.concave and not self.layout.n_scale

    @property
    def in_pieces(self) -> bool:
        return self.link.gives_risk_ratios and not self.layout.n_scale

    @property
    def separable(self) -> bool:
        if self.layout.n_cuts == 1:
            return self.in_pieces
        cuts_capped = self.rules.origin is not None and self.layout.n_by_cut > 1
        return self.in_pieces and not self.rules.observed_only and not cuts_capped

    @property
    def highest_at_last_cut(self) -> bool:
        return self.separable

    @property
    def constrains_every_row(self) -> bool:
        return not self.rules.observed_only

    @property
    def constrained_bounds(self) -> tuple[float, float]:
        return self.link.bounds

    @property
    def n_order_constraints(self) -> int:
        return self.layout.n_cuts - 1 if self.layout.n_by_cut == 1 else 0

    @property
    def has_linear_scores(self) -> bool:
        return not self.layout.n_scale

    @property
    def conic_obstacle(self) -> str | None:
        if self.layout.n_scale:
            return "a scale model makes the likelihood non-concave"
        if not self.link.concave:
            return f"the likelihood of the {self.link.name} link is not known to be concave"
        if not self.link.conic:
            return f"the {self.link.name} likelihood, though concave, has no exponential-cone form"
        return None

    @cached_property
    def space(self) -> ParameterSpace:
        return build_space(self.sample, self.rules, self.link.bounds)

    def likelihood(self, separated: Mask | None) -> Objective:
        ends = None if separated is None else self.separated_ends(separated)
        if self.in_pieces:
            return LogLikelihood(self.sample, None if ends is None else ends[1])
        return CumulativeLikelihood(self.sample, self.link, ends)

    def start(self) -> Floats:
        """A point with no slopes, whose cuts give the observed proportions but for the offset."""
        totals = self.sample.level_totals.cumsum()
        cuts = self.link.quantile(np.minimum(totals[:-1] / totals[-1], 1 - 1e-15))
        return self.without_slopes(self._clear_of_offset(cuts))

    @cached_property
    def signed_predictors(self) -> LinearFunctions[FunctionBlock]:
        """The predictor just above each row's level, then minus the one just below it."""
        between = partial(FunctionBlock.between, self.layout, self.sample.covariates)
        rows, zero = self._rows_by_level, self.layout.n_cuts
        upper = [between(cut, zero, rows[cut]) for cut in range(zero)]
        lower = [between(zero, cut, rows[cut + 1]) for cut in range(zero)]
        return LinearFunctions(upper + lower, self.size)

    def curved(self, separated: Mask) -> LinearFunctions[FunctionBlock]:
        if not self.in_pieces:
            return super().curved(separated)
        layout, covariates = self.layout, self.sample.covariates
        finite = ~self.separated_ends(separated)[1]
        steps = [
            FunctionBlock.between(layout, covariates, cut, cut + 1, rows[finite[rows]])
            for cut, rows in enumerate(self._rows_by_level[1:])
        ]
        return LinearFunctions(steps, self.size)

    def linear_term(self) -> Floats:
        if not self.in_pieces:
            return super().linear_term()
        uppers = LinearFunctions(self.signed_predictors.blocks[: self.layout.n_cuts], self.size)
        return uppers.combine(self.sample.share[np.concatenate(self._rows_by_level[:-1])])

    @cached_property
    def _rows_by_level(self) -> list[Ints]:
        level = self.sample.level
        ends = np.bincount(level, minlength=self.sample.n_levels).cumsum()[:-1]
        return np.split(level.argsort(kind="stable"), ends)

    def separated_ends(self, separated: Mask) -> Mask:
        """Whether each row's upper and lower predictor is among the `separated`; (2, rows)."""
        ends = np.zeros((2, len(self.sample)), dtype=bool)
        upper_rows = np.concatenate(self._rows_by_level[:-1])
        ends[0, upper_rows] = separated[: len(upper_rows)]
        ends[1, np.concatenate(self._rows_by_level[1:])] = separated[len(upper_rows) :]
        return ends

    def _clear_of_offset(self, cuts: Floats) -> Floats:
        """The cuts, moved so that no row's offset takes a predictor beyond the link's bounds."""
        offset = self.sample.covariates.offset
        if offset is None:
            return cuts
        if not self.link.bounded:
            return cuts - float(offset @ self.sample.share)
        further = [rows for rows in (self.rules.valid_at, self.rules.origin) if rows is not None]
        offsets = np.hstack([offset, *(0.0 if r.offset is None else r.offset for r in further)])
        low, high = self.link.bounds
        if np.isinf(low) or np.isinf(high):
            return cuts - (offsets.max() if np.isinf(low) else offsets.min())
        if (width := high - low - np.ptp(offsets)) <= 0:
            raise InputError(
                f"The offset spans {np.ptp(offsets):.4g}, and link={self.link.name} keeps every "
                f"predictor between {low:g} and {high:g}. Put the offset on the link's scale."
            )
        return low - offsets.min() + (cuts - low) * width / (high - low)
