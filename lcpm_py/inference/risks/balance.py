"""Standardised differences between the arms' covariates, before and after weighting."""

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.design.encoding import LinearEncoding
from lcpm_py.design.model_data import ModelData
from lcpm_py.inference.risks.arms import Arms
from lcpm_py.inference.risks.doubly_robust.study import columns_without
from lcpm_py.parallel.cores import blocks, each

IMBALANCE = 0.1  # This is the customary limit for the size of a standardised difference.


def balance_table(data: ModelData, arms: Arms, weighted: Floats | None) -> pd.DataFrame:
    """The standardised difference of each covariate column between each arm and the reference.

    `weighted` holds the frame's weights after balancing; without it, "after" is NaN. Both
    differences are in units of the two arms' pooled standard deviation before weighting, so that
    only the means can change them.
    """
    columns = _covariate_columns(data, arms.exposure)
    in_arm = arms.of_row == np.arange(len(arms))[:, None]
    before = data.frame_weights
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

    means, balanced, squares = np.split(np.sum(each(moments, blocks(len(before))), axis=0), 3)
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


def _covariate_columns(data: ModelData, exposure: str) -> dict[str, Floats]:
    """The columns of all the terms that do not involve the exposure, by name."""
    if not isinstance(data.encoding, LinearEncoding):
        return {}
    return {
        terms.names[k]: raw[k]
        for terms in data.encoding.model_terms.all_terms
        for raw in [terms.columns(data.frame, data.labels)]
        for k in columns_without(terms, exposure)
    }
