"""Which predictions the data determine, when the fit dropped aliased columns.

In the rows fitted, each dropped column is a linear combination of those kept. A row that keeps
those relations gets one prediction whichever columns were dropped. For any other row, such as one
in an empty cell of an interaction, the prediction would depend on the coding.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Mask
from lcpm_py.design.encoding import Encoding
from lcpm_py.design.model_data import ModelData

_TOLERANCE = 1e-9
_ROUNDING = 8 * float(np.finfo(float).eps)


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
