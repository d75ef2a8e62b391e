"""The `lcpm` command. Nothing else in the package prints."""

from lcpm_py.cli.app import main

__all__ = ["main"]
