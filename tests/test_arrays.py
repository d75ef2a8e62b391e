import numpy as np
import pytest

from lcpm_py import arrays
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


@pytest.mark.parametrize("small_kernels", [False, True])
@pytest.mark.parametrize("least_weight", [0, -1])
@pytest.mark.parametrize(("width", "n_rows"), [(4, 100), (4, 5_000), (40, 500)])
def test_every_route_to_the_weighted_products(
    monkeypatch, small_kernels, least_weight, width, n_rows
):
    monkeypatch.setattr(arrays, "has_small_matrix_kernels", lambda: small_kernels)
    columns = VALUES[: width * n_rows].reshape(width, n_rows)
    weights = np.linspace(least_weight, 2, n_rows)
    expected = np.einsum("ik,k,jk->ij", columns, weights, columns)
    np.testing.assert_allclose(arrays.weighted_gram(columns, weights), expected, atol=1e-9)
