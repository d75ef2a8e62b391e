"""The flags of `lcpm fit` alone, with the help for each."""

from dataclasses import dataclass
from typing import ClassVar

from lcpm_py.cli.request import (
    STANDARD_STREAM,
    Request,
    Text,
    Texts,
    analysis_flag,
    model_flag,
    output_flag,
    paper_flag,
    rows_flag,
)


@dataclass(frozen=True, kw_only=True)
class FitRequest(Request):
    INPUTS: ClassVar[tuple[str, ...]] = (*Request.INPUTS, "predict", "valid_at")

    model: str = model_flag(
        "ppm (default), lcpm, log-binomial, clm or multinomial.", "NAME", default="ppm"
    )
    estimator: Text = model_flag("Log link: ml (default), or poisson for modified Poisson.", "NAME")
    event: Text = model_flag(
        "The level whose risk is modelled, such as 1 or died. Of an ordinal outcome, the end "
        "from which risks accumulate.",
        "LEVEL",
    )
    reference: Text = model_flag("multinomial: the baseline; by default the first.", "LEVEL")
    link: Text = model_flag(
        "clm: logit (default), probit, cloglog, loglog, cauchit or log.", "NAME"
    )
    sign: Text = model_flag("clm: the sign of the slopes, + or -.", "SIGN")
    nonparallel: Texts = model_flag(
        "ppm, clm: terms with a slope for each cut. Repeatable.", "'~ X'"
    )
    scale: Texts = model_flag("clm: terms of the scale model. Repeatable.", "'~ Z'")
    constraints: Text = model_flag("Log link: all (default), or observed as in R's lcpm.", "WHICH")
    nonpositive_cuts: bool = model_flag("Log link: also keep every cut at most 0.")
    valid_at: Text = model_flag(
        "Further covariate rows at which probabilities must be valid.", "FILE"
    )

    offset: Text = rows_flag("A term whose coefficient is fixed at 1.", "COLUMN")
    add_to_empty: float = rows_flag("A count below 1 to add to empty cells.", "COUNT", default=0.0)
    solver: str = rows_flag("barrier (default) or cvxpy.", "NAME", default="barrier")
    start: Text = rows_flag("Start values in the order of the estimates; never needed.", "A,B,C")

    cov: str = analysis_flag("observed (default), expected or robust.", "KIND", default="observed")
    intervals: str = analysis_flag(
        "auto (default), wald, profile or face.", "METHOD", default="auto"
    )
    tests: Texts = analysis_flag(
        "Test proportionality: score, lr, wald, brant or brant-directional. Repeatable.", "METHOD"
    )
    effect: Text = analysis_flag(
        "An exposure's risks, risk ratios and differences by this model. --table and --plot "
        "then show those. COLUMN=A makes A the reference.",
        "COLUMN",
    )
    standardize: Text = analysis_flag(
        "Adjusted risks, ratios and differences for an exposure. "
        "COLUMN=A,B compares those values, against the first.",
        "COLUMN",
    )
    over: Text = analysis_flag('Standardise to these rows, as in "treated == 1".', "CONDITION")
    dose_response: Text = analysis_flag(
        "Ratios along a numeric exposure's curve. COLUMN=A sets the reference, and "
        "COLUMN=A,B,C also the values.",
        "COLUMN",
    )
    compare_estimators: bool = analysis_flag("The exposure's risk ratio by three estimators.")
    bootstrap: int | None = analysis_flag("Add percentile intervals from N resamples.", "N")
    seed: int = analysis_flag("For --bootstrap; 0 by default.", "N", default=0)
    jobs: int = analysis_flag(
        "Workers for profiles and the bootstrap; -1 is all cores.", "N", default=1
    )
    cross_check: bool = analysis_flag("Refit by cvxpy; exit with 1 if it disagrees.")

    no_crude: bool = paper_flag("Leave the crude ratios out of the table.")
    per: Texts = paper_flag("The unit of a ratio in the table. Repeatable.", "COLUMN=10")
    curve_plot: Text = paper_flag("Draw the curve of --dose-response, as --plot does.", "OUT")
    exposure: Text = paper_flag(
        "For the analyses below; by default the formula's first variable. COLUMN=A,B compares "
        "those values.",
        "COLUMN",
    )
    interaction: Text = paper_flag(
        "RERI and more, of the exposure with this. COLUMN=A,B is unexposed, exposed.", "COLUMN"
    )
    win_odds: bool = paper_flag("The exposure's probabilistic index and win odds.")
    evalues: bool = paper_flag("The E-value of each risk ratio, per 1 unit whatever --per is.")

    boundary_plot: Text = output_flag(
        "Draw observed and fitted risks along --exposure, or else the variable that explains "
        "the most: .png, .svg or .pdf.",
        "OUT",
    )
    likelihood_plot: Text = output_flag(
        "Draw the likelihood and the constraints over the slope of --exposure and its cut.", "OUT"
    )
    deletions: Text = output_flag("Write the slopes without each row, as CSV.", "OUT")
    random_effects: Text = output_flag(
        "With (1 | COLUMN): write each cluster's intercept, as CSV.", "OUT"
    )
    random_effects_plot: Text = output_flag("Draw those: .png, .svg or .pdf.", "OUT")
    predict: Text = output_flag("Predict for the rows of a second file.", "FILE")
    predictions: Text = output_flag("Write them as CSV; by default to stdout, alone.", "OUT")
    predict_kind: str = output_flag(
        "prob (default), cumulative, class or linear.", "KIND", default="prob"
    )
    predict_clusters: str = output_flag(
        "With (1 | COLUMN): for each row's own cluster (default), or the average.",
        "WHICH",
        default="own",
    )

    @property
    def quantities(self) -> list[str]:
        return [*super().quantities, *filter(None, [self.offset])]

    @property
    def targets(self) -> dict[str, str]:
        """Predictions go to standard output, unless they have a file or are part of the JSON."""
        printed = self.predict is not None and self.predictions is None and not self.as_json
        return super().targets | ({"--predictions": STANDARD_STREAM} if printed else {})
