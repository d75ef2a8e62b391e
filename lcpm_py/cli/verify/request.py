"""The arguments and flags of `lcpm verify`: those that define a fit, and the estimates to judge."""

from dataclasses import Field, dataclass, fields
from typing import Any, ClassVar

from lcpm_py.cli.fit.request import FitRequest
from lcpm_py.cli.request import Text, analysis_flag, argument


@dataclass(frozen=True, kw_only=True)
class VerifyRequest(FitRequest):
    INPUTS: ClassVar[tuple[str, ...]] = (*FitRequest.INPUTS, "against")

    file: str = argument("The data, as for lcpm fit; - is stdin.", "FILE", default="")
    formula: str = argument("As for lcpm fit.", "FORMULA", default="")
    against: Text = analysis_flag(
        "Another program's estimates: numbers in the order of ours, as in "
        "--against=-0.99,-0.23,-0.18, or a file with their names and a column 'estimate'.",
        "VALUES",
    )

    @classmethod
    def offered(cls) -> list[Field[Any]]:
        """Of the flags of `lcpm fit`, only those that define a single fit."""
        panels = (None, "Model", "Rows and fitting", "Survey design", "Reading FILE")
        others = ("against", "as_json", "cluster", "cov", "correction")
        return [
            one
            for one in fields(cls)
            if one.name in others or (one.metadata["panel"] in panels and one.name != "imputation")
        ]
