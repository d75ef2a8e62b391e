"""The covariates of an exposure, and their balance between its arms, weighted or not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.effects.arms import ObservedArms
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.levels import positions
from lcpm_py.frames.values import label
from lcpm_py.inference.wilson import kish_sizes, people_in_rows
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, each

IMBALANCE = 0.1  # This is the customary limit for the size of a standardised difference.
_CELLS_AT_ONCE = 2_000_000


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
    """An indicator for each of these levels of a factor, named as in "site[north]"."""
    values = frame[factor.expr] if factor.is_lookup else pd.Series(terms.values_of(factor, frame))
    places = positions(values, levels)
    return {f"{factor.expr}[{label(level)}]": 1.0 * (places == k) for k, level in enumerate(levels)}


def missing_indicators(terms: TermColumns, observed: ObservedArms) -> dict[str, Floats]:
    """An indicator of being missing, for each variable of the terms that has placeholders."""
    missing = observed.missing_covariates
    return {f"{name} missing": 1.0 * missing[name] for name in missing if name in terms.variables}


@dataclass(frozen=True, eq=False)
class ArmWeights:
    """An estimator's weights for the rows, if any, with the resulting sizes and balance."""

    observed: ObservedArms
    balancing: Floats | None = None  # the propensity weight
    analysed: Floats | None = None  # that, divided by the probability of having an outcome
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
        """The standardised differences of the covariates, and of any columns added to them."""
        arms, table = self.observed.arms, self.balance_of(_covariate_columns(self.observed))
        if self.added_balance is None:
            return table
        table = pd.concat([table, self.added_balance])
        return table.loc[arms.values[1:]] if len(arms) > 2 else table

    def balance_of(self, columns: Mapping[str, Floats]) -> pd.DataFrame:
        """Each column's standardised difference from the reference, before and after weighting.

        Both are in units of the two arms' pooled standard deviation before weighting, so that only
        the means can change them. Without propensity weights, "after" is NaN.
        """
        arms, subset = self.observed.arms, self.observed.subset
        before = arms.indicators * self.observed.data.frame_weights
        if subset is not None:
            before *= subset
        after = before * (np.nan if self.balancing is None else self.balancing)
        means, weighted_means, variances = _moments(list(columns.values()), before, after)
        pooled_sd = np.sqrt((variances[1:] + variances[0]) / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            differences = {
                when: ((by_arm[1:] - by_arm[0]) / pooled_sd).ravel()
                for when, by_arm in (("before", means), ("after", weighted_means))
            }
        index = pd.Index(list(columns), name="covariate", dtype=object)
        if len(arms) > 2:
            levels = [arms.values[1:], index]
            index = pd.MultiIndex.from_product(levels, names=["value", "covariate"])
        return pd.DataFrame(differences, index)


def _moments(columns: list[Floats], before: Floats, after: Floats) -> tuple[Floats, Floats, Floats]:
    """The means under two sets of weights, and the variances under the first; by arm and column.

    The means are measured from each column's first value, so that a large mean costs no digits.
    """
    shares = np.concatenate((before, after))
    shares /= shares.sum(axis=1, keepdims=True)

    def of_rows(rows: slice) -> Floats:
        block = np.empty((len(columns), shares[:, rows].shape[1]))
        for column, target in zip(columns, block, strict=True):
            np.subtract(column[rows], np.float64(column[0]), out=target)
        means = shares[:, rows] @ block.T
        block *= block
        return np.concatenate((means, shares[: len(before), rows] @ block.T))

    parts = blocks(shares.shape[1], min(BLOCK_ROWS, _CELLS_AT_ONCE // (len(columns) + 1)))
    means, weighted_means, squares = np.split(np.sum(each(of_rows, parts), axis=0), 3)
    return means, weighted_means, np.maximum(squares - means**2, 0)


def _covariate_columns(observed: ObservedArms) -> dict[str, Floats]:
    """The columns of all the terms that do not involve the exposure, by name.

    The reference level of a factor gets one too, since it can differ where no other level does.
    """
    data = observed.data
    columns: dict[str, Floats] = {}
    for terms in data.encoding.model_terms.all_terms:
        raw = terms.columns(data.frame, data.labels)
        factors = {term_name(t): t.factors[0] for t in terms.formula_terms if t.degree == 1}
        for k in columns_without(terms, observed.arms.exposure):
            factor = factors.pop(terms.terms[k], None)
            level = None if factor is None else terms.reference(factor)
            if factor is not None and level is not None and terms.terms.count(factor.expr) > 1:
                columns |= indicators(terms, factor, data.frame, [level])
            columns[terms.names[k]] = raw[k]
        # A placeholder is no value of its covariate, so those who have it are shown apart.
        columns |= missing_indicators(terms, observed)
    return columns
