"""Now part of `inference.hypotheses.goodness_of_fit`."""

from lcpm_py.inference.hypotheses.goodness_of_fit import *  # noqa: F403
