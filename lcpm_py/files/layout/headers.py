"""Which columns to return, and under which names."""

from collections import Counter
from collections.abc import Sequence

from lcpm_py.errors import InputError, warn
from lcpm_py.files.layout.rows import blank_cells
from lcpm_py.files.options import Options, RawTable
from lcpm_py.files.spelling import matches
from lcpm_py.messages import listing, show, spell, suggestion


def select_columns(table: RawTable, options: Options) -> dict[int, str]:
    """The name to give each wanted column, by its position, in the order of the file."""
    headers, wanted = table.headers, options.columns
    if isinstance(wanted, tuple):
        return _requested(headers, wanted)
    chosen = {i: name for i, name in enumerate(headers) if name and (not wanted or wanted(name))}
    for name, count in Counter(chosen.values()).items():
        if count > 1:
            raise _duplicated(name, headers)
    unnamed = [i for i, name in enumerate(headers) if not name and wanted is None]
    if dropped := [i + 1 for i in unnamed if not blank_cells(table.cells[i]).all()]:
        warn(f"Column(s) {listing(dropped)} have values but no name and were left out.")
    return chosen


def position_of(name: str, headers: Sequence[str]) -> int:
    """Where a name that the user typed is among the headers."""
    found = matches(name, headers)
    if not found:
        named = [header for header in headers if header]
        raise InputError(
            f"The file has no column {show(name)}.{suggestion(name, named)} "
            f"Its columns are {listing(named, 30)}."
        )
    if len(found) > 1:
        raise _duplicated(name, headers)
    return found[0]


def _requested(headers: Sequence[str], names: Sequence[str]) -> dict[int, str]:
    chosen: dict[int, str] = {}
    for name in names:
        place = position_of(name, headers)
        if chosen.setdefault(place, name) != name:
            raise InputError(
                f"{show(chosen[place])} and {show(name)} both mean the column "
                f"{show(headers[place])}. Use one spelling."
            )
    renamed = [f"{show(headers[i])} as {show(n)}" for i, n in chosen.items() if n != headers[i]]
    if renamed:
        warn(f"Column names were matched ignoring case and spaces: read {', '.join(renamed)}.")
    return dict(sorted(chosen.items()))


def _duplicated(name: str, headers: Sequence[str]) -> InputError:
    places = [place + 1 for place in matches(name, headers)]
    return InputError(
        f"Columns {listing(places)} are all named {show(name)}. Give them different names in "
        f"the file, or check {spell('header_row')}."
    )
