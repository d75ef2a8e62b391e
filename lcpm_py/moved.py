"""Keeps the import paths of earlier releases working after their modules have moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_TO_FORMULA = "coding evaluation expressions operators scope term_columns terms tokens transforms"
_TO_FRAMES = "conversion levels source_table table values"
MOVED = {
    "argument_types": "arguments.types",
    "choices": "arguments.choices",
    "public": "api",
    **{name: f"api.{name}" for name in ("docstrings", "pooled", "publication", "result")},
    "design.formula": "formula.parsing",
    **{f"design.{name}": f"formula.{name}" for name in _TO_FORMULA.split()},
    **{f"design.{name}": f"frames.{name}" for name in _TO_FRAMES.split()},
}


class _MovedModules:
    """An import hook that answers for the old names alone, and loads nothing until then."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, below = name.partition(".")
        if package != "lcpm_py" or below not in MOVED:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # Python hands the importer whatever stands under the old name once this returns.
        old = module.__name__
        sys.modules[old] = import_module(f"lcpm_py.{MOVED[old.partition('.')[2]]}")


_HOOK = _MovedModules()


def keep_released_paths() -> None:
    """Install the import hook, after Python's own so that it slows no other import."""
    if _HOOK not in sys.meta_path:
        sys.meta_path.append(_HOOK)
