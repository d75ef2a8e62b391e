"""Where the header is among the top rows of a text file or sheet."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from lcpm_py.errors import InputError, warn
from lcpm_py.files.numerals import is_number
from lcpm_py.files.options import ReadOptions
from lcpm_py.messages import listing, show, spell

# The layout and the decimal mark are judged from this many top rows, which is well past any title.
SAMPLE_ROWS = 200
_IMPORT_ID = re.compile(r"""\{["']ImportId["']:""")

Rows = Mapping[int, Sequence[str]]


def find_header(top: Rows, options: ReadOptions) -> int:
    """The number of the header row, given the tidy cells of the top rows by row number."""
    rows = {row: cells for row, cells in top.items() if any(cells) and row not in options.skip_rows}
    if options.header_row is not None:
        if options.header_row not in rows:
            raise InputError.about(
                "header_row", options.header_row, "holds no column names. Give the header's row."
            )
        return options.header_row
    if not rows:
        raise InputError("The file is empty. Save or export it again.")
    header = _guess_header(rows)
    above = [row for row in rows if row < header]
    if above:
        title = next(cell for cell in rows[above[0]] if cell)
        warn(
            f"Row {header} was taken as the header, and the text above it ({show(title[:60])}) "
            f"was skipped. If that is wrong, set {spell('header_row')}."
        )
    return header


def question_rows(top: Rows, header_row: int) -> list[int]:
    """The rows that Qualtrics puts below the header: questions, and in text files import ids."""
    below = [row for row in top if row > header_row][:2]
    if len(below) == 2 and top[below[1]] and all(map(_IMPORT_ID.match, top[below[1]])):
        return below
    questions = zip(top[header_row], top[below[0]], strict=False) if below else ()
    return below[:1] if ("ResponseId", "Response ID") in questions else []


def _guess_header(rows: Rows) -> int:
    """The first row that names the columns in which the rows further down have values."""
    body = list(rows.values())[len(rows) // 2 :]
    used, numeric = _columns_mostly(body, bool), _columns_mostly(body, is_number)
    filled = {row: {i for i, cell in enumerate(cells) if cell} for row, cells in rows.items()}
    fewest = min(2, max(map(len, filled.values())))
    candidates = [row for row in rows if len(filled[row]) >= fewest]
    covering = (row for row in candidates if len(used - filled[row]) <= _excused(rows[row], used))
    header = next(covering, candidates[0])
    if not numeric or len(rows) == 1 or not _numbers_at(rows[header], numeric):
        return header
    earlier = [row for row in rows if row < header and len(filled[row]) > len(used) / 2]
    if not earlier:
        raise InputError(
            f"Row {header} ({listing(rows[header], 5)}) looks like data, not column names. "
            f"Add a header, or give its row with {spell('header_row')}."
        )
    return next((row for row in earlier[::-1] if not _numbers_at(rows[row], numeric)), header)


def _excused(cells: Sequence[str], used: set[int]) -> int:
    """How many used columns this header may leave unnamed: one if the first holds row names."""
    return int(len(used) > 2 and 0 in used and not cells[0])


def _columns_mostly(rows: Sequence[Sequence[str]], test: Callable[[str], bool]) -> set[int]:
    counts = Counter(i for cells in rows for i, cell in enumerate(cells) if test(cell))
    return {column for column, count in counts.items() if count > len(rows) / 2}


def _numbers_at(cells: Sequence[str], columns: set[int]) -> bool:
    """Whether the cells in these columns are numbers, not counting missing values."""
    filled = [cells[i] for i in columns if i < len(cells) and cells[i] not in ("", "NA", ".")]
    return bool(filled) and all(map(is_number, filled))
