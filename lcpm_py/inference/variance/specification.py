"""The record of which covariance to compute."""

from dataclasses import dataclass

from lcpm_py.design.replicate_weights import ReplicateWeights
from lcpm_py.design.survey import Sampling


@dataclass(frozen=True, eq=False)
class CovarianceSpec:
    """Which covariance to compute. `sampling` refers to the rows of the sample."""

    expected: bool = False
    sandwich: bool = False
    sampling: Sampling | None = None
    correction: str | None = None
    person: float = 1.0  # the weight of one person, which is 1 for frequencies

    @property
    def df(self) -> float | None:
        """The design's degrees of freedom. Under a correction, each estimate has its own."""
        if self.sampling is None:
            return None
        return len(self.sampling.stratum) - 1 if self.correction else self.sampling.df

    @property
    def replicates(self) -> ReplicateWeights | None:
        return None if self.sampling is None else self.sampling.replicates
