"""The arguments and flags that `lcpm fit` and `lcpm effect` share, with the help for each."""

from collections.abc import Callable
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, ClassVar, TypeVar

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
STANDARD_STREAM = "-"  # In place of a file's name, this is standard input or output.

Text = str | None
Texts = list[str] | None  # a flag that may be repeated


def argument(words: str, metavar: str, default: Any = MISSING) -> Any:
    """A field of a request that is given by position."""
    return field(default=default, metadata={"help": words, "metavar": metavar, "panel": None})


def _flags_under(panel: str) -> Callable[..., Any]:
    def flag(words: str, metavar: str = "", default: Any = None) -> Any:
        """A field of a request that the flag of its name sets. With no metavar it is a switch."""
        described = {"help": words, "metavar": metavar, "panel": panel}
        return field(default=default if metavar else False, metadata=described)

    return flag


model_flag, rows_flag, survey_flag, analysis_flag, paper_flag, output_flag, reading_flag = map(
    _flags_under, PANELS
)


def flag_of(name: str) -> str:
    """The flag that sets a field of a request."""
    if name == "more_formulas":
        return "another formula"
    irregular = {"tests": "test", "labels": "label", "as_json": "json"}
    return f"--{irregular.get(name, name).replace('_', '-')}"


def shell_line(words: list[str]) -> str:
    """Arguments as a user would type them in a shell."""
    from lcpm_py.messages import shell_word  # It loads NumPy, which the help does without.

    return " ".join(map(shell_word, words))


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a command was asked. Each field is an argument or a flag."""

    INPUTS: ClassVar[tuple[str, ...]] = ("file", "catalog")  # the fields that name files to read

    file: str = argument(
        "Text, Excel, Arrow, SPSS, Stata, SAS or R data, also compressed; - is stdin.", "FILE"
    )
    formula: str = argument(
        "Such as 'y ~ x + C(g)', 'y ~ .', or 'n1 + n2 + n3 ~ x' for counts. It is run as code.",
        "FORMULA",
    )

    order: Text = model_flag("The response's levels, lowest first.", "A,B,C")
    reverse: bool = model_flag("Model the risk of a level or higher, and not of a level or lower.")

    where: Text = rows_flag(
        'Analyse only these rows, as in "age < 70". In a survey they are a subpopulation.',
        "CONDITION",
    )
    weights: Text = rows_flag("Frequencies; in a survey design, sampling weights.", "COLUMN")
    missing: str = rows_flag(
        "drop (default) incomplete rows, or raise. lcpm effect also takes weight.",
        "WHAT",
        default="drop",
    )
    imputation: Text = rows_flag(
        "The column that numbers stacked imputations; each is analysed, and all are pooled.",
        "COLUMN",
    )

    survey: bool = survey_flag("Use a survey design; implied by the options below.")
    psu: Text = survey_flag("Primary sampling units.", "COLUMN")
    strata: Text = survey_flag("Strata.", "COLUMN")
    fpc: Text = survey_flag("PSUs in the stratum's population, or the sampling fraction.", "COLUMN")
    subpopulation: Text = survey_flag("1 for the rows to analyse, else 0.", "COLUMN")
    single_psu: Text = survey_flag(
        "For a stratum with one PSU: error, certainty, adjust or average.", "WHAT"
    )
    design_df: float | None = survey_flag(
        "Degrees of freedom; by default PSUs minus strata.", "NUMBER"
    )
    replicates: Texts = survey_flag(
        'Columns of replicate weights: a pattern such as "repwt*", or a list. Repeatable.',
        "PATTERN",
    )
    replicate_method: Text = survey_flag("JK1, JKn, BRR, Fay, bootstrap or SDR.", "NAME")
    replicate_scale: float | None = survey_flag(
        "The variance's multiplier, if not the method's own.", "NUMBER"
    )
    rscales: Text = survey_flag("One for all replicates, or one each; JKn needs it.", "A,B,C")
    rho: float | None = survey_flag("Fay's coefficient.", "NUMBER")
    mse: bool = survey_flag("Take deviations from the full sample's estimate.")

    cluster: Texts = analysis_flag(
        "Standard errors that allow for these clusters. CENTRE,ID for ids "
        "that repeat across centres.",
        "COLUMN",
    )
    correction: Text = analysis_flag(
        "CR2 or CR3: a sandwich and t intervals for few clusters.", "KIND"
    )
    no_check: bool = analysis_flag(
        "Skip the checks of a log link, proportionality or straight lines."
    )
    alpha: float = analysis_flag("0.05 (default) gives 95% intervals.", "NUMBER", default=0.05)

    table: Text = paper_flag(
        "Write the table for a paper: .docx, .html, .tex, .md, .csv, .xlsx or .txt.", "OUT"
    )
    plot: Text = paper_flag("Draw the ratios as a forest plot: .png, .svg or .pdf.", "OUT")
    labels: Texts = paper_flag("Words for a variable. Repeatable.", "COLUMN=TEXT")
    levels: Texts = paper_flag(
        "Words for levels, as in sex=0:Male,1:Female. Repeatable.", "COLUMN=A:TEXT"
    )
    prevalence: bool = paper_flag("Write prevalence for risk, as for a cross-sectional study.")
    units: Text = paper_flag(
        "What the rows and their clusters are, as in visits,patients.", "NOUNS"
    )
    benefit: Text = paper_flag(
        "Which end of the outcome is better, higher or lower; or else fewer or more events. "
        "A,B gives each formula its own.",
        "WHICH",
    )

    by: Texts = paper_flag("The exposure's effect in subgroups. Repeatable.", "COLUMN")
    subgroup_table: Text = paper_flag("Write those, as --table does.", "OUT")
    subgroup_plot: Text = paper_flag("Draw those, as --plot does.", "OUT")
    baseline: Texts = paper_flag(
        "The baseline table's variables; by default the covariates.", "A,B"
    )
    medians: Texts = paper_flag("Those that it describes by median and quartiles.", "A,B")
    digits: Texts = paper_flag("Its decimals: one number, or as in age=0,bmi=2.", "N")

    report: Text = output_flag("Write all the results in one file: .docx or .html.", "OUT")
    as_json: bool = output_flag("Print one JSON object instead of the summary.")
    detail: bool = output_flag("Add the evidence behind the summary.")
    csv: Text = output_flag("Write the table of estimates; - is stdout.", "OUT")

    format: Text = reading_flag("By default the content decides.", "NAME")
    sheet: Text = reading_flag("A sheet's name, or its number from 1.", "SHEET")
    encoding: Text = reading_flag("Such as cp1251.", "NAME")
    delimiter: Text = reading_flag("One character, tab or whitespace.", "MARK")
    decimal: Text = reading_flag("The decimal mark, . or ,", "MARK")
    header_row: int | None = reading_flag("The row of the column names, from 1.", "N")
    skip_rows: Texts = reading_flag("Rows to leave out, numbered as in the file.", "N,N")
    missing_values: Texts = reading_flag(
        "More values that mean missing; COLUMN=A,B for one column. Repeatable.", "A,B"
    )
    keep_na: bool = reading_flag("Read NA and . as text, not as missing.")
    text_columns: Texts = reading_flag("Columns to read as levels, not numbers.", "A,B")
    code_columns: Texts = reading_flag("Labelled variables to read as their codes.", "A,B")
    catalog: Text = reading_flag("The sas7bcat file with SAS value labels.", "FILE")

    @classmethod
    def offered(cls) -> list[Field[Any]]:
        """The fields that the command has arguments and flags for."""
        return list(fields(cls))

    @classmethod
    def output_fields(cls) -> list[str]:
        """The fields that name files to write, which are those that the help marks as OUT."""
        return [one.name for one in fields(cls) if one.metadata["metavar"] == "OUT"]

    @property
    def has_design(self) -> bool:
        """Whether any flag of a survey design was given."""
        return any(map(self.is_set, _fields_under("Survey design")))

    @property
    def benefits(self) -> list[str]:
        """What --benefit says: once for all outcomes, or for each in turn."""
        return [] if self.benefit is None else [word.strip() for word in self.benefit.split(",")]

    @property
    def quantities(self) -> list[str]:
        """The columns that flags name and that must hold numbers, whatever their value labels."""
        return [name for name in (self.weights, self.fpc, self.subpopulation) if name]

    @property
    def targets(self) -> dict[str, str]:
        """Where each output goes, by its flag."""
        named = {flag_of(name): getattr(self, name) for name in self.output_fields()}
        return {flag: target for flag, target in named.items() if target is not None}

    @property
    def data_arguments(self) -> str:
        """The file, and the flags that say how it is read, and how its rows were chosen."""
        names = ["where", *(["weights"] if self.has_design else []), "imputation"]
        names += _fields_under("Survey design") + _fields_under("Reading FILE")
        words = [self.file]
        for name in filter(self.is_set, names):
            value = getattr(self, name)
            for one in value if isinstance(value, list) else [value]:
                words += [flag_of(name)] if one is True else [flag_of(name), str(one)]
        return shell_line(words)

    def is_set(self, name: str) -> bool:
        """Whether a field differs from its default."""
        return getattr(self, name) != getattr(type(self), name)

    def given(self, *names: str) -> list[str]:
        """The flags of those of the fields that are switched on or hold a value."""
        return [flag_of(name) for name in names if getattr(self, name)]


Asked = TypeVar("Asked", bound=Request)  # the request of any one command


def _fields_under(panel: str) -> list[str]:
    return [one.name for one in fields(Request) if one.metadata["panel"] == panel]
