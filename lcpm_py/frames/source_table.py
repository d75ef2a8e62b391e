from lcpm_py.frames.table import SourceTable

__all__ = ["SourceTable"]
