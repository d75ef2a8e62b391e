"""The steps of `lcpm verify`."""

import json
import os
from dataclasses import fields

import pandas as pd

from lcpm_py.api.result import Result
from lcpm_py.cli.fit.command import fit
from lcpm_py.cli.lists import parse_list
from lcpm_py.cli.reading import about_file
from lcpm_py.cli.request import STANDARD_STREAM, flag_of
from lcpm_py.cli.results import Results, Section
from lcpm_py.cli.running import spinner
from lcpm_py.cli.verify.installation import check_installation
from lcpm_py.cli.verify.request import VerifyRequest
from lcpm_py.errors import InputError
from lcpm_py.files.numerals import is_number
from lcpm_py.files.options import ReadOptions
from lcpm_py.files.reader import read
from lcpm_py.files.spelling import matches
from lcpm_py.messages import listing, show


def results_of(request: VerifyRequest, warnings: list[str]) -> Results:
    if not request.file:
        changed = [field.name for field in fields(request) if request.is_set(field.name)]
        if stray := [flag_of(name) for name in changed if name != "as_json"]:
            raise InputError(f"{stray[0]} needs a FILE and a FORMULA. Add them, or leave it out.")
        return Results([check_installation()])
    if not request.formula:
        raise InputError("The FORMULA is missing. Add one after the FILE, such as 'y ~ x'.")
    against = None if request.against is None else _estimates(request.against, request.decimal)
    with spinner(request):
        result, restriction = fit(request)
        assert isinstance(result, Result)
        verification = result.verify(against)
    differing = verification.routes.query("verdict in ('short', 'invalid')").index
    section = Section(
        text=lambda: verification.summary().blocks,
        json=lambda: json.loads(verification.to_json()),
        failure=None if verification.agrees else f"Not all agree: see {listing(differing)}.",
    )
    return Results([section], restriction)


def _estimates(text: str, decimal: str | None) -> pd.Series | list[str]:
    """The values of --against. Whatever is no number is left for `verify` to refuse."""
    if text != STANDARD_STREAM and not os.path.isfile(os.path.expanduser(text)):
        # A paper's minus sign is not the keyboard's.
        values = parse_list(text.replace("\N{MINUS SIGN}", "-"))
        if not any(map(is_number, values)):
            raise InputError(
                f"The --against file {show(text)} was not found. Check its name, or give numbers "
                "with commas between them."
            )
        return values
    options = ReadOptions(
        # Another program wrote this file, and may have used points where the data have commas.
        decimal="." if decimal == "." else None,
        comma_if_in_doubt=decimal == ",",
        # R leaves the first heading blank, and the line would then be taken for a title.
        header_row=1,
        keeps_row_names=True,
    )
    with about_file("--against"):
        table = read(text, options)
        named = matches("estimate", table.columns)
        if not named and table.shape[1] > 2:
            raise InputError(
                f"none of the columns {listing(table.columns)} is 'estimate'. Give that name to "
                "the column of the estimates."
            )
    if is_number(str(table.columns[-1])):
        raise InputError("The --against file has no headings. Add a first row, such as 'estimate'.")
    position = named[0] if named else table.shape[1] - 1
    column = table.iloc[:, position].reset_index(drop=True)
    if position == 0:
        return column
    # --csv puts an apostrophe before a name that a spreadsheet would take for a formula.
    return column.set_axis(table.iloc[:, 0].astype(str).str.removeprefix("'"))
