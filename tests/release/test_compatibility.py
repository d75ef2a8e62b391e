"""A program written against a release keeps working. Later releases may add, and nothing else."""

import json
from importlib import import_module
from pathlib import Path

import pytest

import lcpm_py as lp
from lcpm_py.moved import MOVED
from tests import support
from tests.release.surface import signature, surface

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


def broken_parameters(before, now):
    """The parameters that an old call could no longer pass, or no longer leave out.

    A required one may become optional. A default may become None, which must then stand for the
    old value; the tests of that function hold it to this.
    """
    place = {name: k for k, (name, _, _) in enumerate(now)}
    broken = [p[0] for p in now if p[2] == "required" and p not in before]
    for k, (name, kind, default) in enumerate(before):
        if name not in place:
            broken.append(name)
            continue
        _, kind_now, default_now = now[place[name]]
        moved = kind != "KEYWORD_ONLY" and (place[name], kind_now) != (k, kind)
        if moved or (default != "required" and default_now not in (default, "None")):
            broken.append(name)
    return sorted(set(broken))


def test_calls_keep_their_meaning(released, today):
    for name, before in released["signatures"].items():
        assert broken_parameters(before, today["signatures"][name]) == [], name


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda fit, name=None, *, alpha=None, more=1: 0, []),
        (lambda fit, name, *, alpha=0.1: 0, ["alpha"]),
        (lambda fit, name, *, alpha: 0, ["alpha"]),
        (lambda fit, *, name, alpha=0.05: 0, ["name"]),
        (lambda name, fit, *, alpha=0.05: 0, ["fit", "name"]),
        (lambda fit, name, *, more, level=0.05: 0, ["alpha", "more"]),
    ],
)
def test_only_harmless_changes_of_a_signature_pass(now, broken):
    before = signature(lambda fit, name, *, alpha=0.05: 0)
    assert broken_parameters(before, signature(now)) == broken


def test_parameters_keep_their_names_and_order(released, today):
    for model, names in released["parameters"].items():
        assert today["parameters"][model] == names


def test_new_columns_come_after_the_released_ones(released, today):
    for frame, columns in released["columns"].items():
        assert today["columns"][frame][: len(columns)] == columns, frame


@pytest.mark.parametrize(
    ("outcome", "event", "name"),  # The names are those that 0.4.0 gives.
    [
        ("I(y > 2)", True, "y > 2"),
        ("I(y > 2)", False, "y > 2 = no"),
        ("I((y == 1) | (y == 4))", True, "I((y == 1) | (y == 4)) = yes"),
        ("I((y == 1) | (y == 4))", False, "I((y == 1) | (y == 4)) = no"),
    ],
)
def test_an_outcome_written_as_a_condition_keeps_its_name(outcome, event, name):
    effect = lp.exposure_effect(f"{outcome} ~ z", support.cohort(200), event=event)
    table = lp.table([effect], benefit={name: "fewer"})
    assert table.estimates["outcome"].tolist() == table.frame["Outcome"].tolist() == [name]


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


def test_every_released_module_imports_and_none_twice():
    for name in Path(__file__).with_name("modules.txt").read_text().split():
        module = import_module(f"lcpm_py.{name}")
        path = Path(module.__file__).with_suffix("").as_posix().removesuffix("/__init__")
        assert path.endswith(module.__name__.replace(".", "/")), name
