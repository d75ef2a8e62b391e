"""The arguments and flags that `lcpm fit` and `lcpm effect` share, with the help for each."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar

import typer

# The headings of the help, in the order in which it shows them.
PANELS = (
    "Model",
    "Rows and fitting",
    "Survey design",
    "Inference",
    "Tables for a paper",
    "Output",
    "Reading FILE",
)


def _under(panel: str) -> Callable[..., Any]:
    """A maker of flags that the help lists under one heading."""

    def option(flag: str, words: str, metavar: str = "") -> Any:
        return typer.Option(
            flag, help=words, metavar=metavar, rich_help_panel=panel, show_default=False
        )

    return option


model_flag, rows_flag, survey_flag, analysis_flag, paper_flag, output_flag, reading_flag = map(
    _under, PANELS
)

Text = str | None
Texts = list[str] | None  # a flag that may be repeated


def flag_of(field: str) -> str:
    """The flag that sets a field of a request."""
    unlike = {"tests": "test", "labels": "label", "as_json": "json"}
    if field == "more_formulas":
        return "another formula"
    return f"--{unlike.get(field, field).replace('_', '-')}"


def typed(words: list[str]) -> str:
    """Arguments as they are typed."""
    from lcpm_py.messages import shell_word  # It loads NumPy, which the help does without.

    return " ".join(map(shell_word, words))


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a command was asked. Each field is an argument or a flag."""

    # The fields that name files to read, and those that name files to write.
    INPUTS: ClassVar[tuple[str, ...]] = ("file", "catalog")
    OUTPUTS: ClassVar[tuple[str, ...]] = (
        "csv",
        "table",
        "plot",
        "report",
        "subgroup_table",
        "subgroup_plot",
    )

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

    order: Annotated[
        Text, model_flag("--order", "The response's levels, lowest first.", "A,B,C")
    ] = None
    reverse: Annotated[
        bool,
        model_flag(
            "--reverse", "Model the risk of a level or higher, and not of a level or lower."
        ),
    ] = False

    where: Annotated[
        Text,
        rows_flag(
            "--where",
            'Analyse only these rows, as in "age < 70". In a survey they are a subpopulation.',
            "CONDITION",
        ),
    ] = None
    weights: Annotated[
        Text, rows_flag("--weights", "Frequencies; in a survey design, sampling weights.", "COLUMN")
    ] = None
    missing: Annotated[
        str,
        rows_flag(
            "--missing",
            "drop (default) incomplete rows, raise, or for an effect weight.",
            "WHAT",
        ),
    ] = "drop"
    imputation: Annotated[
        Text,
        rows_flag(
            "--imputation",
            "The column that numbers stacked imputations; each is analysed, and all are pooled.",
            "COLUMN",
        ),
    ] = None

    survey: Annotated[
        bool, survey_flag("--survey", "Use a survey design; implied by the options below.")
    ] = False
    psu: Annotated[Text, survey_flag("--psu", "Primary sampling units.", "COLUMN")] = None
    strata: Annotated[Text, survey_flag("--strata", "Strata.", "COLUMN")] = None
    fpc: Annotated[
        Text,
        survey_flag(
            "--fpc", "PSUs in the stratum's population, or the sampling fraction.", "COLUMN"
        ),
    ] = None
    subpopulation: Annotated[
        Text, survey_flag("--subpopulation", "1 for the rows to analyse, else 0.", "COLUMN")
    ] = None
    single_psu: Annotated[
        Text,
        survey_flag(
            "--single-psu",
            "For a stratum with one PSU: error, certainty, adjust or average.",
            "WHAT",
        ),
    ] = None
    design_df: Annotated[
        float | None,
        survey_flag("--design-df", "Degrees of freedom; by default PSUs minus strata.", "NUMBER"),
    ] = None
    replicates: Annotated[
        Texts,
        survey_flag(
            "--replicates",
            'Columns of replicate weights: a pattern such as "repwt*", or a list. Repeatable.',
            "PATTERN",
        ),
    ] = None
    replicate_method: Annotated[
        Text, survey_flag("--replicate-method", "JK1, JKn, BRR, Fay, bootstrap or SDR.", "NAME")
    ] = None
    replicate_scale: Annotated[
        float | None,
        survey_flag(
            "--replicate-scale", "The variance's multiplier, if not the method's own.", "NUMBER"
        ),
    ] = None
    rscales: Annotated[
        Text,
        survey_flag("--rscales", "One for all replicates, or one each; JKn needs it.", "A,B,C"),
    ] = None
    rho: Annotated[float | None, survey_flag("--rho", "Fay's coefficient.", "NUMBER")] = None
    mse: Annotated[
        bool, survey_flag("--mse", "Take deviations from the full sample's estimate.")
    ] = False

    cluster: Annotated[
        Texts,
        analysis_flag(
            "--cluster",
            "Standard errors that allow for these clusters. CENTRE,ID for ids "
            "that repeat across centres.",
            "COLUMN",
        ),
    ] = None
    correction: Annotated[
        Text,
        analysis_flag(
            "--correction", "CR2 or CR3: a sandwich and t intervals for few clusters.", "KIND"
        ),
    ] = None
    no_check: Annotated[
        bool,
        analysis_flag(
            "--no-check", "Skip the checks of a log link, proportionality or straight lines."
        ),
    ] = False
    alpha: Annotated[
        float, analysis_flag("--alpha", "0.05 (default) gives 95% intervals.", "NUMBER")
    ] = 0.05

    table: Annotated[
        Text,
        paper_flag(
            "--table",
            "Write the table for a paper: .docx, .html, .tex, .md, .csv, .xlsx or .txt.",
            "OUT",
        ),
    ] = None
    plot: Annotated[
        Text, paper_flag("--plot", "Draw the ratios as a forest plot: .png, .svg or .pdf.", "OUT")
    ] = None
    labels: Annotated[
        Texts, paper_flag("--label", "Words for a variable. Repeatable.", "COLUMN=TEXT")
    ] = None
    levels: Annotated[
        Texts,
        paper_flag(
            "--levels", "Words for levels, as in sex=0:Male,1:Female. Repeatable.", "COLUMN=A:TEXT"
        ),
    ] = None
    prevalence: Annotated[
        bool,
        paper_flag("--prevalence", "Write prevalence for risk, as for a cross-sectional study."),
    ] = False
    units: Annotated[
        Text,
        paper_flag(
            "--units", "What the rows and their clusters are, as in visits,patients.", "NOUNS"
        ),
    ] = None
    benefit: Annotated[
        Text,
        paper_flag(
            "--benefit",
            "Which end of the outcome is better, higher or lower; or else fewer or more events. "
            "A,B gives each formula its own.",
            "WHICH",
        ),
    ] = None

    by: Annotated[
        Texts, paper_flag("--by", "The exposure's effect in subgroups. Repeatable.", "COLUMN")
    ] = None
    subgroup_table: Annotated[
        Text, paper_flag("--subgroup-table", "Write those, as --table does.", "OUT")
    ] = None
    subgroup_plot: Annotated[
        Text, paper_flag("--subgroup-plot", "Draw those, as --plot does.", "OUT")
    ] = None
    baseline: Annotated[
        Texts,
        paper_flag(
            "--baseline", "The baseline table's variables; by default the covariates.", "A,B"
        ),
    ] = None
    medians: Annotated[
        Texts, paper_flag("--medians", "Those that it describes by median and quartiles.", "A,B")
    ] = None
    digits: Annotated[
        Texts, paper_flag("--digits", "Its decimals: one number, or as in age=0,bmi=2.", "N")
    ] = None

    report: Annotated[
        Text, output_flag("--report", "Write all the results in one file: .docx or .html.", "OUT")
    ] = None
    as_json: Annotated[
        bool, output_flag("--json", "Print one JSON object instead of the summary.")
    ] = False
    detail: Annotated[bool, output_flag("--detail", "Add the evidence behind the summary.")] = False
    csv: Annotated[
        Text, output_flag("--csv", "Write the table of estimates; - is stdout.", "OUT")
    ] = None

    format: Annotated[Text, reading_flag("--format", "By default the content decides.", "NAME")] = (
        None
    )
    sheet: Annotated[
        Text, reading_flag("--sheet", "A sheet's name, or its number from 1.", "SHEET")
    ] = None
    encoding: Annotated[Text, reading_flag("--encoding", "Such as cp1251.", "NAME")] = None
    delimiter: Annotated[
        Text, reading_flag("--delimiter", "One character, tab or whitespace.", "MARK")
    ] = None
    decimal: Annotated[Text, reading_flag("--decimal", "The decimal mark, . or ,", "MARK")] = None
    header_row: Annotated[
        int | None, reading_flag("--header-row", "The row of the column names, from 1.", "N")
    ] = None
    skip_rows: Annotated[
        Texts, reading_flag("--skip-rows", "Rows to leave out, numbered as in the file.", "N,N")
    ] = None
    missing_values: Annotated[
        Texts,
        reading_flag(
            "--missing-values",
            "More values that mean missing; COLUMN=A,B for one column. Repeatable.",
            "A,B",
        ),
    ] = None
    keep_na: Annotated[
        bool, reading_flag("--keep-na", "Read NA and . as text, not as missing.")
    ] = False
    text_columns: Annotated[
        Texts, reading_flag("--text-columns", "Columns to read as levels, not numbers.", "A,B")
    ] = None
    code_columns: Annotated[
        Texts, reading_flag("--code-columns", "Labelled variables to read as their codes.", "A,B")
    ] = None
    catalog: Annotated[
        Text, reading_flag("--catalog", "The sas7bcat file with SAS value labels.", "FILE")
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
    def benefits(self) -> str | list[str] | None:
        """What --benefit says: once for all outcomes, or for each in turn."""
        words = [word.strip() for word in (self.benefit or "").split(",")]
        return words if words[1:] else self.benefit

    @property
    def quantities(self) -> list[str]:
        """The columns that flags name and that must hold numbers, whatever their value labels."""
        return [name for name in (self.weights, self.fpc, self.subpopulation) if name]

    @property
    def targets(self) -> dict[str, str]:
        """Where each output goes, by its flag."""
        named = {flag_of(name): getattr(self, name) for name in self.OUTPUTS}
        return {flag: target for flag, target in named.items() if target is not None}

    @property
    def data_arguments(self) -> str:
        """The file, and the flags that say how it is read, and how its rows were chosen."""
        words = [self.file]
        for field in fields(Request):
            panel = field.type.__metadata__[0].rich_help_panel  # type: ignore[union-attr]
            named = ("imputation", "where", *(["weights"] if self.has_design else []))
            value = getattr(self, field.name)
            if panel in ("Reading FILE", "Survey design") or field.name in named:
                for one in value if isinstance(value, list) else [value]:
                    if one is not None and one is not False:
                        words += [flag_of(field.name), *([] if one is True else [str(one)])]
        return typed(words)

    def given(self, *fields: str) -> list[str]:
        """The flags of those fields that were set."""
        return [flag_of(field) for field in fields if getattr(self, field)]
