"""The remembered route from a frame of variables to working covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from lcpm_py.design.arrays import Covariates, Floats
from lcpm_py.design.encoder import Encoder
from lcpm_py.design.standardise import Standardiser, standardise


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
    row_by_row: bool  # no term can depend on other rows

    def columns(self, frame: pd.DataFrame, labels: pd.Index) -> tuple[list[Floats], list[Floats]]:
        """The raw columns of the location and of the scale."""
        return self.location.columns(frame, labels), self.scale.columns(frame, labels)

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
        columns, scale_columns = self.blueprint.columns(frame, labels)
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
