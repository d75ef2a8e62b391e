"""Ordinal regression with relative risks, by exact constrained maximum likelihood."""

# This cannot be imported once the main thread has ended, and the first fit may come later.
import concurrent.futures.thread  # noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lcpm_py.moved import MOVED, keep_released_paths
from lcpm_py.version import __version__ as __version__

keep_released_paths()

# pandas and SciPy take a second to import, which `lcpm --help` should not wait for.
if TYPE_CHECKING:
    from lcpm_py.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if not name.startswith("_") or name == "__all__":
            public = import_module("lcpm_py.api")
            globals().update({key: getattr(public, key) for key in public.__all__})
            globals()["__all__"] = [*public.__all__, "__version__"]
        if name in MOVED:
            return import_module(f"lcpm_py.{name}")
        if name not in globals():
            raise AttributeError(f"module 'lcpm_py' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return __getattr__("__all__")
