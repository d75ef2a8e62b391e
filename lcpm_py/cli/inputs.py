"""From a request to tables and a fit."""

import csv
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from lcpm_py import api
from lcpm_py.cli.request import Model, Request
from lcpm_py.design.formula import mentioned_names
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.design.table import distinct
from lcpm_py.errors import InputError, show, warn
from lcpm_py.files import match_levels, read_table
from lcpm_py.files.headers import position_of
from lcpm_py.files.numerals import is_number
from lcpm_py.result import Result

_FITTERS: dict[Model, Callable[..., Result]] = {
    Model.PPM: api.ppm,
    Model.LCPM: api.lcpm,
    Model.LOG_BINOMIAL: api.log_binomial,
    Model.CLM: api.clm,
    Model.MULTINOMIAL: api.multinomial,
}
_MODEL_OPTIONS = (
    "event",
    "reference",
    "link",
    "sign",
    "nonparallel",
    "scale",
    "constraints",
    "nonpositive_cuts",
    "valid_at",
)


def fit(request: Request) -> Result:
    options = _model_options(request)
    names = mentioned_names(
        request.formula, [text for text in (request.nonparallel, request.scale) if text]
    )
    data = _read_data(request, names.responses, names.covariates, names.dotted)
    order = None if request.order is None else split(request.order)
    if len(names.responses) == 1:
        response = names.responses[0]
        if order is not None:
            data[response], order = match_levels(data[response], order)
        for option in {"event", "reference"} & options.keys():
            options[option] = _known_level(data[response], options[option])
    if request.valid_at is not None:
        options["valid_at"] = read_further(
            request, request.valid_at, data, names.covariates, names.dotted
        )
    if request.has_design:
        options["design"] = SurveyDesign(
            request.weights,
            request.psu,
            request.strata,
            request.fpc,
            subpopulation=request.subpopulation,
            single_psu=request.single_psu or "error",
            df=request.design_df,
        )
    return _FITTERS[request.model](
        request.formula,
        data,
        order=order,
        reverse=request.reverse,
        weights=None if request.has_design else request.weights,
        offset=request.offset,
        cov=request.cov,
        cluster=request.cluster,
        missing=request.missing,
        add_to_empty=request.add_to_empty,
        solver=request.solver,
        start=None if request.start is None else _converted(request.start, float, "--start"),
        **options,
    )


def read_further(
    request: Request, source: str, like: pd.DataFrame, columns: Sequence[str], dotted: bool = False
) -> pd.DataFrame:
    """A second file, with its levels spelled as in `like`. Its layout is detected afresh."""
    wanted = distinct([*columns, *([request.offset] if request.offset else [])])
    factors = [name for name in like if like[name].dtype.kind == "O"]
    codes = {
        name: values
        for name, values in _missing_codes(request).items()
        if name is None or name in wanted
    }
    table = read_table(
        source,
        encoding=request.encoding,
        decimal=request.decimal,
        missing_values=codes,
        standard_missing=not request.keep_na,
        columns=None if dotted or not wanted else wanted,
        text_columns=[name for name in factors if name in wanted],
    )
    for name in table.columns.intersection(factors):
        table[name], _ = match_levels(table[name], like[name].dropna().unique().tolist())
    return table


def split(text: str) -> list[str]:
    """At commas, except within double quotes."""
    return [
        part.strip()
        for part in next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])
    ]


def _model_options(request: Request) -> dict[str, Any]:
    options = {name: value for name in _MODEL_OPTIONS if (value := getattr(request, name))}
    for name in options:
        takers = [
            model
            for model, fitter in _FITTERS.items()
            if name in inspect.signature(fitter).parameters
        ]
        if request.model not in takers:
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to --model {request.model}. Leave it "
                f"out, or use --model {' or '.join(takers)}."
            )
    return options


def _read_data(
    request: Request, responses: Sequence[str], covariates: Sequence[str], dotted: bool
) -> pd.DataFrame:
    roles = (
        request.weights,
        request.offset,
        request.cluster,
        request.psu,
        request.strata,
        request.fpc,
        request.subpopulation,
    )
    names = distinct([*responses, *covariates, *filter(None, roles)])
    declared = split(request.text_columns or "")
    numerals = [is_number(level) for level in split(request.order or "")]
    # Levels such as 0, 1, 2, 3+ are no numeric column with a stray word.
    mixed_levels = len(responses) == 1 and any(numerals) and not all(numerals)
    sheet = request.sheet
    data = read_table(
        request.file,
        format=request.format,
        sheet=int(sheet) if sheet is not None and sheet.isdecimal() else sheet,
        encoding=request.encoding,
        delimiter=request.delimiter,
        decimal=request.decimal,
        header_row=request.header_row,
        skip_rows=_converted(request.skip_rows or "", int, "--skip-rows"),
        missing_values=_missing_codes(request),
        standard_missing=not request.keep_na,
        columns=None if dotted else names,
        text_columns=[*declared, *(responses if mixed_levels else ())],
        catalog=request.catalog,
    )
    for name in names:
        if name not in data:
            header = data.columns[position_of(name, list(data.columns))]
            warn(f"Read the column {show(header)} as {show(name)}.")
            data = data.rename(columns={header: name})
    folded = {name.casefold() for name in declared}
    return data.astype({name: "category" for name in data if name.casefold() in folded})


def _known_level(column: pd.Series, typed: str) -> Any:
    """The level that the user means, in the column's own spelling and type."""
    if column.dtype.kind != "O":
        return match_levels(column, [typed])[1][0]
    present = column.dropna().unique().tolist()
    alike = [level for level in present if str(level).casefold() == typed.strip().casefold()]
    return alike[0] if len(alike) == 1 else typed


def _missing_codes(request: Request) -> dict[Any, list[str]]:
    codes: dict[Any, list[str]] = {}
    for entry in request.missing_values or ():
        column, equals, values = entry.rpartition("=")
        codes.setdefault(column.strip() if equals else None, []).extend(split(values))
    return codes


def _converted(text: str, convert: Callable[[str], Any], flag: str) -> list[Any]:
    try:
        return [convert(part) for part in split(text)]
    except ValueError as error:
        raise InputError(
            f"{flag} {show(text)} is not a list of numbers. Separate them by commas."
        ) from error
