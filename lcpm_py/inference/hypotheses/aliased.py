"""Now part of `inference.hypotheses.terms`."""

from lcpm_py.inference.hypotheses.terms import *  # noqa: F403
