import ast
from graphlib import TopologicalSorter
from pathlib import Path

import lcpm_py

PACKAGE = Path(lcpm_py.__file__).parent
LAYERS = [
    "version",
    "errors",
    "limits",
    "cores",
    "datasets",
    "files",
    "design",
    "model",
    "solver",
    "maximum",
    "estimation",
    "inference",
    "presentation",
    "result",
    "api",
    "cli",
    "__init__",
    "__main__",
]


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


def test_imports_point_one_way():
    def layer(name):
        return LAYERS.index(name.partition(".")[0])

    graph = imports()
    assert [
        (name, used) for name in graph for used in graph[name] if layer(used) > layer(name)
    ] == []
    TopologicalSorter(graph).prepare()  # raises on a cycle within a layer
