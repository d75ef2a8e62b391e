"""The versions behind a result, for its provenance."""

import platform
from importlib import metadata

from lcpm_py.version import __version__

_PACKAGES = ("numpy", "scipy", "pandas", "formulaic")


def versions(*further: str) -> dict[str, str]:
    """The versions of lcpm_py, Python, the packages that every fit uses, and `further` ones."""
    packages = {name: metadata.version(name) for name in (*_PACKAGES, *further)}
    return {"lcpm_py": __version__, "Python": platform.python_version(), **packages}
