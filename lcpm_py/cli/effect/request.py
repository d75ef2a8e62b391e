"""The flags of `lcpm effect` alone, with the help for each."""

from dataclasses import dataclass

from lcpm_py.cli.request import (
    Request,
    Text,
    Texts,
    analysis_flag,
    argument,
    model_flag,
    output_flag,
    paper_flag,
)


@dataclass(frozen=True, kw_only=True)
class EffectRequest(Request):
    more_formulas: Texts = argument(
        "Those of further outcomes, which all go into one table.", "[FORMULA]...", default=None
    )

    exposure: Text = model_flag(
        "The variable whose values are the arms; by default the formula's first.", "COLUMN"
    )
    reference: Text = model_flag(
        "The arm that the others are compared with; by default the first.", "LEVEL"
    )
    event: Text = model_flag(
        "The level whose risk is compared, against all others. Of two, by default the higher.",
        "LEVEL",
    )
    randomized: bool = model_flag(
        "The arms were assigned at random; the other terms only add precision."
    )
    propensity: Texts = model_flag(
        "The terms that predict the exposure; by default the formula's others. Repeatable.", "'~ X'"
    )
    flexible: bool = model_flag("Add splines and products of the covariates to both models.")
    dropout: Texts = model_flag(
        "With --missing weight: the terms that predict having an outcome. Repeatable.", "'~ X'"
    )
    population: str = model_flag(
        "Whose risks: all (default), exposed or overlap.", "WHICH", default="all"
    )

    extremes: bool = analysis_flag("The lowest and highest effect that missing outcomes allow.")
    margin: float | None = analysis_flag(
        "Test non-inferiority: a risk difference such as 0.1. It needs --benefit.", "SHARE"
    )
    ratio_margin: float | None = analysis_flag("The same for a risk ratio, such as 1.25.", "RATIO")

    no_nnt: bool = paper_flag("Leave the numbers needed to treat out of the table.")
    risks: bool = paper_flag("Add each arm's adjusted risk to it.")
    overall: bool = paper_flag("Add rows for an ordinal outcome's common ratio and win odds.")
    baseline_table: Text = paper_flag("Write the baseline table, as --table does.", "OUT")
    levels_plot: Text = paper_flag(
        "Draw each arm's shares of the outcome's levels, as --plot does.", "OUT"
    )
    balance_plot: Text = paper_flag(
        "Draw the covariates' balance before and after weighting.", "OUT"
    )
    propensity_plot: Text = paper_flag("Draw each arm's propensities, to show overlap.", "OUT")

    rows: Text = output_flag("Write each row's propensity, weight and overlap, as CSV.", "OUT")

    @property
    def margins(self) -> dict[str, float]:
        """The margins of non-inferiority that were given, by their measure."""
        given = {"risk difference": self.margin, "risk ratio": self.ratio_margin}
        return {measure: size for measure, size in given.items() if size is not None}

    @property
    def formulas(self) -> list[str]:
        return [self.formula, *(self.more_formulas or ())]
