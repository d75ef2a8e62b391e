"""Finds the rows whose predictions are invalid or undetermined, and words one caution for each.

In the rows fitted, each column dropped as aliased is a linear combination of those kept. A row that
keeps those relations is estimable: it gets one prediction whichever columns were dropped. For any
other row, such as one in an empty cell of an interaction, that would depend on the coding.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Mask
from lcpm_py.cautions import Caution, joined, parameter
from lcpm_py.design.encoding import Encoding
from lcpm_py.design.model_data import ModelData
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.maximum import fitted_values
from lcpm_py.messages import either, row_list, spell

_TOLERANCE = 1e-9
_ROUNDING = 8 * float(np.finfo(float).eps)
INVALID = "invalid probabilities"  # the subject of a caution


class Departures(NamedTuple):
    """The residual of each dropped column given the others, and its tolerance; (dropped, rows)."""

    distance: Floats
    tolerance: Floats

    def __sub__(self, other: "Departures") -> "Departures":
        return Departures(self.distance - other.distance, self.tolerance + other.tolerance)

    def mean(self, share: Floats) -> "Departures":
        return Departures(self.distance @ share[:, None], self.tolerance @ share[:, None])

    @property
    def broken(self) -> Mask:
        return np.abs(self.distance) > self.tolerance


class Relation(NamedTuple):
    """The dropped columns given the others: dropped = centre + coefficients @ kept."""

    centre: Floats
    coefficients: Floats
    noise: Floats  # per unit of a row's size

    @classmethod
    def learn(cls, dropped: Floats, kept: Floats) -> "Relation":
        centre, sizes = np.median(dropped, axis=1, keepdims=True), np.abs(kept).max(axis=0)
        # Rows are shrunk to one size, so that an outlier costs the others no digits.
        kept, dropped = kept / sizes, (dropped - centre) / sizes
        coefficients = np.linalg.lstsq(kept.T, dropped.T)[0].T
        residual = np.abs(dropped - coefficients @ kept).max(axis=1)
        noise = 10 * residual + _TOLERANCE * np.abs(coefficients).max(axis=1)
        return cls(centre, coefficients, noise[:, None])

    def departures(self, dropped: Floats, kept: Floats) -> Departures:
        tolerance = self.noise * np.abs(kept).max(axis=0) + _ROUNDING * np.abs(self.centre)
        return Departures(dropped - self.centre - self.coefficients @ kept, tolerance)


@dataclass(frozen=True, eq=False)
class Aliases:
    """The columns that a fit dropped, and their relations to the others."""

    data: ModelData
    names: Sequence[str]
    relations: Sequence[Relation]

    @classmethod
    def of(cls, data: ModelData) -> "Aliases":
        terms, (location, scale) = data.encoding.model_terms, _dropped(data.encoding)
        names = [terms.location.names[k] for k in location]
        names += [f"scale:{terms.scale.names[k]}" for k in scale]
        pairs = _pairs(data, data.frame, data.labels, data.frame_covariates) if names else []
        return cls(data, names, [Relation.learn(*pair) for pair in pairs])

    def departures(
        self, frame: pd.DataFrame, labels: pd.Index, covariates: Covariates
    ) -> Departures:
        """The residuals of the dropped columns in `frame`, which `covariates` encodes."""
        if not self.names or not len(frame):
            return Departures(*np.zeros((2, len(self.names), len(frame))))
        pairs = _pairs(self.data, frame, labels, covariates)
        parts = [r.departures(*pair) for r, pair in zip(self.relations, pairs, strict=True)]
        return Departures(*map(np.concatenate, zip(*parts, strict=True)))


def _dropped(encoding: Encoding) -> tuple[list[int], list[int]]:
    terms, roles = encoding.model_terms, encoding.roles
    return (
        sorted(set(range(len(terms.location.names))) - {*roles.common, *roles.per_cut}),
        sorted(set(range(len(terms.scale.names))) - set(roles.scale)),
    )


def _pairs(
    data: ModelData, frame: pd.DataFrame, labels: pd.Index, covariates: Covariates
) -> list[tuple[Floats, Floats]]:
    """The dropped and the kept columns of the location and of the scale, where any was dropped."""
    kept = covariates.columns, np.vstack((np.ones(len(frame)), covariates.scale))
    raw = data.linear.model_terms.columns(frame, labels)
    return [
        (np.array([columns[k] for k in dropped], dtype=float), others)
        for columns, dropped, others in zip(raw, _dropped(data.linear), kept, strict=True)
        if dropped
    ]


class RowChecks:
    """Collects the rows with an invalid or unknown probability, over several predictions."""

    def __init__(self, fit: LabelledMaximum, labels: pd.Index, altered: bool = False) -> None:
        """`altered` says that the predictions give the rows other values than the observed."""
        self.fit, self.labels, self.altered = fit, labels, altered
        masks = np.zeros((4, len(labels)), dtype=bool)
        self.inestimable, self.invalid, self.unknown, self.arbitrary = masks
        self.invalid_mean = False
        self._aliased: set[str] = set()

    @cached_property
    def aliases(self) -> Aliases:
        return Aliases.of(self.fit.data)

    def note_departures(self, departures: Departures) -> Mask:
        """Record the rows that cannot be estimated, and return them."""
        broken = departures.broken
        self._aliased.update(compress(self.aliases.names, map(np.any, broken)))
        self.inestimable |= (rows := np.asarray(broken.any(axis=0)))
        return rows

    def evaluate(self, covariates: Covariates, inestimable: Mask) -> tuple[Floats, Floats]:
        """The predictors and probabilities, with NaN in the rows that are `inestimable`.

        The other rows that the fit does not determine are recorded.
        """
        maximum = self.fit.maximum
        eta = fitted_values.predictors(maximum, covariates)
        probabilities = fitted_values.probabilities(maximum, covariates, eta)
        eta[:, inestimable] = probabilities[:, inestimable] = np.nan
        self.unknown |= np.isnan(probabilities).any(axis=0) & ~self.inestimable
        self.arbitrary |= fitted_values.arbitrary_rows(maximum, covariates)
        return eta, probabilities

    def cautions(self) -> Iterator[Caution]:
        """A caution for each kind of fault that was noted."""
        labels, estimator = self.labels, self.fit.settings.estimator
        if self.inestimable.any():
            names = [name for name in self.aliases.names if name in self._aliased]
            problem = (
                f"Probabilities for {row_list(labels[self.inestimable], 5)} cannot be estimated "
                "at the values asked for, and results that need them are NaN. They depend on ",
                joined(names, phrase_of=parameter),
                ", which the fit dropped as aliased: the data have no rows like these (an empty "
                "cell, or one variable fixed by others).",
            )
            remedy = f"Keep to rows that have such data (for an effect, with {spell('over')})"
            yield Caution("not estimable", problem, f"{remedy}, or simplify the model.")
        if self.invalid.any():
            yield Caution(
                INVALID,
                "The model gives invalid probabilities, outside [0, 1], in "
                f"{row_list(labels[self.invalid])}{' at a value compared' * self.altered}; they "
                "are used unclipped.",
                f"To make them valid, refit with those covariates as {spell('valid_at')}"
                f"{', each row once for every value compared' * self.altered}."
                if estimator.constrained
                else f"That is expected of {estimator.title}, which estimates ratios and means. "
                f"For each person's risk, refit with {spell('estimator', 'ml')}.",
            )
        if self.invalid_mean:
            yield Caution(
                "invalid risk",
                f"A standardised probability is outside [0, 1], as {estimator.title} allows. It "
                "is used unclipped, and a risk above 1 may have no interval.",
                "Keep to values and rows that the data cover, or refit with "
                f"{spell('estimator', 'ml')} or the logit link.",
            )
        if self.unknown.any():
            yield Caution(
                "undetermined probabilities",
                "The fit leaves probabilities undetermined (NaN) in "
                f"{row_list(labels[self.unknown])}.",
            )
        if self.arbitrary.any():
            yield Caution(
                "several maximisers",
                "The maximum is not unique: the probabilities used for "
                f"{row_list(labels[self.arbitrary])} are those of one maximiser, and others fit "
                "equally well.",
                either("See `ranges`.", "The summary has the range of each estimate."),
            )
