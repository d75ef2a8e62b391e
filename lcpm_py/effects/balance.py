"""Standardised differences between the arms' covariates, before and after weighting."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.design.model_data import ModelData
from lcpm_py.effects.arms import Arms
from lcpm_py.effects.covariates import columns_without, indicators, missing_indicators
from lcpm_py.formula.terms import term_name
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, each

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
