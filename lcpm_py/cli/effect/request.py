"""The flags of `lcpm effect` alone, with the help for each."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import typer

from lcpm_py.cli.request import (
    Request,
    Text,
    Texts,
    model_flag,
    output_flag,
    paper_flag,
)


@dataclass(frozen=True, kw_only=True)
class EffectRequest(Request):
    OUTPUTS: ClassVar[tuple[str, ...]] = (
        *Request.OUTPUTS,
        "levels_plot",
        "balance_plot",
        "baseline_table",
        "rows",
    )

    more_formulas: Annotated[
        Texts,
        typer.Argument(
            metavar="[FORMULA]...",
            help="Those of further outcomes, which all go into one table.",
            show_default=False,
        ),
    ] = None

    exposure: Annotated[
        Text,
        model_flag(
            "--exposure",
            "The variable whose values are the arms; by default the formula's first.",
            "COLUMN",
        ),
    ] = None
    reference: Annotated[
        Text,
        model_flag(
            "--reference",
            "The arm that the others are compared with; by default the first.",
            "LEVEL",
        ),
    ] = None
    event: Annotated[
        Text,
        model_flag(
            "--event",
            "The level whose risk is compared, against all others. Of two, by default the higher.",
            "LEVEL",
        ),
    ] = None
    randomized: Annotated[
        bool,
        model_flag(
            "--randomized", "The arms were assigned at random; the other terms only add precision."
        ),
    ] = False
    propensity: Annotated[
        Texts,
        model_flag(
            "--propensity",
            "The terms that predict the exposure; by default the formula's others. Repeatable.",
            "'~ X'",
        ),
    ] = None
    population: Annotated[
        str, model_flag("--population", "Whose risks: all (default), exposed or overlap.", "WHICH")
    ] = "all"

    no_nnt: Annotated[
        bool, paper_flag("--no-nnt", "Leave the numbers needed to treat out of the table.")
    ] = False
    risks: Annotated[bool, paper_flag("--risks", "Add each arm's adjusted risk to it.")] = False
    overall: Annotated[
        bool,
        paper_flag("--overall", "Add rows for an ordinal outcome's common ratio and win odds."),
    ] = False
    baseline_table: Annotated[
        Text, paper_flag("--baseline-table", "Write the baseline table, as --table does.", "OUT")
    ] = None
    levels_plot: Annotated[
        Text,
        paper_flag(
            "--levels-plot",
            "Draw each arm's shares of the outcome's levels, as --plot does.",
            "OUT",
        ),
    ] = None
    balance_plot: Annotated[
        Text,
        paper_flag(
            "--balance-plot", "Draw the covariates' balance before and after weighting.", "OUT"
        ),
    ] = None

    rows: Annotated[
        Text,
        output_flag("--rows", "Write each row's propensity, weight and overlap, as CSV.", "OUT"),
    ] = None

    @property
    def formulas(self) -> list[str]:
        return [self.formula, *(self.more_formulas or ())]
