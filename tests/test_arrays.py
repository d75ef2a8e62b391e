import numpy as np
import pytest

from lcpm_py.arrays import lowest

VALUES = np.random.default_rng(0).normal(size=20_000)


@pytest.mark.parametrize("count", [1, 40, 600, 20_000, 30_000])
@pytest.mark.parametrize(
    "values", [VALUES, np.sort(VALUES), VALUES.round(), np.zeros(20_000), np.arange(20_000) % 31]
)
def test_the_lowest_values_are_those_that_sorting_finds(values, count):
    found = lowest(values, count)
    assert len(set(found)) == len(found)
    assert np.array_equal(np.sort(values[found]), np.sort(values)[:count])
