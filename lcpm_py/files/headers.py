"""Which columns to return, and under which names."""

from collections import Counter
from collections.abc import Sequence

from lcpm_py.errors import InputError, warn
from lcpm_py.files.options import ReadOptions
from lcpm_py.files.spelling import UNDECODED, matches
from lcpm_py.messages import listing, show, spell, suggestion


def select_columns(headers: Sequence[str], options: ReadOptions) -> dict[int, str]:
    """The name to give each wanted column, by its position, in the order of the file."""
    wanted = options.columns
    if isinstance(wanted, tuple):
        named = {place for name in wanted for place in matches(name, headers)}
        further = filter(options.also_wanted or (lambda _: False), filter(None, headers))
        return _requested(
            headers, [*wanted, *(h for h in further if headers.index(h) not in named)]
        )
    chosen = {i: name for i, name in enumerate(headers) if name and (not wanted or wanted(name))}
    if options.keeps_row_names:
        chosen = {0: headers[0], **chosen}
    if repeated := [name for name, count in Counter(chosen.values()).items() if count > 1]:
        warn(
            f"Several columns are named {listing(repeated)}. All were read, but a model cannot "
            "use them until they have different names."
        )
    return chosen


def position_of(name: str, headers: Sequence[str]) -> int:
    """Where a name that the user typed is among the headers."""
    places = matches(name, headers)
    if not places:
        named = [header for header in headers if header]
        garbled = any(UNDECODED in header for header in named)
        hint = f" Check {spell('encoding')}." if garbled else ""
        raise InputError(
            f"The file has no column {show(name)}.{suggestion(name, named)} "
            f"Its columns are {listing(named, 30)}.{hint}"
        )
    if len(places) > 1:
        raise InputError(
            f"Columns {listing([place + 1 for place in places])} are all named {show(name)}. Give "
            f"them different names in the file, or check {spell('header_row')}."
        )
    return places[0]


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
