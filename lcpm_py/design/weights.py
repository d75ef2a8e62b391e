"""Moved to `model_data`."""

from lcpm_py.design.model_data import are_whole

__all__ = ["are_whole"]
