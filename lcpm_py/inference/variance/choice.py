"""Now part of `inference.variance.specification`."""

from lcpm_py.inference.variance.specification import *  # noqa: F403
