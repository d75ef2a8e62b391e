"""Moved to `splines`."""

from lcpm_py.formula.splines import Frequencies

__all__ = ["Frequencies"]
