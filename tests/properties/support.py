"""How many examples a property gets, and what a user would see of one call."""

import os
import warnings

from hypothesis import settings

import lcpm_py as lp


def examples(count):
    """Settings for `count` examples, or that many times LCPM_SEARCH for a long search."""
    return settings(max_examples=count * int(os.environ.get("LCPM_SEARCH", "1")))


def heard(action):
    """The result or our own error, and our warnings. Any other error or warning is raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", lp.LcpmWarning)
        try:
            result = action()
        except lp.LcpmError as error:
            result = error
    return result, " ".join(str(warning.message) for warning in caught)
