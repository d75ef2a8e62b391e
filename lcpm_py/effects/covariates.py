"""The terms and columns of a formula that are covariates, because they leave the exposure out."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.levels import positions
from lcpm_py.frames.values import label


def columns_without(terms: TermColumns, exposure: str) -> list[int]:
    """The positions of the columns that do not involve the exposure."""
    return sorted(set(range(len(terms.names))) - set(terms.columns_of(exposure)))


def terms_without(terms: TermColumns, exposure: str) -> list[Term]:
    """The terms that have columns and do not involve the exposure."""
    names = {terms.terms[k] for k in columns_without(terms, exposure)}
    return [term for term in terms.formula_terms if term_name(term) in names]


def indicators(
    terms: TermColumns, factor: Factor, frame: pd.DataFrame, levels: Sequence[Any]
) -> dict[str, Floats]:
    """The column of each of some levels of a factor, named as in "site[north]"."""
    values = frame[factor.expr] if factor.is_lookup else pd.Series(terms.values_of(factor, frame))
    places = positions(values, levels)
    return {f"{factor.expr}[{label(level)}]": 1.0 * (places == k) for k, level in enumerate(levels)}


def missing_indicators(
    terms: TermColumns, missing_covariates: Mapping[str, Mask]
) -> dict[str, Floats]:
    """A column for each variable of the terms that has placeholders, which marks them."""
    return {
        f"{name} missing": 1.0 * rows
        for name, rows in missing_covariates.items()
        if name in terms.variables
    }
