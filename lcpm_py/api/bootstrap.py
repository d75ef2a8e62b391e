"""The public record of a bootstrap."""

from lcpm_py.inference.resampling.bootstrap import Bootstrap, bootstrap

__all__ = ["Bootstrap", "bootstrap"]
