from lcpm_py.files.options import position_of

__all__ = ["position_of"]
