"""docs/api.md, made from the docstrings: python -m tests.api_page > docs/api.md"""

import inspect
import re
import sys

import lcpm_py as lp
from lcpm_py.api.docstrings import SHARED, entries

OPENING = """# API reference

The public names are those of `import lcpm_py as lp`, and the attributes of what they return.
Submodules are internal. This page is made from the docstrings, so `help()` says the same, with
examples. A parameter that is not explained under its function is among the
[shared parameters](#shared-parameters)."""


def functions():
    datasets = {
        f"datasets.{name}": f
        for name, f in vars(lp.datasets).items()
        if getattr(f, "__module__", "") == lp.datasets.__name__ and name[0] != "_"
    }
    return {name: f for name in lp.__all__ if inspect.isfunction(f := getattr(lp, name))} | datasets


def classes():
    exported = [getattr(lp, name) for name in lp.__all__]
    found = [c for c in exported if inspect.isclass(c) and not issubclass(c, BaseException)]
    return sorted(found, key=lambda c: c not in (lp.Effect, lp.Pooled, lp.Result, lp.Table))


def members(owner):
    """Methods, and attributes that have a docstring of their own."""
    return {
        name: member
        for base in owner.__mro__
        if base.__module__.startswith("lcpm_py")
        for name, member in vars(base).items()
        if name[0] != "_"
        and (
            inspect.isfunction(member)
            or ((hasattr(member, "fget") or hasattr(member, "attrname")) and member.__doc__)
        )
    }


def sections(documented):
    opening, *rest = re.split(r"\n\n(\w[\w ]*)\n-+\n", inspect.getdoc(documented) or "")
    return {"": opening, **dict(zip(rest[::2], rest[1::2], strict=True))}


def one_line(text):
    return " ".join(text.split())


def item(entry):
    head, _, words = entry.partition("\n")
    name, _, kind = head.partition(" : ")
    return f"- `{name}`{f' ({kind})' if kind else ''}: {one_line(words)}"


def described(documented):
    parts = sections(documented)
    listed = entries(parts.get("Parameters", "")) | entries(parts.get("Attributes", ""))
    items = [item(entry) for entry in listed.values() if entry not in SHARED.values()]
    if "Returns" in parts:
        kind, _, words = parts["Returns"].partition("\n")
        items.append(f"- Returns {kind}: {one_line(words)}")
    return "\n\n".join(filter(None, (one_line(parts[""]), "\n".join(items))))


def call(name, function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"**`{name}{inspect.Signature(bare)}`**\n\n{described(function)}"


def page():
    parts = [OPENING, "## Functions", *(call(name, f) for name, f in functions().items())]
    parts += ["## Shared parameters", "\n".join(map(item, SHARED.values()))]
    for owner in classes():
        methods = {name: m for name, m in members(owner).items() if inspect.isfunction(m)}
        attributes = [
            f"- `{name}`: {one_line(sections(m)[''])}"
            for name, m in members(owner).items()
            if name not in methods
        ]
        parts += [f"## {owner.__name__}", described(owner), "\n".join(attributes)]
        parts += [call(name, method) for name, method in methods.items()]
    errors = [getattr(lp, name) for name in lp.__all__ if name.endswith(("Error", "Warning"))]
    parts += [
        "## Errors",
        "\n".join(f"- `{e.__name__}`: {one_line(sections(e)[''])}" for e in errors),
    ]
    parts.append("Where one option is at fault, an error has it as `.option` and `.value`.")
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
