"""Now part of `inference.verification`."""

from lcpm_py.inference.verification import *  # noqa: F403
