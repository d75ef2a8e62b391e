"""Standardised differences between the arms' covariates, before and after weighting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.design.model_data import ModelData
from lcpm_py.effects.arms import Arms, ObservedArms
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.levels import positions
from lcpm_py.frames.values import label
from lcpm_py.inference.wilson import kish_sizes, people_in_rows
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, each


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


IMBALANCE = 0.1  # This is the customary limit for the size of a standardised difference.
_CELLS_AT_ONCE = 2_000_000


def balance_table(
    columns: Mapping[str, Floats], arms: Arms, before: Floats, weighted: Floats | None
) -> pd.DataFrame:
    """The standardised difference of each covariate column between each arm and the reference.

    `before` and `weighted` are the rows' weights. Without the second, "after" is NaN. Both
    differences are in units of the two arms' pooled standard deviation before weighting, so that
    only the means can change them.
    """
    in_arm = arms.of_row == np.arange(len(arms))[:, None]
    shares = np.concatenate((in_arm * before, in_arm * (before if weighted is None else weighted)))
    shares /= shares.sum(axis=1, keepdims=True)
    values = list(columns.values())
    # Moments about a value of the column lose no digits to a large mean.
    origins = np.array([column[0] for column in values], dtype=float)

    def moments(rows: slice) -> Floats:
        block = np.empty((len(values), len(before[rows])))
        for column, origin, target in zip(values, origins, block, strict=True):
            np.subtract(column[rows], origin, out=target)
        means = shares[:, rows] @ block.T
        block *= block
        return np.concatenate((means, shares[: len(arms), rows] @ block.T))

    parts = blocks(len(before), min(BLOCK_ROWS, _CELLS_AT_ONCE // (len(values) + 1)))
    means, balanced, squares = np.split(np.sum(each(moments, parts), axis=0), 3)
    variances = np.maximum(squares - means**2, 0)
    spread = np.sqrt((variances[1:] + variances[0]) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {
            name: ((m[1:] - m[0]) / spread).ravel()
            for name, m in (("before", means), ("after", balanced))
        }
    index = pd.Index(list(columns), name="covariate", dtype=object)
    if len(arms) > 2:
        index = pd.MultiIndex.from_product([arms.values[1:], index], names=["value", "covariate"])
    table = pd.DataFrame(found, index)
    return table.assign(after=np.nan) if weighted is None else table


def covariate_columns(
    data: ModelData, exposure: str, missing_covariates: Mapping[str, Mask]
) -> dict[str, Floats]:
    """The columns of all the terms that do not involve the exposure, by name.

    The reference level of a factor gets one too, since it can differ where no other level does.
    """
    found: dict[str, Floats] = {}
    for terms in data.encoding.model_terms.all_terms:
        raw = terms.columns(data.frame, data.labels)
        factors = {term_name(t): t.factors[0] for t in terms.formula_terms if t.degree == 1}
        for k in columns_without(terms, exposure):
            factor = factors.pop(terms.terms[k], None)
            level = None if factor is None else terms.reference(factor)
            if factor is not None and level is not None and terms.terms.count(factor.expr) > 1:
                found |= indicators(terms, factor, data.frame, [level])
            found[terms.names[k]] = raw[k]
        # A placeholder is no value of its covariate, so those who have it are shown apart.
        found |= missing_indicators(terms, missing_covariates)
    return found


@dataclass(frozen=True, eq=False)
class ArmWeights:
    """An estimator's weights for the rows, if any, with the resulting sizes and balance."""

    observed: ObservedArms
    balancing: Floats | None = None  # the weight that balances the arms
    analysed: Floats | None = None  # that, divided by the chance of having an outcome
    added_balance: pd.DataFrame | None = None  # of the columns that a flexible model adds

    @cached_property
    def effective_sizes(self) -> Floats:
        """Kish's effective size of each arm, under all the weights of its outcomes."""
        data, group, arms = self.observed.data, self.observed.group, self.observed.arms
        rows = data.frame_rows
        weights = data.sample.weight * (1.0 if self.analysed is None else self.analysed[rows])
        with np.errstate(invalid="ignore"):  # The rows without an outcome have no weight.
            return kish_sizes(weights, people_in_rows(data), group[rows])[: len(arms)]

    @cached_property
    def balance(self) -> pd.DataFrame:
        observed, arms = self.observed, self.observed.arms
        own = self.balance_of(
            covariate_columns(observed.data, arms.exposure, observed.missing_covariates)
        )
        if self.added_balance is None:
            return own
        both = pd.concat([own, self.added_balance])
        return both.loc[arms.values[1:]] if len(arms) > 2 else both

    def balance_of(self, columns: Mapping[str, Floats]) -> pd.DataFrame:
        """The standardised differences of any columns."""
        before = self.observed.data.frame_weights
        after = None if self.balancing is None else before * self.balancing
        return balance_table(columns, self.observed.counted, before, after)
