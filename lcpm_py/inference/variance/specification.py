"""Which covariance to compute."""

from dataclasses import dataclass

from lcpm_py.design.survey import Sampling


@dataclass(frozen=True, eq=False)
class CovarianceSpec:
    """Which covariance to compute. `sampling` refers to the rows of the sample."""

    expected: bool = False
    sandwich: bool = False
    sampling: Sampling | None = None

    @property
    def df(self) -> float | None:
        return None if self.sampling is None else self.sampling.df
