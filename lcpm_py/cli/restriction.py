"""What --where did to the rows of a file."""

from typing import NamedTuple

from lcpm_py.messages import counted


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
