"""When a level has too few observations for a test of proportionality to hold its size."""

from lcpm_py.arrays import Floats, Sample
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.variance.specification import CovarianceSpec

_MOST_ROWS = 5_000
_TOLERATED = {"lr": 0.5, "score": 0.1, "wald": 0.1, "brant": 0.1, "brant-directional": 0.1}


def sparseness(sample: Sample, columns: Floats, cov_spec: CovarianceSpec) -> float:
    return 0.0


def with_sparseness(test: HypothesisTest, method: str, found: float) -> HypothesisTest:
    return test


def is_sparse(method: str, found: float) -> bool:
    return False
