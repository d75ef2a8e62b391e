"""Differences x1 - x0 between rows of the design matrix that differ in some variables only."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lcpm_py.analysis.protocol import Analysis
from lcpm_py.arrays import Floats
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.formula.expressions import variables_of
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.table import assemble
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.estimability import Aliases
from lcpm_py.inference.prediction.variables import levels_of
from lcpm_py.messages import listing, show, spell_call

Setting: TypeAlias = Mapping[str, Sequence[Any]]  # Values of some variables; the lists run in step.


def columns_at(fit: Fit, setting: Setting) -> Floats:
    """The design matrix at these values of some variables, with the others as in the first row."""
    frame = _rows(fit.data, setting)
    fit.data.covariates_of(frame, frame.index)  # This refuses a term that depends on other rows.
    location = fit.data.linear.model_terms.location
    return np.array(location.columns(frame, frame.index), float).T


def differences_between(analysis: Analysis, at: Setting, versus: Setting) -> Floats:
    """The design matrix at `at` minus that at `versus`; NaN where a contrast is not estimable."""
    differences = columns_at(analysis.first, at) - columns_at(analysis.first, versus)
    for fit in analysis.fits:
        differences[_broken_relations(fit, at, versus).any().to_numpy()] = np.nan
    return differences


def own_differences(
    analysis: Analysis, name: str, at: Sequence[Any], versus: Sequence[Any]
) -> Floats:
    """As `differences_between` for one variable, with zeros in the columns of its interactions."""
    fit, settings = analysis.first, ({name: at}, {name: versus})
    own = own_columns(fit, name)
    whole = columns_at(fit, settings[0]) - columns_at(fit, settings[1])
    differences = np.zeros_like(whole)
    differences[:, own] = whole[:, own]
    names = pd.Index(fit.data.linear.model_terms.location.names)[own]
    for one in analysis.fits:
        broken = _broken_relations(one, *settings)
        differences[broken[broken.index.isin(names)].any().to_numpy()] = np.nan
    return differences


def own_columns(fit: Fit, name: str) -> list[int]:
    """The positions of the design columns that involve this variable and no other."""
    location = fit.data.linear.model_terms.location
    terms = {term_name(term) for term in location.terms_of_only(name)}
    return [k for k, term in enumerate(location.terms) if term in terms]


def require_only(fit: Fit, name: str, allowed: Collection[str] = ()) -> None:
    """Refuse a model in which the ratio for `name` depends on variables besides those allowed."""
    location = fit.data.linear.model_terms.location
    for term in location.formula_terms:
        involved = variables_in(term, location)
        if name in involved and (others := involved - {name, *allowed}):
            raise NotAvailableError(
                f"Through the term {show(term_name(term))}, the ratio for {show(name)} also "
                f"depends on {listing(sorted(others))}. Remove that term, or use "
                f"{spell_call('contrast')}."
            )


def variables_in(term: Term, location: TermColumns) -> frozenset[str]:
    """The columns of the user's table that a term reads."""
    return location.variables.intersection(
        name for factor in term.factors for name in variables_of(factor)
    )


def _broken_relations(fit: Fit, at: Setting, versus: Setting) -> pd.DataFrame:
    """Whether each contrast (column) depends on the unknown slope of each aliased column (row)."""
    aliases = Aliases.of(fit.data)
    one, other = (
        aliases.departures(rows, rows.index, fit.data.covariates_of(rows, rows.index))
        for rows in (_rows(fit.data, at), _rows(fit.data, versus))
    )
    return pd.DataFrame((one - other).broken, list(aliases.names))


def _rows(data: ModelData, setting: Setting) -> pd.DataFrame:
    """Copies of the first row fitted, with the setting's values in place of its own."""
    count = len(next(iter(setting.values())))
    columns = dict(data.frame.iloc[[0] * count].items())
    for name, values in setting.items():
        try:
            columns[name] = data.conform(name, pd.Series(list(values), name=name))
        except InputError as error:
            fitted = data.frame[name]
            known = listing(levels_of(fitted), 30) if is_factor(fitted) else "finite numbers"
            raise InputError(
                f"{show(name)} cannot be set to {listing(dict.fromkeys(values))}. It takes {known}."
            ) from error
    return assemble(columns, count)
