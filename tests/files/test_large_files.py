"""The quick scans that only long files and long columns meet."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp
from lcpm_py.files.cleaning import unusual_rows
from lcpm_py.files.records import plain_records
from tests.files.sample import cells


def records_by_csv(text):
    reader, lines = csv.reader(io.StringIO(text)), text.splitlines(keepends=True)
    found, first = [], 0
    for fields in reader:
        own, first = lines[first : reader.line_num], reader.line_num
        found.append([len("".join(own)), len(own), len(fields)])
    return found


@pytest.mark.parametrize("seed", range(5))
def test_records_are_those_of_pythons_csv_module(seed):
    generator = np.random.default_rng(seed)
    values = ["", "7", '"a,b"', '"said ""no"""', '"two\nlines"', "x" * 70, f'"{"y " * 80}"']
    rows = (generator.choice(values, generator.integers(8, 12)) for _ in range(200))
    text = "".join(",".join(row) + "\n" for row in rows)
    assert plain_records(text.encode(), ",").T.tolist() == records_by_csv(text)


@pytest.mark.parametrize("cell", ['5"a"', '"5"a'])
def test_a_quote_inside_a_cell_is_noticed_at_any_position(cell):
    for length in range(130):
        assert plain_records(f'{"x" * length},"5",1\n'.encode(), ",") is not None
        assert plain_records(f"{'x' * length},{cell},1\n".encode(), ",") is None


@pytest.mark.parametrize("storage", ["python", "pyarrow"])
def test_few_untidy_notes_among_many_are_found(tmp_path, storage):
    notes = [f"seen on day {k}" for k in range(40_000)]
    odd = {
        0: (" first", "first"),
        16_383: ("last of a batch ", "last of a batch"),
        16_384: ("two  spaces", "two spaces"),
        20_000: ("a\ttab", "a tab"),
        20_001: (None, None),
        20_002: ("cafe\u0301", "caf\u00e9"),
        25_000: ("\u200bhidden", "hidden"),
        30_000: ("", None),
        30_001: ("NA", None),
        30_002: (" NA", None),
        39_999: ("end\u00a0", "end"),
    }
    written, expected = (
        [odd[k][side] if k in odd else note for k, note in enumerate(notes)] for side in (0, 1)
    )
    pd.DataFrame({"note": written, "k": 1}).to_csv(tmp_path / "d.csv", index=False)
    with pd.option_context("mode.string_storage", storage):
        assert cells(lp.read_table(tmp_path / "d.csv")["note"]) == expected
    column = pd.Series(written, dtype=f"string[{storage}]")
    marked = unusual_rows(pd.concat([column[:9], column[9:]]), ["", "NA"])
    assert marked.tolist() == [k for k in odd if written[k] is not None]
