"""The rows that --where asks for."""

import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.formula import conditions
from lcpm_py.formula.comparisons import UNKNOWN_LEVEL


def holds(condition: str, data: pd.DataFrame) -> pd.Series:
    """For each row True, False or NA. A level that its column lacks is refused as a slip."""
    chosen, cautions = conditions.holds(condition, list(data), data.__getitem__, "where")
    for caution in cautions:
        if caution.subject == UNKNOWN_LEVEL:
            raise InputError.about("where", condition, f"cannot be used. {caution}")
        warn(f"In --where: {caution}")
    return chosen
