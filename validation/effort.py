"""How much a run does, and on how many workers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed

import lcpm_py as lp

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_SEED = 2020
_BATCH = 100


@dataclass(frozen=True)
class Effort:
    quick: bool = False
    jobs: int = 1

    def map(self, work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        batches = (items[first : first + _BATCH] for first in range(0, len(items), _BATCH))
        done = Parallel(self.jobs)(delayed(_run_batch)(work, batch) for batch in batches)
        return [outcome for batch in done for outcome in batch]

    def thinned(self, items: Sequence[Item]) -> Sequence[Item]:
        """In a quick run every 47th item: a prime, so that a grid is not sampled along one axis."""
        return items[::47] if self.quick else items


def generator(*key: int) -> np.random.Generator:
    """Each draw has a stream of its own, so results do not depend on the number of workers."""
    return np.random.default_rng([_SEED, *key])


@contextmanager
def expected_warnings() -> Iterator[None]:
    """The library's cautions are expected here. A numerical warning that escapes it is a fault."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", lp.LcpmWarning)
        yield


def _run_batch(work: Callable[[Item], Outcome], batch: Sequence[Item]) -> list[Outcome]:
    with expected_warnings():
        return [work(item) for item in batch]
