"""Keeps the import paths of earlier releases working after their modules have moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_TO_FORMULA = "coding evaluation expressions operators scope term_columns terms tokens transforms"
_TO_FRAMES = "conversion levels source_table table values"
_INTO_FILES = "columns layout spreadsheet text typed"
# A package takes its modules with it.
MOVED = {
    "argument_types": "arguments.types",
    "choices": "arguments.choices",
    "public": "api",
    **{name: f"api.{name}" for name in ("docstrings", "pooled", "publication", "result")},
    "design.formula": "formula.parsing",
    **{f"design.{name}": f"formula.{name}" for name in _TO_FORMULA.split()},
    **{f"design.{name}": f"frames.{name}" for name in _TO_FRAMES.split()},
    **{f"files.{name}": "files" for name in _INTO_FILES.split()},
    "inference.risks": "effects",
    "inference.diagnostics": "diagnostics",
    "inference.analysis": "analysis",
    **{f"inference.{name}": f"analysis.{name}" for name in ("terms", "followups", "baseline")},
}


def _new_path(name: str) -> str | None:
    """Where a module has moved to, or None if it has not."""
    package, _, below = name.partition(".")
    for old, new in MOVED.items() if package == "lcpm_py" else ():
        if f"{below}.".startswith(f"{old}."):
            return f"lcpm_py.{new}{below.removeprefix(old)}"
    return None


class _MovedModules:
    """An import hook that answers for the old names alone, and loads nothing until then."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return None if _new_path(name) is None else ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # Python hands the importer whatever stands under the old name once this returns.
        sys.modules[module.__name__] = import_module(str(_new_path(module.__name__)))


_HOOK = _MovedModules()


def keep_released_paths() -> None:
    """Install the import hook before Python's own, which would load a moved module twice."""
    if _HOOK not in sys.meta_path:
        sys.meta_path.insert(0, _HOOK)
