"""The tables of counts that Singh and Fick (2020) enumerate, and how their R package fits."""

from typing import Any

import numpy as np
import pandas as pd

import lcpm_py as lp
from validation.problems import Array

EXACT = 1e-10
TWO_GROUPS = np.array([[0.0], [1.0]])
FOUR_GROUPS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
AS_IN_R: dict[str, Any] = {"constraints": "observed", "nonpositive_cuts": True}


def table_frame(patterns: Array, counts: Array) -> tuple[str, pd.DataFrame]:
    names = ["x", "z"][: patterns.shape[1]]
    frame = pd.DataFrame(np.hstack((counts, patterns)), columns=["n1", "n2", "n3", *names])
    return "n1 + n2 + n3 ~ " + " + ".join(names), frame


def fit_table(patterns: Array, counts: Array, **options: Any) -> lp.Result:
    return lp.ppm(*table_frame(patterns, counts), **options)
