"""The model with the interaction of two variables added."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.analysis.cautions import cautions_of_refit
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.terms.contrasts import (
    Setting,
    differences_between,
)
from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, variable
from lcpm_py.design.interactions import Interaction, with_interaction
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.prediction.variables import levels_of, require_variable
from lcpm_py.messages import listing, show

Pair = tuple[Any, Any]


class Crossed(NamedTuple):
    """A model that has the interaction of two variables."""

    analysis: Analysis
    first: str
    second: str
    cautions: tuple[Caution, ...] = ()

    def setting(self, pairs: Sequence[Pair]) -> Setting:
        """The pairs' first and second values, under the names of the two variables."""
        return dict(zip((self.first, self.second), zip(*pairs, strict=True), strict=True))

    def differences(self, at: Sequence[Pair], versus: Sequence[Pair]) -> Floats:
        """The design matrix at `at` minus that at `versus`; NaN where a cell has no rows."""
        differences = differences_between(self.analysis, self.setting(at), self.setting(versus))
        for k in np.flatnonzero(np.isnan(differences).any(axis=1)).tolist():
            if self._has_rows(at[k]) and self._has_rows(versus[k]):
                self._refuse_derived_variables()
        return differences

    def _has_rows(self, pair: Pair) -> bool:
        """Whether every imputation has rows with both of these values."""
        frames = (fit.data.frame for fit in self.analysis.fits)
        return all(((f[self.first] == pair[0]) & (f[self.second] == pair[1])).any() for f in frames)

    def _refuse_derived_variables(self) -> None:
        """Refuse a model in which another variable is made from these two, as a product is."""
        data, pair = self.analysis.first.data, [self.first, self.second]
        others = [name for name in data.encoding.variables if name not in pair]
        n_values = data.frame.groupby(pair, observed=True)[others].nunique().max()
        if made := n_values.index[n_values == 1].tolist():
            raise NotAvailableError(
                f"The model has {listing(made)}, which {show(self.first)} and {show(self.second)} "
                "determine, so they cannot change while it stays fixed. Remove it from the "
                "formula: their product is added for you."
            )


def crossed(analysis: Analysis, first: str, second: Any, option: str, as_factor: bool) -> Crossed:
    """Refit with the interaction of two variables. `with_interaction` explains the arguments."""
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
    opening = "In the model with ", variable(first), " by ", variable(second), ":"
    cautions += cautions_of_refit(analysis, larger, opening)
    return Crossed(larger, first, second, tuple(cautions))
