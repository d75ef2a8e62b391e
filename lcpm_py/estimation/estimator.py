"""Now part of `estimation.settings`."""

from lcpm_py.estimation.settings import *  # noqa: F403
