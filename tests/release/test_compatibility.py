"""A program written against a release keeps working. Later releases may add, and nothing else."""

import json
from importlib import import_module
from pathlib import Path

import pytest

from lcpm_py.moved import MOVED
from tests.release.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_names_flags_and_json_keys_remain(released, today):
    for owner, names in released["names"].items():
        assert set(names) - set(today["names"][owner]) == set(), owner


def test_calls_keep_their_meaning(released, today):
    for name, before in released["signatures"].items():
        now = today["signatures"][name]
        positional = [parameter for parameter in before if parameter[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert [parameter for parameter in before if parameter not in now] == [], name
        assert [p for p in now if p not in before and p[2] == "required"] == [], name


def test_parameters_keep_their_names_and_order(released, today):
    for model, names in released["parameters"].items():
        assert today["parameters"][model] == names


def test_new_columns_come_after_the_released_ones(released, today):
    for frame, columns in released["columns"].items():
        assert today["columns"][frame][: len(columns)] == columns, frame


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("model.parameter_space", "ParameterSpace"),
        ("model.parameter_space", "build_space"),
        ("model.links", "Link"),
        ("solver.adaptive_barrier", "minimise"),
        ("solver.cvxpy_check", "solve_conic"),
        ("solver.closed_form", "theorem_two"),
        ("solver.closed_form", "ClosedForm"),
        ("maximum.boundary", "Boundary"),
        ("api", "ppm"),
        ("public", "read_table"),
        ("result", "Result"),
        ("pooled", "Pooled"),
        ("publication", "table"),
        ("errors", "InputError"),
        ("design.survey", "SurveyDesign"),
    ],
)
def test_released_import_paths_work(module, name):
    assert callable(getattr(import_module(f"lcpm_py.{module}"), name))


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_is_the_same_under_both_names(old):
    assert import_module(f"lcpm_py.{old}") is import_module(f"lcpm_py.{MOVED[old]}")
