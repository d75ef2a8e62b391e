from lcpm_py.frames.levels import without_blanks

__all__ = ["without_blanks"]
