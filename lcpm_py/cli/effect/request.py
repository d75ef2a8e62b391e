"""The flags of `lcpm effect` alone, with the help for each."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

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
    OUTPUTS: ClassVar[tuple[str, ...]] = (*Request.OUTPUTS, "levels_plot", "balance_plot", "rows")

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
