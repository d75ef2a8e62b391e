"""Everything that `lcpm fit` can be asked, with the help for each option."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

import typer


class Model(StrEnum):
    PPM = "ppm"
    LCPM = "lcpm"
    LOG_BINOMIAL = "log-binomial"
    CLM = "clm"
    MULTINOMIAL = "multinomial"


def _group(panel: str) -> Any:
    def option(flag: str, words: str, metavar: str = "") -> Any:
        return typer.Option(
            flag, help=words, metavar=metavar, rich_help_panel=panel, show_default=False
        )

    return option


_model, _rows, _survey = _group("Model"), _group("Rows and fitting"), _group("Survey design")
_analysis, _output, _reading = _group("Inference"), _group("Output"), _group("Reading FILE")
_paper = _group("Tables for a paper")

OUTPUTS = (
    "csv",
    "report",
    "predictions",
    "deletions",
    "table",
    "plot",
    "subgroup_table",
    "subgroup_plot",
)
Text = str | None
Texts = list[str] | None  # a flag that may be repeated


@dataclass(frozen=True)
class Request:
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="Text, Excel, Arrow, SPSS, Stata, SAS or R data, also compressed; - is stdin.",
        ),
    ]
    formula: Annotated[
        str,
        typer.Argument(
            metavar="FORMULA",
            help="Such as 'y ~ x + C(g)', 'y ~ .', or 'n1 + n2 + n3 ~ x' for counts. "
            "It is run as code.",
        ),
    ]

    model: Annotated[
        Model, _model("--model", "ppm (default), lcpm, log-binomial, clm or multinomial.", "NAME")
    ] = Model.PPM
    estimator: Annotated[
        Text,
        _model("--estimator", "Log link: ml (default), or poisson for modified Poisson.", "NAME"),
    ] = None
    order: Annotated[Text, _model("--order", "The response's levels, lowest first.", "A,B,C")] = (
        None
    )
    reverse: Annotated[bool, _model("--reverse", "Model P(Y >= level).")] = False
    event: Annotated[
        Text,
        _model("--event", "log-binomial: the level modelled; by default the highest.", "LEVEL"),
    ] = None
    reference: Annotated[
        Text, _model("--reference", "multinomial: the baseline; by default the first.", "LEVEL")
    ] = None
    link: Annotated[
        Text,
        _model("--link", "clm: logit (default), probit, cloglog, loglog, cauchit or log.", "NAME"),
    ] = None
    sign: Annotated[Text, _model("--sign", "clm: the sign of the slopes, + or -.", "SIGN")] = None
    nonparallel: Annotated[
        Text, _model("--nonparallel", "ppm, clm: terms with a slope for each cut.", "'~ X'")
    ] = None
    scale: Annotated[Text, _model("--scale", "clm: terms of the scale model.", "'~ Z'")] = None
    constraints: Annotated[
        Text,
        _model("--constraints", "Log link: all (default), or observed as in R's lcpm.", "WHICH"),
    ] = None
    nonpositive_cuts: Annotated[
        bool, _model("--nonpositive-cuts", "Log link: also keep every cut at most 0.")
    ] = False
    valid_at: Annotated[
        Text,
        _model(
            "--valid-at", "Further covariate rows at which probabilities must be valid.", "FILE"
        ),
    ] = None

    weights: Annotated[
        Text, _rows("--weights", "Frequencies; in a survey design, sampling weights.", "COLUMN")
    ] = None
    offset: Annotated[
        Text, _rows("--offset", "A term whose coefficient is fixed at 1.", "COLUMN")
    ] = None
    missing: Annotated[
        str, _rows("--missing", "drop (default) incomplete rows, or raise.", "WHAT")
    ] = "drop"
    add_to_empty: Annotated[
        float, _rows("--add-to-empty", "A count below 1 to add to empty cells.", "COUNT")
    ] = 0.0
    imputation: Annotated[
        Text,
        _rows(
            "--imputation", "Numbers stacked imputations; each is fitted, and all pooled.", "COLUMN"
        ),
    ] = None
    solver: Annotated[str, _rows("--solver", "barrier (default) or cvxpy.", "NAME")] = "barrier"
    start: Annotated[
        Text, _rows("--start", "Start values in the order of the estimates; never needed.", "A,B,C")
    ] = None

    survey: Annotated[
        bool, _survey("--survey", "Use a survey design; implied by the options below.")
    ] = False
    psu: Annotated[Text, _survey("--psu", "Primary sampling units.", "COLUMN")] = None
    strata: Annotated[Text, _survey("--strata", "Strata.", "COLUMN")] = None
    fpc: Annotated[
        Text,
        _survey("--fpc", "PSUs in the stratum's population, or the sampling fraction.", "COLUMN"),
    ] = None
    subpopulation: Annotated[
        Text, _survey("--subpopulation", "1 for the rows to analyse, else 0.", "COLUMN")
    ] = None
    single_psu: Annotated[
        Text,
        _survey(
            "--single-psu",
            "For a stratum with one PSU: error, certainty, adjust or average.",
            "WHAT",
        ),
    ] = None
    design_df: Annotated[
        float | None,
        _survey("--design-df", "Degrees of freedom; by default PSUs minus strata.", "NUMBER"),
    ] = None

    replicates: Annotated[
        Text,
        _survey(
            "--replicates",
            "Columns of replicate weights: a pattern such as 'repwt*', or a list.",
            "PATTERN",
        ),
    ] = None
    replicate_method: Annotated[
        Text, _survey("--replicate-method", "JK1, JKn, BRR, Fay, bootstrap or SDR.", "NAME")
    ] = None
    replicate_scale: Annotated[
        float | None,
        _survey(
            "--replicate-scale", "The variance's multiplier, if not the method's own.", "NUMBER"
        ),
    ] = None
    rscales: Annotated[
        Text, _survey("--rscales", "One for all replicates, or one each; JKn needs it.", "A,B,C")
    ] = None
    rho: Annotated[float | None, _survey("--rho", "Fay's coefficient.", "NUMBER")] = None
    mse: Annotated[bool, _survey("--mse", "Take deviations from the full sample's estimate.")] = (
        False
    )
    cov: Annotated[str, _analysis("--cov", "observed (default), expected or robust.", "KIND")] = (
        "observed"
    )
    cluster: Annotated[
        Text, _analysis("--cluster", "Clusters for a sandwich covariance.", "COLUMN")
    ] = None
    correction: Annotated[
        Text,
        _analysis(
            "--correction", "CR2 or CR3: a sandwich and t intervals for few clusters.", "KIND"
        ),
    ] = None
    no_check: Annotated[
        bool,
        _analysis("--no-check", "Log link: skip the checks of the link and of proportionality."),
    ] = False
    alpha: Annotated[
        float, _analysis("--alpha", "0.05 (default) gives 95% intervals.", "NUMBER")
    ] = 0.05
    intervals: Annotated[
        str, _analysis("--intervals", "auto (default), wald, profile or face.", "METHOD")
    ] = "auto"
    tests: Annotated[
        Texts,
        _analysis(
            "--test",
            "Test proportionality: score, lr, wald, brant or brant-directional. Repeatable.",
            "METHOD",
        ),
    ] = None
    standardize: Annotated[
        Text,
        _analysis(
            "--standardize",
            "Adjusted risks, ratios and differences for an exposure. "
            "COLUMN=A,B compares those values, against the first.",
            "COLUMN",
        ),
    ] = None
    over: Annotated[
        Text, _analysis("--over", "Standardise to these rows, as in 'treated == 1'.", "CONDITION")
    ] = None
    compare_estimators: Annotated[
        bool, _analysis("--compare-estimators", "The exposure's risk ratio by three estimators.")
    ] = False
    bootstrap: Annotated[
        int, _analysis("--bootstrap", "Add percentile intervals from N resamples.", "N")
    ] = 0
    seed: Annotated[int, _analysis("--seed", "For --bootstrap; 0 by default.", "N")] = 0
    jobs: Annotated[
        int, _analysis("--jobs", "Workers for profiles and the bootstrap; -1 is all cores.", "N")
    ] = 1
    cross_check: Annotated[
        bool, _analysis("--cross-check", "Refit by cvxpy; exit with 1 if it disagrees.")
    ] = False

    table: Annotated[
        Text,
        _paper(
            "--table",
            "Counts, crude and adjusted ratios: .docx, .html, .tex, .md, .csv, .xlsx or .txt.",
            "OUT",
        ),
    ] = None
    plot: Annotated[Text, _paper("--plot", "Its forest plot: .png, .svg or .pdf.", "OUT")] = None
    exposure: Annotated[
        Text,
        _paper(
            "--exposure",
            "For the analyses below; by default the formula's first variable. COLUMN=A,B compares "
            "those values.",
            "COLUMN",
        ),
    ] = None
    by: Annotated[
        Texts, _paper("--by", "The exposure's ratio in subgroups. Repeatable.", "COLUMN")
    ] = None
    subgroup_table: Annotated[
        Text, _paper("--subgroup-table", "Write those, as --table does.", "OUT")
    ] = None
    subgroup_plot: Annotated[
        Text, _paper("--subgroup-plot", "Draw those, as --plot does.", "OUT")
    ] = None
    interaction: Annotated[
        Text,
        _paper(
            "--interaction",
            "RERI and more, of the exposure with this. COLUMN=A,B is unexposed, exposed.",
            "COLUMN",
        ),
    ] = None
    win_odds: Annotated[
        bool, _paper("--win-odds", "The exposure's probabilistic index and win odds.")
    ] = False
    evalues: Annotated[bool, _paper("--evalues", "The E-value of each risk ratio.")] = False
    labels: Annotated[
        Texts, _paper("--label", "Words for a variable. Repeatable.", "COLUMN=TEXT")
    ] = None
    per: Annotated[
        Texts, _paper("--per", "The unit of a ratio in the table. Repeatable.", "COLUMN=10")
    ] = None
    as_json: Annotated[bool, _output("--json", "Print one JSON object instead of the summary.")] = (
        False
    )
    detail: Annotated[
        bool, _output("--detail", "Add the coefficients, the constraints and the checks' evidence.")
    ] = False
    csv: Annotated[Text, _output("--csv", "Write the table of estimates; - is stdout.", "OUT")] = (
        None
    )
    report: Annotated[Text, _output("--report", "Write a self-contained HTML report.", "OUT")] = (
        None
    )
    deletions: Annotated[
        Text, _output("--deletions", "Write the slopes without each row, as CSV.", "OUT")
    ] = None
    predict: Annotated[
        Text, _output("--predict", "Predict for the rows of a second file.", "FILE")
    ] = None
    predictions: Annotated[
        Text, _output("--predictions", "Write them as CSV; by default to stdout, alone.", "OUT")
    ] = None
    predict_kind: Annotated[
        str, _output("--predict-kind", "prob (default), cumulative, class or linear.", "KIND")
    ] = "prob"

    format: Annotated[Text, _reading("--format", "By default the content decides.", "NAME")] = None
    sheet: Annotated[
        Text, _reading("--sheet", "A sheet's name, or its number from 1.", "SHEET")
    ] = None
    encoding: Annotated[Text, _reading("--encoding", "Such as cp1251.", "NAME")] = None
    delimiter: Annotated[
        Text, _reading("--delimiter", "One character, tab or whitespace.", "MARK")
    ] = None
    decimal: Annotated[Text, _reading("--decimal", "The decimal mark, . or ,", "MARK")] = None
    header_row: Annotated[
        int | None, _reading("--header-row", "The row of the column names, from 1.", "N")
    ] = None
    skip_rows: Annotated[
        Texts, _reading("--skip-rows", "Rows to leave out, numbered as in the file.", "N,N")
    ] = None
    missing_values: Annotated[
        Texts,
        _reading(
            "--missing-values",
            "More values that mean missing; COLUMN=A,B for one column. Repeatable.",
            "A,B",
        ),
    ] = None
    keep_na: Annotated[bool, _reading("--keep-na", "Read NA and . as text, not as missing.")] = (
        False
    )
    text_columns: Annotated[
        Texts, _reading("--text-columns", "Columns to read as levels, not numbers.", "A,B")
    ] = None
    code_columns: Annotated[
        Texts, _reading("--code-columns", "Labelled variables to read as their codes.", "A,B")
    ] = None
    catalog: Annotated[
        Text, _reading("--catalog", "The sas7bcat file with SAS value labels.", "FILE")
    ] = None

    @property
    def has_design(self) -> bool:
        parts = (
            self.psu,
            self.strata,
            self.fpc,
            self.subpopulation,
            self.single_psu,
            self.design_df,
            self.replicates,
            self.replicate_method,
            self.replicate_scale,
            self.rscales,
            self.rho,
        )
        return self.survey or self.mse or any(part is not None for part in parts)

    @property
    def role_columns(self) -> list[str]:
        """The columns that flags name, outside the formula."""
        design = (self.psu, self.strata, self.fpc, self.subpopulation)
        named = (self.weights, self.offset, self.cluster, self.imputation, *design)
        return [name for name in named if name]

    @property
    def targets(self) -> dict[str, str]:
        """Where each output goes, by its flag."""
        named = {name: getattr(self, name) for name in OUTPUTS}
        named["predictions"] = self.predictions_target
        return {
            f"--{name.replace('_', '-')}": out for name, out in named.items() if out is not None
        }

    @property
    def predictions_target(self) -> str | None:
        return (
            None
            if self.predict is None
            else self.predictions or ("-" if not self.as_json else None)
        )
