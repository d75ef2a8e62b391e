"""The types of the public arguments that are not choices."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class ForeignTable(Protocol):
    """A Polars or Arrow table, or another that narwhals reads."""

    @property
    def columns(self) -> object: ...


class ContinuousDistribution(Protocol):
    """One from scipy.stats."""

    def logpdf(self, x: ArrayLike) -> ArrayLike: ...


Data: TypeAlias = pd.DataFrame | ForeignTable | Mapping[str, ArrayLike]
Column: TypeAlias = str | ArrayLike  # a name, or one value for each row
Order: TypeAlias = Sequence[Hashable]
Names: TypeAlias = str | Sequence[str]
Params: TypeAlias = pd.Series | Mapping[str, float] | ArrayLike
Seed: TypeAlias = int | np.random.Generator
Values: TypeAlias = Mapping[str, Hashable | Sequence[Hashable]]  # of some variables
Population: TypeAlias = Column | Data
Hypothesis: TypeAlias = Names | Params | pd.DataFrame
LevelLabels: TypeAlias = Mapping[str, Mapping[Hashable, str]]
