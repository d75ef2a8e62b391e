"""Now part of `inference.prediction.averages`."""

from lcpm_py.inference.prediction.averages import *  # noqa: F403
