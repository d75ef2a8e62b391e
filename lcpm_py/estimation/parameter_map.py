"""The parameters as users see them: names, order, and the linear map from working parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Layout
from lcpm_py.design.encoding import LinearEncoding
from lcpm_py.design.response import Outcome, Response
from lcpm_py.errors import InputError
from lcpm_py.messages import counted, listing, show, spell, suggestion


class Slope(NamedTuple):
    """One slope: its position among the parameters, and its column, term and cut."""

    position: int
    column: str
    term: str
    cut: int | None  # None for a common slope


class ParameterMap(ABC):
    """The names of the user's parameters, and their linear relation to the working ones."""

    @property
    def n_cuts(self) -> int:
        """How many of the parameters are cuts or intercepts. They come first."""
        return 0

    @cached_property
    def slopes(self) -> list[Slope]:
        return []

    @property
    @abstractmethod
    def names(self) -> pd.Index: ...

    @abstractmethod
    def to_user(self, theta: Floats) -> Floats:
        """Working parameters as the user's: one vector, or each column of a matrix."""

    @abstractmethod
    def to_working(self, params: Floats) -> Floats: ...

    @abstractmethod
    def functions(self, positions: Ints) -> Floats:
        """The chosen parameters, as rows over the working parameters."""

    @cached_property
    def matrix(self) -> Floats:
        return self.functions(np.arange(len(self.names)))

    @cached_property
    def inverse(self) -> Floats:
        return np.array([self.to_working(unit) for unit in np.eye(len(self.names))]).T

    @cached_property
    def sizes(self) -> Floats:
        """The lengths of the rows of `matrix`, against which rounding in them is judged."""
        return np.linalg.norm(self.matrix, axis=1)

    def moved_by(self, directions: Floats) -> pd.Index:
        """The parameters that take a real part in some directions (columns)."""
        moved = np.linalg.norm(self.to_user(directions), axis=1) / self.sizes
        return self.names[moved > 0.01 * moved.max()]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names.tolist())}

    def positions(self, names: str | Sequence[str] | None) -> Ints:
        if names is None:
            return np.arange(len(self.names))
        names = [names] if isinstance(names, str) else list(names)
        positions = np.array([self._places.get(name, -1) for name in names], dtype=np.intp)
        if (positions < 0).any():
            unknown = names[int(positions.argmin())]
            raise InputError(
                f"There is no parameter {show(unknown)}.{suggestion(unknown, self.names[:1000])} "
                f"Use one of {listing(self.names, 30)}."
            )
        return positions


@dataclass(frozen=True, eq=False)
class NonlinearParameterMap(ParameterMap):
    """The parameters of a nonlinear model, which are the working ones in other units."""

    labels: tuple[str, ...]
    units: Floats

    @cached_property
    def names(self) -> pd.Index:
        return pd.Index(self.labels)

    def to_user(self, theta: Floats) -> Floats:
        return (theta.T * self.units).T

    def to_working(self, params: Floats) -> Floats:
        return params / self.units

    def functions(self, positions: Ints) -> Floats:
        return np.diag(self.units)[positions]


@dataclass(frozen=True, eq=False)
class LinearParameterMap(ParameterMap):
    """Cuts, common slopes, per-cut slopes cut by cut, scale terms, then any random intercept's sd.

    That standard deviation is the last working parameter too, and needs no conversion.
    """

    encoding: LinearEncoding
    response: Response
    layout: Layout
    grouping: str | None = None  # the variable whose clusters have a random intercept

    @property
    def n_cuts(self) -> int:
        return self.layout.n_cuts

    @cached_property
    def slopes(self) -> list[Slope]:
        term_columns, roles = self.encoding.model_terms.location, self.encoding.roles
        entries = [*product([None], roles.common), *product(range(self.n_cuts), roles.per_cut)]
        return [
            Slope(position, term_columns.names[k], term_columns.terms[k], cut)
            for position, (cut, k) in enumerate(entries, self.n_cuts)
        ]

    @cached_property
    def names(self) -> pd.Index:
        cuts = self.response.cuts
        intercepts = {
            Outcome.ORDINAL: cuts,
            Outcome.BINARY: ["Intercept"],
            Outcome.NOMINAL: [f"Intercept[{cut}]" for cut in cuts[: self.layout.n_cuts]],
        }[self.response.outcome]
        slopes = [s.column if s.cut is None else f"{s.column}[{cuts[s.cut]}]" for s in self.slopes]
        scale_names = self.encoding.model_terms.scale.names
        scale = [f"scale:{scale_names[k]}" for k in self.encoding.roles.scale]
        sd = [] if self.grouping is None else [f"sd({self.grouping})"]
        names = pd.Index([*intercepts, *slopes, *scale, *sd])
        if not names.is_unique:
            twice = listing(names[names.duplicated(keep=False)].unique())
            raise InputError(f"Two parameters would be named {twice}. Rename the column or level.")
        return names

    @cached_property
    def _to_raw(self) -> Floats:
        """Takes one cut's working coefficients to those of the raw columns, with their sign."""
        signs = np.full(self.layout.n_common + self.layout.n_by_cut, self.encoding.model_terms.sign)
        signs[self.layout.n_common] = 1.0
        return self.encoding.scaling.matrix().T * signs[:, None]

    @cached_property
    def to_slopes(self) -> Floats:
        """Takes one cut's working coefficients to its slopes, in the order of `slopes_at`."""
        return np.delete(self._to_raw, self.layout.n_common, axis=0)

    def slopes_at(self, cut: int) -> list[Slope]:
        return [slope for slope in self.slopes if slope.cut in (None, cut)]

    @cached_property
    def _in_predictors(self) -> list[tuple[int, int]]:
        """For each cut and slope, a cut whose predictor holds it and its column there."""
        cuts, count = range(self.layout.n_cuts), self.layout.n_common
        per_cut = product(cuts, range(count + 1, count + self.layout.n_by_cut))
        return [*product(cuts, [count]), *product([0], range(count)), *per_cut]

    @cached_property
    def sizes(self) -> Floats:
        lengths = np.linalg.norm(self._to_raw, axis=1)[[k for _, k in self._in_predictors]]
        sd = [] if self.grouping is None else [1.0]
        return np.concatenate((lengths, 1 / self.encoding.scale_units, sd))

    def to_user(self, theta: Floats) -> Floats:
        count, to_raw = self.layout.n_common, self._to_raw
        working = theta.reshape(len(theta), -1)
        slopes, scale, table = self.layout.unpack(working)
        by_cut = to_raw[count:, count:] @ table + to_raw[count:, :count] @ slopes
        parts = (
            by_cut[:, 0],
            to_raw[:count, :count] @ slopes,
            by_cut[:, 1:].reshape(len(by_cut) * (self.layout.n_by_cut - 1), by_cut.shape[2]),
            scale / self.encoding.scale_units[:, None],
            working[self.layout.size :],
        )
        return np.concatenate(parts).reshape(theta.shape) + 0.0

    def to_working(self, params: Floats) -> Floats:
        layout, count = self.layout, self.layout.n_common
        ends = [layout.n_cuts, layout.n_cuts + count, layout.size - layout.n_scale, layout.size]
        cuts, slopes, per_cut, scale, sd = np.split(params, ends)
        by_cut = np.column_stack((cuts, per_cut.reshape(layout.n_cuts, layout.n_by_cut - 1)))
        raw = np.column_stack((np.broadcast_to(slopes, (layout.n_cuts, count)), by_cut))
        working = np.linalg.solve(self._to_raw, raw.T).T
        scale = scale * self.encoding.scale_units
        return np.concatenate((working[0, :count], scale, working[:, count:].ravel(), sd))

    def functions(self, positions: Ints) -> Floats:
        layout, first_scale = self.layout, len(self._in_predictors)
        rows = np.zeros((len(positions), layout.size + (self.grouping is not None)))
        for row, position in zip(rows, positions.tolist(), strict=True):
            if position < first_scale:
                cut, column = self._in_predictors[position]
                row[layout.predictor(cut)] = self._to_raw[column]
            elif position < layout.size:
                term = position - first_scale
                row[layout.n_common + term] = 1 / self.encoding.scale_units[term]
            else:
                row[position] = 1.0
        return rows


def parameter_vector(
    given: Any, names: pd.Index, option: str, like: Floats | None = None
) -> Floats:
    """A value for each parameter, given by name (a Series or a dict) or by position.

    Each must be finite, unless the same entry of `like` is not.
    """

    def refusal(fault: str) -> InputError:
        wanted = f"{counted(len(names), 'number')}, for {listing(names, 100)}"
        return InputError(f"{spell(option)} {fault}. Give {wanted}.")

    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        if not given.index.is_unique:
            raise refusal(f"names {show(given.index[given.index.duplicated()][0])} twice")
        given = given.to_dict()
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in names]:
            raise refusal(f"names {listing(unknown)}, which the model does not have")
        if absent := [name for name in names if name not in given]:
            raise refusal(f"has no value for {listing(absent)}")
        given = [given[name] for name in names]
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise refusal(f"holds something that is no number ({error})") from error
    if values.shape != (len(names),):
        raise refusal(f"has {counted(values.size, 'value')}" if values.ndim < 2 else "is a table")
    usable = np.isfinite(values) | (like is not None and ~np.isfinite(like))
    if not usable.all():
        k = int(usable.argmin())
        raise refusal(f"gives {show(names[k])} the value {values[k]}, which is not finite")
    return values
