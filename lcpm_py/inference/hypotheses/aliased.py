"""The hypothesis that a term can be dropped, in a fit that left out aliased columns.

Without the term, some of those columns come back and take over a part of its effect, as sites do
for their region. Only the rest can be tested. Otherwise the test would depend on which columns
were left out, and so on the names of the levels.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.design.model_data import ModelData
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.inference.fit import Fit

TAKEN_OVER = "Other terms can take over its whole effect, so dropping it changes nothing."


@dataclass(frozen=True, eq=False)
class DroppedColumns:
    """Some columns of a fit's location or, if `of_scale`, of its scale."""

    fit: Fit
    columns: Collection[int]
    of_scale: bool = False

    @cached_property
    def data(self) -> ModelData:
        """The data of the smaller model."""
        return self.fit.data.with_roles(self._roles)

    @cached_property
    def restrictions(self) -> Floats:
        """The independent rows L, if any, for which L @ params = 0 is the smaller model."""
        parameters, names = self.fit.parameters, self._terms.names
        if self.of_scale:
            columns = [k for k in self._fitted if k in self.columns]
            positions = parameters.positions([f"scale:{names[k]}" for k in columns]).tolist()
            cuts = np.full(len(columns), None)
        else:
            chosen = {names[k]: k for k in self.columns}
            slopes = [slope for slope in parameters.slopes if slope.column in chosen]
            columns = [chosen[slope.column] for slope in slopes]
            positions, cuts = [s.position for s in slopes], np.array([s.cut for s in slopes])
        rows = np.zeros((len(positions), len(parameters.names)))
        rows[np.arange(len(positions)), positions] = 1.0
        if not (restored := self.restored):
            return rows
        # A restored column is a combination of the fitted ones, along which their slopes stay free.
        free = []
        for k, combination in zip(restored, self._combinations(restored)[:, columns], strict=True):
            if not self.of_scale and k in self._roles.per_cut:
                free += [combination * (cuts == cut) for cut in range(parameters.n_cuts)]
            else:
                free.append(combination)
        return np.linalg.svd(np.array(free))[2][len(free) :] @ rows

    @property
    def _terms(self) -> TermColumns:
        model_terms = self.fit.data.linear.model_terms
        return model_terms.scale if self.of_scale else model_terms.location

    @cached_property
    def _fitted(self) -> tuple[int, ...]:
        return self._among(self.fit.data.linear.roles)

    def _among(self, roles: ColumnRoles) -> tuple[int, ...]:
        return roles.scale if self.of_scale else (*roles.common, *roles.per_cut)

    @cached_property
    def _roles(self) -> ColumnRoles:
        """The other columns, with the aliased ones but for those of these terms' interactions."""
        terms, fitted = self._terms, set(self._fitted)
        dropped = {terms.factors[terms.terms[k]] for k in self.columns}

        def others(part: Sequence[int]) -> tuple[int, ...]:
            return tuple(
                k
                for k in part
                if k not in self.columns
                and (
                    k in fitted or not any(own <= terms.factors[terms.terms[k]] for own in dropped)
                )
            )

        roles, wanted = self.fit.data.linear.roles, self.fit.data.linear.wanted
        if self.of_scale:
            return roles._replace(scale=others(wanted.scale))
        return roles._replace(common=others(wanted.common), per_cut=others(wanted.per_cut))

    @cached_property
    def restored(self) -> list[int]:
        """The aliased columns that the smaller model fits."""
        if set(self._among(self._roles)) <= set(self._fitted):
            return []
        return [k for k in self._among(self.data.linear.roles) if k not in self._fitted]

    def _combinations(self, aliased: list[int]) -> Floats:
        """The weight of every column in each aliased one (row), up to a constant."""
        data, fitted = self.fit.data, list(self._fitted)
        raw = np.array(self._terms.columns(data.frame, data.labels), dtype=float)
        raw -= raw.mean(axis=1, keepdims=True)
        sizes = raw[fitted].std(axis=1)
        weights = np.zeros((len(aliased), len(raw)))
        weights[:, fitted] = np.linalg.lstsq(raw[fitted].T / sizes, raw[aliased].T)[0].T / sizes
        return weights
