"""The files that a request names, as frames whose columns and levels agree."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from lcpm_py.cli.lists import matches_pattern, missing_codes, numbers, parse_list, parse_lists
from lcpm_py.cli.request import Request
from lcpm_py.errors import InputError, collected_warnings, warn
from lcpm_py.files import match_levels
from lcpm_py.files.numerals import is_number
from lcpm_py.files.options import ReadOptions, position_of
from lcpm_py.files.reader import read
from lcpm_py.files.spelling import as_text, matches
from lcpm_py.formula.parsing import Mentioned
from lcpm_py.frames.imputations import BOOKKEEPING, may_number_imputations
from lcpm_py.messages import distinct, show


def read_data(request: Request, mentioned: Mentioned, further: Sequence[str] = ()) -> pd.DataFrame:
    """The columns that the formula and the flags name, and those of `further` that the file has."""
    responses, variables = mentioned.responses, [*mentioned.responses, *mentioned.covariates]
    names = distinct([*variables, *mentioned.grouping, *role_columns(request)])
    # "a,b" after --cluster may be one column or two, so the file need not have all three.
    lists = [text for text in request.cluster or () if parse_list(text) != [text]]
    perhaps = [*lists, *parse_lists(lists)]
    further = [*further, *perhaps, *(BOOKKEEPING if request.imputation else ())]
    names = tuple(name for name in names if name in variables or name not in perhaps)
    declared = parse_lists(request.text_columns)
    numerals = [is_number(level) for level in parse_list(request.order or "")]
    # Levels such as 0, 1, 2, 3+ are no numeric column with a stray word.
    mixed_levels = len(responses) == 1 and any(numerals) and not all(numerals)
    coded = (*request.quantities, *filter(None, [request.imputation]))
    units = (*_cluster_names(request), *mentioned.grouping, request.psu, request.strata)
    options = ReadOptions(
        format=request.format,
        sheet=request.sheet,
        encoding=request.encoding,
        delimiter=request.delimiter,
        decimal=request.decimal,
        header_row=request.header_row,
        skip_rows=tuple(numbers(parse_lists(request.skip_rows), int, "--skip-rows")),
        missing_values=missing_codes(request.missing_values),
        standard_missing=not request.keep_na,
        columns=None if mentioned.dotted else names,
        text_columns=(*declared, *(responses if mixed_levels else ())),
        code_columns=(
            *parse_lists(request.code_columns),
            *(name for name in coded if name not in variables),
        ),
        identifiers=tuple(name for name in units if name and name not in variables),
        also_wanted=lambda header: (
            bool(matches(header, further))
            or is_replicate(request, header)
            # The fit warns of stacked imputations only if it sees their numbers.
            or (request.imputation is None and may_number_imputations(header))
        ),
        catalog=request.catalog,
    )
    data = _renamed(read(request.file, options), names)
    data = _renamed(data, cluster_columns(request, data))
    factors = [data.columns[k] for name in declared for k in matches(name, data.columns)]
    for name in factors:
        data[name] = data[name].astype("category")
    return data


def role_columns(request: Request) -> list[str]:
    """The columns that flags name as weights, clusters and the like, outside the formula."""
    named = (*_cluster_names(request), request.imputation, request.psu, request.strata)
    return [*request.quantities, *filter(None, named)]


def cluster_columns(request: Request, data: pd.DataFrame) -> list[str]:
    """The columns of --cluster. A column's whole name goes before a list, though it has a comma."""
    texts = request.cluster or ()
    return [
        name
        for text in texts
        for name in ([text] if matches(text, data.columns) else parse_list(text))
    ]


def _cluster_names(request: Request) -> tuple[str, ...]:
    return distinct([*(request.cluster or ()), *parse_lists(request.cluster)])


def is_replicate(request: Request, header: str) -> bool:
    if request.replicates is None or matches(header, role_columns(request)):
        return False
    return any(matches_pattern(pattern, header) for pattern in request.replicates)


def read_further(
    request: Request,
    source: str,
    like: pd.DataFrame,
    columns: Sequence[str],
    clusters: pd.Index | None = None,
) -> pd.DataFrame:
    """A second file, with its levels spelled as in `like`. Its layout is detected afresh.

    `clusters` has the labels of a random intercept's clusters, whose columns the file may lack.
    """
    grouping = [] if clusters is None else list(clusters.names)
    wanted = distinct(columns)
    factors = [name for name in wanted if like[name].dtype.kind == "O"]
    codes = missing_codes(request.missing_values)
    options = ReadOptions(
        encoding=request.encoding,
        decimal=request.decimal,
        missing_values={
            name: values for name, values in codes.items() if name is None or matches(name, wanted)
        },
        standard_missing=not request.keep_na,
        columns=wanted,
        text_columns=tuple(factors),
        code_columns=tuple(name for name in wanted if name not in factors),
        identifiers=tuple(grouping),
        also_wanted=lambda header: bool(matches(header, grouping)),
        expects_missing_values=False,
    )
    table = read(source, options)
    if clusters is not None:
        present = [name for name in grouping if matches(name, table.columns)]
        table = _renamed(table, present)
        for name in present:
            if (fitted := clusters.unique(name)).dtype.kind == "O":
                table[name], _ = match_levels(table[name].map(as_text, "ignore"), fitted.tolist())
    for name in factors:
        table[name], _ = match_levels(table[name], like[name].dropna().unique().tolist())
    return table


@contextmanager
def about_file(flag: str) -> Iterator[None]:
    """Say that errors and warnings concern this flag's file, whose rows have their own numbers."""
    caught: list[str] = []
    try:
        with collected_warnings() as caught:
            yield
    except InputError as error:
        raise InputError(f"In the {flag} file: {error}") from error
    finally:
        for message in caught:
            warn(f"In the {flag} file: {message}")


def _renamed(data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The data with these columns spelled as typed. A dot in the formula reads the file's own."""
    for name in names:
        header = data.columns[position_of(name, list(data.columns))]
        if name not in data:
            warn(f"Read the column {show(header)} as {show(name)}.")
            data = data.rename(columns={header: name})
            if header in (labels := data.attrs.get("labels", {})):
                data.attrs["labels"] = {name if k == header else k: labels[k] for k in labels}
    return data
