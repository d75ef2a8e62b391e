"""How a frame of variables becomes the centred and scaled covariates that a model is fitted to."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Mask
from lcpm_py.design.scaling import ColumnScaling, rescale
from lcpm_py.formula.expressions import Factor, declared_variable
from lcpm_py.formula.missing_values import unknown_rows
from lcpm_py.formula.scope import is_row_by_row
from lcpm_py.formula.term_columns import TermColumns

RawColumns = tuple[list[Floats], list[Floats]]  # of the location and of the scale


class ColumnRoles(NamedTuple):
    """Which encoded columns have a common slope, per-cut slopes, or a scale term."""

    common: tuple[int, ...]
    per_cut: tuple[int, ...]
    scale: tuple[int, ...]

    @classmethod
    def by_term(
        cls, location: TermColumns, scale: TermColumns, per_cut: Collection[str]
    ) -> "ColumnRoles":
        """The role of every column, given the names of the terms with per-cut slopes."""
        return cls(
            common=tuple(k for k, term in enumerate(location.terms) if term not in per_cut),
            per_cut=tuple(k for k, term in enumerate(location.terms) if term in per_cut),
            scale=tuple(range(len(scale.names))),
        )


@dataclass(frozen=True, eq=False)
class ModelTerms:
    """A model's terms, before it is settled which columns have common or per-cut slopes."""

    location: TermColumns
    scale: TermColumns
    variables: tuple[str, ...]
    offset: str | None
    offset_terms: TermColumns
    sign: float  # +1 or -1, as slopes and offsets are added to the cuts or subtracted
    may_be_missing: frozenset[str] = frozenset()  # variables whose terms deal with missing values
    auxiliary: Mapping[str, TermColumns] = field(default_factory=dict)  # as in `TermOptions`

    def columns(self, frame: pd.DataFrame, labels: pd.Index) -> RawColumns:
        return self.location.columns(frame, labels), self.scale.columns(frame, labels)

    @property
    def all_terms(self) -> tuple[TermColumns, ...]:
        """The terms of the location, of the scale and of every auxiliary model."""
        return self.location, self.scale, *self.auxiliary.values()

    @cached_property
    def row_by_row(self) -> bool:
        """Whether it is certain that no term's value in one row depends on the other rows."""
        return all(is_row_by_row(factor, self.location.scope) for factor in self.coded_factors)

    def unknown_rows(self, frame: pd.DataFrame) -> Mask:
        """The rows in which a missing value leaves some term without a value."""
        return unknown_rows(self.coded_factors, frame, self.location.scope)

    @property
    def coded_factors(self) -> list[Factor]:
        """The factors of all terms and offsets, except numeric columns used as they are."""
        return [f for terms in (*self.all_terms, self.offset_terms) for f in terms.codings]

    def offset_values(self, frame: pd.DataFrame, labels: pd.Index) -> Floats | None:
        """The sum of all offsets, with the sign of the slopes; None if there is none."""
        parts = self.offset_terms.columns(frame, labels)
        parts += [] if self.offset is None else [frame[self.offset].to_numpy()]
        return self.sign * np.sum(parts, axis=0, dtype=float) if parts else None


@dataclass(frozen=True, eq=False)
class Encoding(ABC):
    """How a fit turns rows of its variables into covariates, for its own data or for new rows."""

    is_linear: ClassVar[bool]
    model_terms: ModelTerms
    roles: ColumnRoles

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the predictors depend on, without the offset."""
        return self.model_terms.variables

    @cached_property
    def factors(self) -> frozenset[str]:
        """The variables that the formula declares categorical with C(), numeric or not."""
        return frozenset(filter(None, map(declared_variable, self.model_terms.coded_factors)))

    @property
    def offset(self) -> str | None:
        """The column given as the option `offset`."""
        return self.model_terms.offset

    @property
    def offsets(self) -> tuple[str, ...]:
        """The names of all offsets: that of the option, and the formula's offset() terms."""
        return (*filter(None, [self.offset]), *self.model_terms.offset_terms.names)

    @abstractmethod
    def covariates(self, frame: pd.DataFrame, labels: pd.Index) -> Covariates:
        """The covariates of these rows. `labels` names the rows in error messages."""


@dataclass(frozen=True, eq=False)
class LinearEncoding(Encoding):
    """The encoding of a formula: its terms, the columns kept, and how those are rescaled."""

    is_linear = True
    scaling: ColumnScaling
    scale_units: Floats
    wanted: ColumnRoles  # the roles before aliased columns were left out

    @classmethod
    def learn(
        cls,
        model_terms: ModelTerms,
        wanted: ColumnRoles,
        raw: RawColumns,
        offset: Floats | None,
        weights: Floats,
    ) -> tuple["LinearEncoding", Covariates]:
        """The encoding of the `wanted` columns that are not aliased, and its covariates."""
        location, scale = raw
        positions, n_common = (*wanted.common, *wanted.per_cut), len(wanted.common)
        scaling, working, kept = rescale([location[k] for k in positions], weights, n_common)
        scale_kept: list[int] = []
        if wanted.scale:
            scale_kept = rescale([scale[k] for k in wanted.scale], weights, 0)[2]
        roles = ColumnRoles(
            common=tuple(positions[k] for k in kept if k < n_common),
            per_cut=tuple(positions[k] for k in kept if k >= n_common),
            scale=tuple(wanted.scale[k] for k in scale_kept),
        )
        # Scale covariates are not centred: that would make the map of the parameters nonlinear.
        units = np.array([np.sqrt(np.mean(np.square(scale[k], dtype=float))) for k in roles.scale])
        encoding = cls(model_terms, roles, scaling, units, wanted)
        return encoding, encoding._assemble(working, scale, offset)

    def covariates(self, frame: pd.DataFrame, labels: pd.Index) -> Covariates:
        columns, scale_columns = self.model_terms.columns(frame, labels)
        chosen = [columns[k] for k in (*self.roles.common, *self.roles.per_cut)]
        offset = self.model_terms.offset_values(frame, labels)
        return self._assemble(self.scaling.apply(chosen, len(frame)), scale_columns, offset)

    def origin(self) -> Covariates:
        """The covariates of a row in which every column is zero, without an offset."""
        zeros = list(np.zeros((len(self.scaling.centre), 1)))
        scale = np.zeros((len(self.scale_units), 1))
        return Covariates(self.scaling.apply(zeros, 1), len(self.roles.common), scale)

    def _assemble(self, working: Floats, scale: list[Floats], offset: Floats | None) -> Covariates:
        chosen = np.array([scale[k] for k in self.roles.scale], dtype=float)
        chosen = chosen.reshape(len(self.scale_units), working.shape[1]) / self.scale_units[:, None]
        return Covariates(working, len(self.roles.common), chosen, offset)
