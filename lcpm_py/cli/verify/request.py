"""The arguments and flags of `lcpm verify`: those that define a fit, and the estimates to judge."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import typer

from lcpm_py.cli.fit.request import FitRequest
from lcpm_py.cli.request import Text, analysis_flag


@dataclass(frozen=True, kw_only=True)
class VerifyRequest(FitRequest):
    INPUTS: ClassVar[tuple[str, ...]] = (*FitRequest.INPUTS, "against")

    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="The data, as for lcpm fit; - is stdin.", show_default=False
        ),
    ] = ""
    formula: Annotated[
        str, typer.Argument(metavar="FORMULA", help="As for lcpm fit.", show_default=False)
    ] = ""
    against: Annotated[
        Text,
        analysis_flag(
            "--against",
            "Another program's estimates: numbers in the order of ours, as in "
            "--against=-0.99,-0.23,-0.18, or a file with their names and a column 'estimate'.",
            "VALUES",
        ),
    ] = None


def is_offered(field: str, panel: str | None) -> bool:
    """Whether `lcpm verify` has a flag of `lcpm fit`, given the heading of its help."""
    of_the_fit = panel in (None, "Model", "Rows and fitting", "Survey design", "Reading FILE")
    others = ("against", "as_json", "cluster", "cov", "correction")
    return field in others or (of_the_fit and field != "imputation")
