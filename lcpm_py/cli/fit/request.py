"""The flags of `lcpm fit` alone, with the help for each."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, ClassVar

from lcpm_py.cli.request import (
    Request,
    Text,
    Texts,
    analysis_flag,
    model_flag,
    output_flag,
    paper_flag,
    rows_flag,
)


class ModelChoice(StrEnum):
    PPM = "ppm"
    LCPM = "lcpm"
    LOG_BINOMIAL = "log-binomial"
    CLM = "clm"
    MULTINOMIAL = "multinomial"


@dataclass(frozen=True, kw_only=True)
class FitRequest(Request):
    INPUTS: ClassVar[tuple[str, ...]] = (*Request.INPUTS, "predict", "valid_at")
    OUTPUTS: ClassVar[tuple[str, ...]] = (
        *Request.OUTPUTS,
        "predictions",
        "deletions",
        "curve_plot",
        "boundary_plot",
        "likelihood_plot",
        "random_effects",
        "random_effects_plot",
    )

    model: Annotated[
        ModelChoice,
        model_flag("--model", "ppm (default), lcpm, log-binomial, clm or multinomial.", "NAME"),
    ] = ModelChoice.PPM
    estimator: Annotated[
        Text,
        model_flag(
            "--estimator", "Log link: ml (default), or poisson for modified Poisson.", "NAME"
        ),
    ] = None
    event: Annotated[
        Text,
        model_flag(
            "--event",
            "The level whose risk is modelled, such as 1 or died. Of an ordinal outcome, the end "
            "from which risks accumulate.",
            "LEVEL",
        ),
    ] = None
    reference: Annotated[
        Text, model_flag("--reference", "multinomial: the baseline; by default the first.", "LEVEL")
    ] = None
    link: Annotated[
        Text,
        model_flag(
            "--link", "clm: logit (default), probit, cloglog, loglog, cauchit or log.", "NAME"
        ),
    ] = None
    sign: Annotated[Text, model_flag("--sign", "clm: the sign of the slopes, + or -.", "SIGN")] = (
        None
    )
    nonparallel: Annotated[
        Texts,
        model_flag(
            "--nonparallel", "ppm, clm: terms with a slope for each cut. Repeatable.", "'~ X'"
        ),
    ] = None
    scale: Annotated[
        Texts, model_flag("--scale", "clm: terms of the scale model. Repeatable.", "'~ Z'")
    ] = None
    constraints: Annotated[
        Text,
        model_flag(
            "--constraints", "Log link: all (default), or observed as in R's lcpm.", "WHICH"
        ),
    ] = None
    nonpositive_cuts: Annotated[
        bool, model_flag("--nonpositive-cuts", "Log link: also keep every cut at most 0.")
    ] = False
    valid_at: Annotated[
        Text,
        model_flag(
            "--valid-at", "Further covariate rows at which probabilities must be valid.", "FILE"
        ),
    ] = None

    offset: Annotated[
        Text, rows_flag("--offset", "A term whose coefficient is fixed at 1.", "COLUMN")
    ] = None
    add_to_empty: Annotated[
        float, rows_flag("--add-to-empty", "A count below 1 to add to empty cells.", "COUNT")
    ] = 0.0
    solver: Annotated[str, rows_flag("--solver", "barrier (default) or cvxpy.", "NAME")] = "barrier"
    start: Annotated[
        Text,
        rows_flag("--start", "Start values in the order of the estimates; never needed.", "A,B,C"),
    ] = None

    cov: Annotated[
        str, analysis_flag("--cov", "observed (default), expected or robust.", "KIND")
    ] = "observed"
    intervals: Annotated[
        str, analysis_flag("--intervals", "auto (default), wald, profile or face.", "METHOD")
    ] = "auto"
    tests: Annotated[
        Texts,
        analysis_flag(
            "--test",
            "Test proportionality: score, lr, wald, brant or brant-directional. Repeatable.",
            "METHOD",
        ),
    ] = None
    effect: Annotated[
        Text,
        analysis_flag(
            "--effect",
            "An exposure's risks, risk ratios and differences by this model. --table and --plot "
            "then show those. COLUMN=A makes A the reference.",
            "COLUMN",
        ),
    ] = None
    standardize: Annotated[
        Text,
        analysis_flag(
            "--standardize",
            "Adjusted risks, ratios and differences for an exposure. "
            "COLUMN=A,B compares those values, against the first.",
            "COLUMN",
        ),
    ] = None
    over: Annotated[
        Text,
        analysis_flag("--over", 'Standardise to these rows, as in "treated == 1".', "CONDITION"),
    ] = None
    dose_response: Annotated[
        Text,
        analysis_flag(
            "--dose-response",
            "Ratios along a numeric exposure's curve. COLUMN=A sets the reference, and "
            "COLUMN=A,B,C also the values.",
            "COLUMN",
        ),
    ] = None
    compare_estimators: Annotated[
        bool,
        analysis_flag("--compare-estimators", "The exposure's risk ratio by three estimators."),
    ] = False
    bootstrap: Annotated[
        int, analysis_flag("--bootstrap", "Add percentile intervals from N resamples.", "N")
    ] = 0
    seed: Annotated[int, analysis_flag("--seed", "For --bootstrap; 0 by default.", "N")] = 0
    jobs: Annotated[
        int,
        analysis_flag("--jobs", "Workers for profiles and the bootstrap; -1 is all cores.", "N"),
    ] = 1
    cross_check: Annotated[
        bool, analysis_flag("--cross-check", "Refit by cvxpy; exit with 1 if it disagrees.")
    ] = False

    no_crude: Annotated[
        bool, paper_flag("--no-crude", "Leave the crude ratios out of the table.")
    ] = False
    per: Annotated[
        Texts, paper_flag("--per", "The unit of a ratio in the table. Repeatable.", "COLUMN=10")
    ] = None
    curve_plot: Annotated[
        Text,
        paper_flag("--curve-plot", "Draw the curve of --dose-response, as --plot does.", "OUT"),
    ] = None
    exposure: Annotated[
        Text,
        paper_flag(
            "--exposure",
            "For the analyses below; by default the formula's first variable. COLUMN=A,B compares "
            "those values.",
            "COLUMN",
        ),
    ] = None
    interaction: Annotated[
        Text,
        paper_flag(
            "--interaction",
            "RERI and more, of the exposure with this. COLUMN=A,B is unexposed, exposed.",
            "COLUMN",
        ),
    ] = None
    win_odds: Annotated[
        bool, paper_flag("--win-odds", "The exposure's probabilistic index and win odds.")
    ] = False
    evalues: Annotated[bool, paper_flag("--evalues", "The E-value of each risk ratio.")] = False

    boundary_plot: Annotated[
        Text,
        output_flag(
            "--boundary-plot",
            "Draw observed and fitted risks along --exposure, or else the variable that explains "
            "the most: .png, .svg or .pdf.",
            "OUT",
        ),
    ] = None
    likelihood_plot: Annotated[
        Text,
        output_flag(
            "--likelihood-plot",
            "Draw the likelihood and the constraints over the slope of --exposure and its cut.",
            "OUT",
        ),
    ] = None
    deletions: Annotated[
        Text, output_flag("--deletions", "Write the slopes without each row, as CSV.", "OUT")
    ] = None
    random_effects: Annotated[
        Text,
        output_flag(
            "--random-effects", "With (1 | COLUMN): write each cluster's intercept, as CSV.", "OUT"
        ),
    ] = None
    random_effects_plot: Annotated[
        Text, output_flag("--random-effects-plot", "Draw those: .png, .svg or .pdf.", "OUT")
    ] = None
    predict: Annotated[
        Text, output_flag("--predict", "Predict for the rows of a second file.", "FILE")
    ] = None
    predictions: Annotated[
        Text, output_flag("--predictions", "Write them as CSV; by default to stdout, alone.", "OUT")
    ] = None
    predict_kind: Annotated[
        str, output_flag("--predict-kind", "prob (default), cumulative, class or linear.", "KIND")
    ] = "prob"
    predict_clusters: Annotated[
        str,
        output_flag(
            "--predict-clusters",
            "With (1 | COLUMN): for each row's own cluster (default), or the average.",
            "WHICH",
        ),
    ] = "own"

    @property
    def quantities(self) -> list[str]:
        return [*super().quantities, *filter(None, [self.offset])]

    @property
    def targets(self) -> dict[str, str]:
        """Predictions go to standard output, unless they have a file or are part of the JSON."""
        printed = self.predict is not None and self.predictions is None and not self.as_json
        return super().targets | ({"--predictions": "-"} if printed else {})
