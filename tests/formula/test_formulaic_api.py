"""What we need of formulaic. Run this before raising the bound on its version."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from lcpm_py.formula import formulaic_api as api

PACKAGE = Path(api.__file__).parents[1]


def test_one_module_knows_formulaic():
    names = re.compile(r"(from|import) formulaic\b|__formulaic|__wrapped__|__is_stateful|\b_state=")
    users = [path for path in PACKAGE.rglob("*.py") if names.search(path.read_text("utf-8"))]
    assert users == [Path(api.__file__)]


def test_its_version_has_an_upper_bound():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert [name for name in project["dependencies"] if re.match("formulaic.*<", name)]


def test_a_transform_keeps_what_it_learnt_in_the_memory_given():
    memory = {}
    center = api.with_memory(api.TRANSFORMS["center"], memory)
    center(np.array([1.0, 3.0]))
    assert_allclose(center(np.array([10.0])), [8])
    assert api.knots_in(memory) is None
    assert api.has_memory(api.TRANSFORMS["center"]) and not api.has_memory(np.log)


def test_a_spline_describes_its_columns_and_knots():
    memory, x = {}, pd.Series(np.arange(11.0))
    basis = api.with_memory(api.TRANSFORMS["bs"], memory)(x, df=5, include_intercept=True)
    assert api.description_of(basis).spans_intercept
    assert type(api.unwrapped(basis)) is dict
    assert_allclose(api.knots_in(memory), [0, 5, 10])
    assert api.description_of(api.TRANSFORMS["C"](x)).categorical


def test_contrasts():
    contrasts = api.TreatmentContrasts("b")
    assert api.contrast_suffixes(contrasts, ["a", "b", "c"], True) == ["[T.a]", "[T.c]"]
    assert api.contrast_matrix(contrasts, ["a", "b", "c"], True).tolist() == [[1, 0, 0], [0, 0, 1]]


def test_a_factor_loses_a_level_only_beside_its_margin():
    factor_and_number = (True, False)
    assert api.full_rank_blocks(((0, 1),), factor_and_number) == [[[(0, False), (1, False)]]]
    assert api.full_rank_blocks(((1,), (0, 1)), factor_and_number)[1] == [[(0, True), (1, False)]]


def test_linear_equations():
    matrix, values = api.linear_equations("a = 0, b - 2*a = 1", ["a", "b"])
    assert (matrix.tolist(), values.tolist()) == ([[1, 0], [-2, 1]], [0, 1])
