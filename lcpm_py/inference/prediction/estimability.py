"""Now part of `inference.prediction.row_checks`."""

from lcpm_py.inference.prediction.row_checks import *  # noqa: F403
