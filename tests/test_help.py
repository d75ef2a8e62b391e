"""help() explains everything public, its examples run, and docs/api.md says the same."""

import inspect
from typing import Any, get_args, get_type_hints

import pytest

import lcpm_py as lp
from lcpm_py.api.docstrings import entries
from tests import api_page
from tests.test_docs import ROOT, assert_transcript

CALLABLES = api_page.functions() | {
    f"{owner.__name__}.{name}": member
    for owner in api_page.classes()
    for name, member in api_page.members(owner).items()
    if inspect.isfunction(member)
}
WITH_EXAMPLES = {name: f for name, f in CALLABLES.items() if ">>>" in (f.__doc__ or "")}


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_and_the_result_are_explained(name):
    function, parts = CALLABLES[name], api_page.sections(CALLABLES[name])
    explained = [one for names in entries(parts.get("Parameters", "")) for one in names.split(", ")]
    signature = inspect.signature(function)
    assert sorted(explained) == sorted(set(signature.parameters) - {"self"})
    assert "Returns" in parts or signature.return_annotation is None


@pytest.mark.parametrize("name", CALLABLES)
def test_parameters_have_types_and_choices_are_listed(name):
    function = CALLABLES[name]
    hints = get_type_hints(function, localns={"Figure": object})
    explained = entries(api_page.sections(function).get("Parameters", ""))
    for parameter in set(inspect.signature(function).parameters) - {"self"}:
        assert hints[parameter] is not Any
        parts = [part for outer in get_args(hints[parameter]) for part in (outer, *get_args(outer))]
        choices = [part for part in parts if isinstance(part, str)]
        assert [c for c in choices if f'"{c}"' not in explained[parameter]] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples(name):
    assert_transcript(
        inspect.getdoc(CALLABLES[name]), {"lp": lp, **{n: getattr(lp, n) for n in lp.__all__}}
    )


def test_the_reference_is_that_of_the_docstrings():
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == api_page.page(), (
        api_page.__doc__
    )
