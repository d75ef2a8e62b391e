import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import lcpm_py

PACKAGE = Path(lcpm_py.__file__).parent
# Each part of a package may import only from those before it.
LAYERS = {
    "": "version moved messages errors cautions limits arguments parallel datasets files arrays "
    "frames formula design model solver maximum estimation inference effects diagnostics analysis "
    "presentation api replication cli __init__ __main__",
    "inference.": "__init__ distributions estimates wilson variance fit verification "
    "coefficients resampling prediction hypotheses rubin",
}


def imports():
    """Each module's imports from the package, as dotted names below it."""
    files = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    found = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("lcpm_py"):
                for alias in node.names:
                    whole = f"{node.module}.{alias.name}".removeprefix("lcpm_py.")
                    found[name].add(whole if whole in files else whole.rpartition(".")[0] or whole)
    return found


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    def layer(name):
        return LAYERS[package].split().index(name.removeprefix(package).partition(".")[0])

    pairs = [(name, used) for name, uses in imports().items() for used in uses]
    within = [pair for pair in pairs if all(name.startswith(package) for name in pair)]
    assert within
    assert [(name, used) for name, used in within if layer(used) > layer(name)] == []


def test_no_modules_import_each_other():
    assert list(TopologicalSorter(imports()).static_order())


def test_models_solvers_and_maxima_know_nothing_of_the_users_table():
    on_arrays = ("model.", "solver.", "maximum.")
    uses = {used for name, uses in imports().items() if name.startswith(on_arrays) for used in uses}
    assert [
        used for used in uses if used.startswith(("design", "formula", "frames", "files"))
    ] == []


def test_no_two_classes_have_one_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_below_the_public_calls_only_the_file_readers_warn():
    def warns(path):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        called = (ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call))
        return bool({"warn", "errors.warn", "warnings.warn"}.intersection(called))

    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py") if warns(path)}
    assert parts == {"errors.py", "files", "api", "cli"}


def test_the_command_reads_no_private_field_of_another_object():
    private = [
        ast.unparse(node)
        for path in (PACKAGE / "cli").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in ("_asdict", "_replace")  # These are public on a named tuple.
        and ast.unparse(node.value) != "self"
    ]
    assert private == []
