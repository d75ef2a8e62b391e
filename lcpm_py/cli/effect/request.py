"""The flags of `lcpm effect` alone, with the help for each."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import typer

from lcpm_py.cli.request import (
    Request,
    Text,
    Texts,
    analysis_flag,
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
        "propensity_plot",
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
    flexible: Annotated[
        bool, model_flag("--flexible", "Add splines and products of the covariates to both models.")
    ] = False
    dropout: Annotated[
        Texts,
        model_flag(
            "--dropout",
            "With --missing weight: the terms that predict having an outcome. Repeatable.",
            "'~ X'",
        ),
    ] = None
    population: Annotated[
        str, model_flag("--population", "Whose risks: all (default), exposed or overlap.", "WHICH")
    ] = "all"

    extremes: Annotated[
        bool,
        analysis_flag("--extremes", "The lowest and highest effect that missing outcomes allow."),
    ] = False
    margin: Annotated[
        float | None,
        analysis_flag(
            "--margin",
            "Test non-inferiority: a risk difference such as 0.1. It needs --benefit.",
            "SHARE",
        ),
    ] = None
    ratio_margin: Annotated[
        float | None,
        analysis_flag("--ratio-margin", "The same for a risk ratio, such as 1.25.", "RATIO"),
    ] = None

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
    propensity_plot: Annotated[
        Text,
        paper_flag("--propensity-plot", "Draw each arm's propensities, to show overlap.", "OUT"),
    ] = None

    rows: Annotated[
        Text,
        output_flag("--rows", "Write each row's propensity, weight and overlap, as CSV.", "OUT"),
    ] = None

    @property
    def margins(self) -> dict[str, float]:
        """The margins of non-inferiority that were given, by their measure."""
        given = {"risk difference": self.margin, "risk ratio": self.ratio_margin}
        return {measure: size for measure, size in given.items() if size is not None}

    @property
    def formulas(self) -> list[str]:
        return [self.formula, *(self.more_formulas or ())]
