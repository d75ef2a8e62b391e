"""What passes between the stages of the benchmark."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Problem:
    """A data set and its model. `options` are keyword arguments of lcpm_py's fitters."""

    frame: pd.DataFrame
    formula: str
    options: dict[str, Any] = field(default_factory=dict)
    grouping: str | None = None  # the column whose clusters have a random intercept

    @property
    def full_formula(self) -> str:
        return self.formula if self.grouping is None else f"{self.formula} + (1 | {self.grouping})"

    def clusters(self) -> np.ndarray:
        """Each row's cluster, counted from 0."""
        return pd.factorize(self.frame[self.grouping])[0]

    def head(self, rows: int) -> "Problem":
        return replace(self, frame=self.frame.head(rows))

    def covariates(self) -> np.ndarray:
        """The design matrix without its intercept."""
        terms = self.formula.partition("~")[2]
        return np.asarray(formulaic.model_matrix(terms, self.frame, output="numpy"))[:, 1:]

    def levels(self) -> np.ndarray:
        """Each row's level, counted from 0."""
        outcome = self.frame[self.formula.partition("~")[0].strip()]
        return pd.Categorical(outcome, self.options.get("order")).codes.astype(np.intp)


@dataclass(frozen=True)
class Coefficients:
    """link(P(Y <= j | x)) = cuts[j] + x'slopes[j]; a single row of slopes serves every cut."""

    link: str
    cuts: np.ndarray
    slopes: np.ndarray
    sd: float | None = None  # of a random intercept


@dataclass(frozen=True)
class Task:
    """`run` is timed, and `read` translates its value afterwards."""

    run: Callable[[], Any]
    read: Callable[[Any], Coefficients] | None = None


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_bytes: float | None = None
    coefficients: Coefficients | None = None


@dataclass(frozen=True)
class Quality:
    """`llf` is None for a fit of the top split alone, and NaN where a probability is negative."""

    llf: float | None
    top_split_llf: float | None
    violation: float


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_bytes: float | None = None
    quality: Quality | None = None


class NotMeasured(Exception):
    """The message is the reason, as the report prints it."""


# By work, then by contender.
Results = dict[str, dict[str, Measurement | NotMeasured]]
