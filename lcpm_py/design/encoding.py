"""The remembered route from a frame of variables to working covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from lcpm_py.design.arrays import Covariates, Floats
from lcpm_py.design.encoder import Encoder
from lcpm_py.design.standardise import Standardiser, standardise
from lcpm_py.design.values import first
from lcpm_py.errors import InputError


class Encoding(Protocol):
    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the predictors depend on, without the offset."""

    @property
    def factors(self) -> frozenset[str]:
        """The variables that the formula declares categorical with C(), numeric or not."""

    @property
    def offset(self) -> str | None: ...

    def covariates(self, frame: pd.DataFrame, labels: pd.Index) -> Covariates:
        """`labels` names the rows in error messages."""


class Structure(NamedTuple):
    """Which encoded columns have a common slope, per-cut slopes, or a scale term."""

    common: tuple[int, ...]
    per_cut: tuple[int, ...]
    scale: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Blueprint:
    """Everything about the covariates that does not depend on their `Structure`."""

    location: Encoder
    scale: Encoder
    variables: tuple[str, ...]
    factors: frozenset[str]
    offset: str | None
    sign: float  # with which slopes and offset enter the predictor

    def offset_values(self, frame: pd.DataFrame) -> Floats | None:
        return None if self.offset is None else self.sign * frame[self.offset].to_numpy(dtype=float)


@dataclass(frozen=True, eq=False)
class LinearEncoding:
    blueprint: Blueprint
    structure: Structure
    standardiser: Standardiser
    scale_units: Floats

    @classmethod
    def learn(
        cls,
        blueprint: Blueprint,
        wanted: Structure,
        location: Sequence[Floats],
        scale: Sequence[Floats],
        frame: pd.DataFrame,
        weights: Floats,
    ) -> tuple["LinearEncoding", Covariates]:
        """The encoding of the `wanted` columns that are not aliased, and its covariates."""
        positions, n_common = (*wanted.common, *wanted.per_cut), len(wanted.common)
        standardiser, working, kept = standardise(
            [location[k] for k in positions], weights, n_common
        )
        scale_kept: list[int] = []
        if wanted.scale:
            scale_kept = standardise([scale[k] for k in wanted.scale], weights, 0)[2]
        structure = Structure(
            common=tuple(positions[k] for k in kept if k < n_common),
            per_cut=tuple(positions[k] for k in kept if k >= n_common),
            scale=tuple(wanted.scale[k] for k in scale_kept),
        )
        # Scale covariates are not centred: that would make the map of the parameters nonlinear.
        units = np.array(
            [np.sqrt(np.mean(np.square(scale[k], dtype=float))) for k in structure.scale]
        )
        encoding = cls(blueprint, structure, standardiser, units)
        return encoding, encoding._assemble(working, scale, frame)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.blueprint.variables

    @property
    def factors(self) -> frozenset[str]:
        return self.blueprint.factors

    @property
    def offset(self) -> str | None:
        return self.blueprint.offset

    def covariates(self, frame: pd.DataFrame, labels: pd.Index) -> Covariates:
        location, scale = self.blueprint.location, self.blueprint.scale
        columns, scale_columns = location.columns(frame), scale.columns(frame)
        require_finite_columns(location, columns, labels)
        require_finite_columns(scale, scale_columns, labels)
        chosen = [columns[k] for k in (*self.structure.common, *self.structure.per_cut)]
        return self._assemble(self.standardiser.apply(chosen, len(frame)), scale_columns, frame)

    def origin(self) -> Covariates:
        """The row where every column is zero, without an offset."""
        zeros = list(np.zeros((len(self.standardiser.centre), 1)))
        scale = np.zeros((len(self.scale_units), 1))
        return Covariates(self.standardiser.apply(zeros, 1), len(self.structure.common), scale)

    def _assemble(
        self, working: Floats, scale: Sequence[Floats], frame: pd.DataFrame
    ) -> Covariates:
        chosen = np.array([scale[k] for k in self.structure.scale], dtype=float)
        chosen = chosen.reshape(len(self.scale_units), len(frame)) / self.scale_units[:, None]
        offset = self.blueprint.offset_values(frame)
        return Covariates(working, len(self.structure.common), chosen, offset)


def require_finite_columns(encoder: Encoder, columns: Sequence[Floats], labels: pd.Index) -> None:
    """The variables are known to be finite, so only what formulaic made of them is checked."""
    for name, source, column in zip(encoder.names, encoder.sources, columns, strict=True):
        if isinstance(source, int) and not (finite := np.isfinite(column)).all():
            raise InputError(
                f"{first(pd.Series(column, labels, name=name), ~finite)}. Change the transform (a "
                "logarithm needs positive values), or remove those rows."
            )
