"""Now part of `inference.prediction.predictions`."""

from lcpm_py.inference.prediction.predictions import *  # noqa: F403
