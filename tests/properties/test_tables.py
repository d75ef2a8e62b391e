"""A table that is written as text comes back the same, in each form that we read."""

import csv
import io
from typing import NamedTuple

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

import lcpm_py as lp
from tests.properties.support import examples, heard

LETTERS = {"cp1252": "bdgkéßø€", "cp1251": "bdgkжяю"}
MARKED = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]  # These need no option, and allow any letter.


class Written(NamedTuple):
    columns: dict[str, list]
    content: bytes
    options: dict[str, str]


def words(letters):
    """Text with signs that a reader could take for syntax, and none that it tidies away."""
    word = st.text(letters, min_size=1, max_size=4)
    signs = st.sampled_from([",", ";", "|", '"', "'", " ", ", ", '" ', "#", "\\", "-", "=", ""])
    return word | st.builds("{}{}{}".format, word, signs, word) | st.builds('"{}"'.format, word)


@st.composite
def tables(draw):
    encoding = draw(st.sampled_from([*MARKED, *LETTERS]))
    text, n_rows = words(LETTERS.get(encoding, "bdgkéж痛")), draw(st.integers(2, 8))
    kinds = [
        st.integers(-(10**9), 10**9),
        st.floats(-1e6, 1e6),
        st.integers(-(10**5), 10**5).map(lambda k: k / 1000),
        st.booleans(),
        text,
    ]
    columns = {}
    for name in draw(st.lists(text, min_size=1, max_size=4, unique=True)):
        values = draw(st.sampled_from(kinds))
        # The first column is complete, since a row without any value is no row.
        later = values | st.none() if columns else values
        columns[name] = [draw(values), *(draw(later) for _ in range(n_rows - 1))]
    delimiter, decimal = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(".,"))
    blank = draw(st.sampled_from(["", "NA"]))

    def cell(value):
        if isinstance(value, float) and decimal == ",":
            return repr(value).replace(".", ",")
        return blank if value is None else value

    writer = csv.writer(
        file := io.StringIO(),
        delimiter=delimiter,
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
    )
    writer.writerows([columns, *(map(cell, row) for row in zip(*columns.values(), strict=True))])
    options = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    return Written(columns, file.getvalue().encode(encoding), options)


def read(content, **options):
    frame, said = heard(lambda: lp.read_table(io.BytesIO(content), **options))
    if isinstance(frame, lp.LcpmError):
        return frame, said
    return {k: [None if pd.isna(v) else v for v in c.tolist()] for k, c in frame.items()}, said


@examples(80)
@given(tables())
def test_a_table_comes_back_the_same_when_its_form_is_given(table):
    found, said = read(table.content, **table.options)
    assert found == table.columns or "totals of the rows above" in said


@examples(80)
@given(tables())
def test_a_guess_at_its_form_is_right_or_is_not_silent(table):
    found, said = read(table.content)
    assert found == table.columns or isinstance(found, lp.InputError) or said


@examples(80)
@given(tables(), st.data())
def test_a_mangled_table_is_read_or_refused(table, data):
    content = table.content
    pieces = st.binary(max_size=2) | st.sampled_from([b'"', b"\n", b",", b"\r", b"\0", b"1e999"])
    for _ in range(data.draw(st.integers(1, 3))):
        place, cut = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 4))
        content = content[:place] + data.draw(pieces) + content[place + cut :]
    read(content, **data.draw(st.sampled_from([{}, table.options])))
