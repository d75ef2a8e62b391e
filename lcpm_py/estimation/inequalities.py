"""The parameter space in the user's parameters."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from lcpm_py.arguments.types import Params
from lcpm_py.arrays import Floats, Ints
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import parameter_vector
from lcpm_py.limits import require_cells
from lcpm_py.maximum.boundary import Constraint
from lcpm_py.messages import counted, spell
from lcpm_py.model.parameter_space import FEASIBLE, Kind, Source

_MEANINGS = {
    Kind.ONE: "a cumulative probability is at most 1, at a row{}",
    Kind.ZERO: "a cumulative probability is at least 0, at a row{}",
    Kind.MEET: "two cuts do not cross, at a row{}",
    Kind.CUT: "a cut is at most 0",
    Kind.SD: "the standard deviation is not negative",
}


@dataclass(frozen=True, eq=False, repr=False)
class Inequalities:
    """A @ params <= b, with one row for each distinct constraint."""

    _fit: LabelledMaximum

    def __repr__(self) -> str:
        fit, kinds = self._fit, Counter[str]()
        for block in fit.maximum.model.space.blocks:
            rows = "" if block.source is Source.DATA else f" of {spell(block.source.value)}"
            kinds[_MEANINGS[block.kind].format(rows)] += len(block)
        kinds["the cuts are in order"] += self._n_ordered
        lines = [f"  {count:>9,}  {meaning}" for meaning, count in kinds.items() if count]
        space = f"The parameter space of {counted(len(fit.values), 'parameter')}"
        if not lines:
            return f"{space}, which no constraint limits."
        lead = f"{space} is A @ params <= b, with these constraints:"
        closing = (
            "export() gives A and b without repeats, and describe() what each row means. "
            f"The estimate lies on {len(fit.boundary.active):,} of those."
        )
        return "\n".join([lead, *lines, closing])

    def contains(self, params: Params, *, tolerance: float = FEASIBLE) -> bool:
        """Whether a point lies in the parameter space.

        Parameters
        ----------
        params : sequence or dict
            A value for each parameter, by position or name.
        tolerance : float
            By how much a constraint may be exceeded.

        Returns
        -------
        bool
            True if it breaks no constraint.
        """
        fit = self._fit
        values = parameter_vector(params, fit.parameters.names, "params")
        slack = fit.maximum.model.space.slack(fit.parameters.to_working(values))
        rises = np.diff(values[: self._n_ordered + 1])
        return bool(min(slack.min(initial=0), rises.min(initial=0)) >= -tolerance)

    def start(self) -> pd.Series:
        """A strictly feasible point.

        Returns
        -------
        Series
            By parameter.
        """
        return self._fit.named(self._fit.parameters.to_user(self._fit.maximum.model.start()))

    def describe(self) -> pd.DataFrame:
        """What each row of `export()` means.

        Returns
        -------
        DataFrame
            The covariate `pattern`, `cut`, `kind`, `source` and `rows` of each constraint.
        """
        cuts = self._fit.data.response.cuts[: self._n_ordered + 1]
        kind, source = Kind.MEET.value, Source.DATA.value
        order = [Constraint({}, f"{a} and {b}", kind, source, []) for a, b in pairwise(cuts)]
        return pd.DataFrame([*self._distinct[0], *order], columns=Constraint._fields)

    def export(self) -> tuple[Floats, Floats]:
        """The constraints as arrays.

        Returns
        -------
        tuple of ndarray
            A, with columns in the order of `params`, and b.
        """
        space, parameters = self._fit.maximum.model.space, self._fit.parameters
        size = space.n_parameters
        require_cells(len(space) + size, size, "The constraint matrix", "Use `contains` instead.")
        firsts = np.unique(self._distinct[1], return_index=True)[1]
        chosen, back = np.unique(firsts, return_inverse=True)
        order = np.eye(self._n_ordered, size) - np.eye(self._n_ordered, size, 1)
        matrix = np.concatenate((space.rows(chosen)[back] @ parameters.inverse, order))
        return matrix, np.append(space.bounds(chosen)[back], np.zeros(len(order)))

    @cached_property
    def _distinct(self) -> tuple[list[Constraint], Ints]:
        space = self._fit.maximum.model.space
        return self._fit.constraint_labels.describe(space, np.arange(len(space)))

    @property
    def _n_ordered(self) -> int:
        """How many constraints only keep two cuts in order, as one does for all rows of a PPM."""
        return self._fit.maximum.model.n_order_constraints
