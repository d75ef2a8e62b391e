"""The splines and products that a flexible model adds to the straight lines of its covariates.

Everything here counts people and not rows, and is standardised. So units, the order of rows, the
names of levels and the grouping of equal rows change nothing.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, weighted_gram
from lcpm_py.effects.balance import indicators, terms_without
from lcpm_py.formula.parsing import columns_used
from lcpm_py.formula.splines import truncated_power_basis
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import term_name
from lcpm_py.frames.values import is_factor

_KNOTS = np.linspace(0.05, 0.95, 5)  # Harrell's quantiles for five knots
_CLAMPS = np.array([0.01, 0.99])  # Covariates are winsorised, lest an outlier set a slope.
_MOST_LEVELS = 8  # A factor with more, such as a site, keeps its own columns and has no products.
_MOST_PRODUCTS = 300
_MOST_CELLS = 250_000_000  # Products take no more than 2 GB, however many rows there are.
# A product gets half the spread of a spline's column. Beyond this many products they share that
# much between them, so that together they cannot fit noise more freely.
_PRODUCTS_AT_FULL_SIZE = 50
_ROUNDING = 1e-9


class Covariate(NamedTuple):
    """One column that splines and products are made from."""

    name: str
    source: str  # the term that it comes from; two columns of one term have no product
    values: Floats
    may_curve: bool = False
    clamped_at: int | None = None  # the column of the model that its clamped values replace


class AddedColumn(NamedTuple):
    """One column of a covariate's spline, or the product of two covariates."""

    covariates: tuple[str, ...]
    curve: int | None = None  # its number within the spline

    @property
    def name(self) -> str:
        return " * ".join(self.covariates) + (f", curve {self.curve}" if self.curve else "")


def covariates_of(
    terms: TermColumns, raw: Sequence[Floats], frame: pd.DataFrame, exposure: str
) -> Iterator[Covariate]:
    """A column for each number and for each level of a factor. `raw` holds the terms' columns."""
    mains = [term for term in terms_without(terms, exposure) if term.degree == 1]
    numeric = [term for term in mains if terms.levels(term.factors[0]) is None]
    widths: Counter[tuple[str, ...]] = Counter()
    for term in numeric:
        widths[columns_used(term.factors)] += terms.terms.count(term_name(term))
    for term in mains:
        name, factor, variables = term_name(term), term.factors[0], columns_used(term.factors)
        if (levels := terms.levels(factor)) is not None:
            if len(levels) <= _MOST_LEVELS:
                columns = indicators(terms, factor, frame, levels)
                present = [Covariate(k, name, v) for k, v in columns.items() if v.any()]
                yield from present[1:] if len(present) == 2 else present
        elif widths[variables] == 1:
            # Beside an interaction of the user's, a clamped column would change its meaning.
            alone = all(len(terms.terms_of(variable)) == 1 for variable in variables)
            place = terms.terms.index(name)
            yield Covariate(name, name, raw[place], True, place if alone else None)
    for (name, *others), width in widths.items():
        # The user has chosen this variable's curve, so it only enters the products.
        if width > 1 and not others and not is_factor(frame[name]) and not frame[name].hasnans:
            yield Covariate(name, name, frame[name].to_numpy())


@dataclass(frozen=True, eq=False)
class FlexibleTerms:
    """The clamps, scales, knots and pairs that turn some covariates into added columns."""

    covariates: Sequence[Covariate]
    clamps: Floats  # (covariates, 2)
    centres: Floats
    spreads: Floats
    knots: Mapping[int, Floats]  # by covariate, in standard units
    pairs: Ints  # (2, products)

    @classmethod
    def learn(
        cls, covariates: Sequence[Covariate], rows: Ints | slice, weights: Floats, predicted: Floats
    ) -> Self | None:
        """The terms for these rows, which have these weights; None if no covariate varies.

        If there would be too many products, they are of the covariates that best predict the
        columns of `predicted`, such as the arms and the outcome.
        """
        kept: list[Covariate] = []
        share, scales, knots = weights / weights.sum(), [], {}
        for covariate in covariates:
            column = np.asarray(covariate.values[rows], dtype=float)
            values, places = np.unique(column, return_inverse=True)
            if len(values) < 2:
                continue
            shares = np.bincount(places, share)
            low, high = _quantiles(values, shares, _CLAMPS)
            if len(values) <= len(_KNOTS) or low == high:
                low, high = values[[0, -1]]
            clamped = values.clip(low, high)
            centre = shares @ clamped
            spread = np.sqrt(shares @ (clamped - centre) ** 2)
            if covariate.may_curve and len(at := _knots(clamped, shares)) > 2:
                knots[len(kept)] = (at - centre) / spread
            kept.append(covariate)
            scales.append((low, high, centre, spread))
        if not kept:
            return None
        table = np.array(scales)
        parts = kept, table[:, :2], table[:, 2], table[:, 3], knots
        lines = cls(*parts, np.empty((2, 0), dtype=np.intp)).lines(rows)
        strengths = ((lines * share) @ _standardised(predicted.astype(float), share).T) ** 2
        return cls(*parts, _pairs(kept, strengths.sum(axis=1)))

    def lines(self, rows: Ints | slice) -> Floats:
        """The covariates at some rows, clamped and standardised."""
        lines = np.array([covariate.values[rows] for covariate in self.covariates], dtype=float)
        lines.clip(*self.clamps.T[..., None], out=lines)
        lines -= self.centres[:, None]
        lines /= self.spreads[:, None]
        return lines

    def curves(self, lines: Floats) -> dict[int, Floats]:
        """The non-linear columns of each covariate's restricted cubic spline."""
        return {
            k: np.array(truncated_power_basis(lines[k], at)[1:]) for k, at in self.knots.items()
        }

    def clamped(self) -> dict[int, Floats]:
        """The clamped covariates, by the position of the model's column that each replaces."""
        both = zip(self.covariates, self.clamps, strict=True)
        return {c.clamped_at: c.values.clip(*ends) for c, ends in both if c.clamped_at is not None}

    def added(self, weights: Floats) -> dict[AddedColumn, Floats]:
        """The added columns, scaled so that one penalty suits them all."""
        share, lines, added = weights / weights.sum(), self.lines(slice(None)), {}
        names = [covariate.name for covariate in self.covariates]
        for k, curve in self.curves(lines).items():
            curve -= (curve @ share)[:, None]
            curve -= np.outer(curve @ (lines[k] * share), lines[k])
            # In the axes of their own covariance, the columns depend on no choice of basis.
            variances, axes = np.linalg.eigh(weighted_gram(curve, share))
            for number, axis in enumerate(np.flatnonzero(variances > _ROUNDING)[::-1], 1):
                column = AddedColumn((names[k],), number)
                added[column] = axes[:, axis] @ curve / np.sqrt(variances[axis])
        size = min(np.sqrt(_PRODUCTS_AT_FULL_SIZE / max(self.pairs.shape[1], 1)), 1) / 2
        for first, second in self.pairs.T:
            if (product := _standardised((lines[first] * lines[second])[None], share)[0]).any():
                added[AddedColumn((names[first], names[second]))] = size * product
        return added


def _quantiles(values: Floats, shares: Floats, at: Floats) -> Floats:
    """Weighted quantiles that treat both tails alike, so that a covariate's sign has no effect."""
    reached = shares.cumsum()
    return values[reached.searchsorted([at - _ROUNDING, at + _ROUNDING])].mean(axis=0)


def _knots(values: Floats, shares: Floats) -> Floats:
    """Up to five knots. Where ties would merge them, they are placed among the distinct values."""
    distinct, knots = np.unique(values), np.unique(_quantiles(values, shares, _KNOTS))
    if len(distinct) <= len(_KNOTS):
        return distinct
    return knots if len(knots) > 2 else np.quantile(distinct, _KNOTS)


def _standardised(columns: Floats, share: Floats) -> Floats:
    """The columns with mean 0 and variance 1. A constant one becomes zero."""
    columns -= (columns @ share)[:, None]
    variances = columns**2 @ share
    return columns / np.sqrt(np.where(variances > _ROUNDING, variances, np.inf))[:, None]


def _pairs(covariates: Sequence[Covariate], strengths: Floats) -> Ints:
    """The pairs of columns from different terms, among as many of the strongest terms as fit."""
    source = pd.factorize(np.array([covariate.source for covariate in covariates], dtype=object))[0]
    by_strength = np.argsort(-np.bincount(source, strengths), kind="stable")
    widths = np.bincount(source)[by_strength]
    n_products = (widths * (widths.cumsum() - widths)).cumsum()
    most = min(_MOST_PRODUCTS, _MOST_CELLS // len(covariates[0].values))
    chosen = np.isin(source, by_strength[n_products <= most])
    return np.array(np.triu(np.outer(chosen, chosen) & (source[:, None] != source)).nonzero())
