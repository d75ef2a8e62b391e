"""The model with an interaction added, and its columns at given values of the two variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, variable
from lcpm_py.design.interactions import Interaction, with_interaction
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.formula.terms import term_name
from lcpm_py.frames.table import assemble
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.combined.analysis import Analysis
from lcpm_py.inference.combined.by_term import variables_in
from lcpm_py.inference.combined.contrasts import slope_weights, varies_by_cut
from lcpm_py.inference.effects.estimability import Aliases
from lcpm_py.inference.effects.variables import levels_of, require_variable
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.messages import listing, show, spell_call

Pair = tuple[Any, Any]


class Crossed(NamedTuple):
    """A model that has the interaction of two variables."""

    analysis: Analysis
    first: str
    second: str
    cautions: tuple[Caution, ...] = ()

    def columns_at(self, pairs: Sequence[Pair]) -> Floats:
        """The location's columns (axis 1) at pairs of values, all else being equal."""
        data = self.analysis.first.data
        frame = self._rows(data, pairs)
        data.covariates_of(frame, frame.index)  # refuses a term that depends on other rows
        return np.array(data.linear.model_terms.location.columns(frame, frame.index), float).T

    def reference(self, name: str) -> Any:
        """The level that the formula takes as the reference, or else the first."""
        data = self.analysis.first.data
        levels, location = levels_of(data.frame[name]), data.linear.model_terms.location
        if name not in data.encoding.factors:
            return levels[0]
        other = levels_of(data.frame[self.second if name == self.first else self.first])[0]
        columns = self.columns_at(
            [(v, other) if name == self.first else (other, v) for v in levels]
        )
        own = np.isin(location.terms, [term_name(term) for term in location.terms_of_only(name)])
        return levels[int(np.argmin(columns[:, own].any(axis=1)))]

    def weights(self, at: Sequence[Pair], versus: Sequence[Pair]) -> Floats:
        """Of the parameters in each difference, with the axes (difference, cut, parameter).

        There is one cut if the slopes are common. What rests on an empty cell is NaN.
        """
        first, differences = self.analysis.first, self.columns_at(at) - self.columns_at(versus)
        weights = slope_weights(first, differences, varies_by_cut(first, differences))
        weights = weights.reshape(len(at), -1, weights.shape[1])
        for fit in self.analysis.fits:
            aliases = Aliases.of(fit.data)
            one, other = (
                aliases.departures(rows, rows.index, fit.data.covariates_of(rows, rows.index))
                for rows in (self._rows(fit.data, at), self._rows(fit.data, versus))
            )
            weights[(one - other).broken.any(axis=0)] = np.nan
        return weights

    def require_no_third_variable(self, name: str) -> None:
        location = self.analysis.first.data.linear.model_terms.location
        for term in location.formula_terms:
            involved = variables_in(term, location)
            if name in involved and (others := involved - {self.first, self.second}):
                raise NotAvailableError(
                    f"Through the term {show(term_name(term))}, the ratio for {show(name)} "
                    f"also depends on {listing(sorted(others))}. Remove that term, or use "
                    f"{spell_call('contrast')}."
                )

    def _rows(self, data: ModelData, pairs: Sequence[Pair]) -> pd.DataFrame:
        columns = dict(data.frame.iloc[[0] * len(pairs)].items())
        for name, values in zip((self.first, self.second), zip(*pairs, strict=True), strict=True):
            try:
                columns[name] = data.conform(name, pd.Series(list(values), name=name))
            except InputError as error:
                fitted = data.frame[name]
                known = listing(levels_of(fitted), 30) if is_factor(fitted) else "finite numbers"
                raise InputError(
                    f"{show(name)} cannot be set to {listing(dict.fromkeys(values))}. It takes "
                    f"{known}."
                ) from error
        return assemble(columns, len(pairs))


def crossed(analysis: Analysis, first: str, second: Any, option: str, as_factor: bool) -> Crossed:
    require_variable(analysis.first, first)
    added: list[Interaction] = []

    def add(fit: Fit) -> Fit:
        added.append(new := with_interaction(fit.data, first, second, option, as_factor))
        if new.data.formula == fit.data.formula:
            return fit
        settings = fit.settings
        if (valid_at := settings.valid_at) is not None:
            rows = valid_at.frame
            if new.second not in rows:
                levels = pd.DataFrame({new.second: levels_of(new.data.frame[new.second])})
                rows = rows.merge(levels, how="cross")
            settings = replace(settings, valid_at=new.data.encode(rows))
        return refit(fit, new.data, settings)

    larger = analysis.refitted(add)
    second, cautions = added[0].second, []
    if n_dropped := max(new.n_dropped for new in added):
        problem = variable(second), f" is missing in {n_dropped:,} rows, which are left out."
        cautions.append(Caution("rows left out", problem))
    return Crossed(larger, first, second, tuple(cautions))
