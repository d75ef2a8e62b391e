"""The rows that --where asks for, and the record of how many it kept."""

from typing import NamedTuple

import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.formula import conditions
from lcpm_py.formula.comparisons import UNKNOWN_LEVEL
from lcpm_py.messages import counted


def holds(condition: str, data: pd.DataFrame) -> pd.Series:
    """For each row True, False or NA. A level that its column lacks is refused as a slip."""
    chosen, cautions = conditions.holds(condition, list(data), data.__getitem__, "where")
    for caution in cautions:
        if caution.subject == UNKNOWN_LEVEL:
            raise InputError.about("where", condition, f"cannot be used. {caution}")
        warn(f"In --where: {caution}")
    return chosen


class Restriction(NamedTuple):
    """What a condition did to the rows of a file, or to those of its first imputation."""

    condition: str
    total: int
    kept: int
    unknown: int  # of the rows not kept, those for which a missing value leaves it undecided
    subpopulation: bool
    imputed: bool

    def __str__(self) -> str:
        kept = f"{self.kept:,} of the {counted(self.total, 'row')}"
        kept += " of the first imputation" if self.imputed else ""
        condition = self.condition.replace("==", "=").replace("`", "")
        text = f"The analysis is restricted to the {kept} where {condition}"
        if self.subpopulation:
            text += ", as a subpopulation of the whole design"
        if not self.unknown:
            return f"{text}."
        return (
            f"{text}. For {self.unknown:,} of those left out, a missing value makes that unknown."
        )
