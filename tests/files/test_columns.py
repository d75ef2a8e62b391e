"""Numbers, missing values, levels and the choice of columns."""

import io

import pandas as pd
import pytest

from lcpm_py.errors import InputError
from lcpm_py.files import match_levels, read_table
from tests.files.sample import cells, warns_exactly


def read_x(values, separator=";", **options):
    text = f"id{separator}x\n" + "".join(f'7{separator}"{value}"\n' for value in values)
    return cells(read_table(io.StringIO(text), **options)["x"])


@pytest.mark.parametrize("word", ["<5", "ca. 7", "inf", "5²", "1_000", "(3)", "-", "None"])
def test_stray_word_is_refused(word):
    with pytest.raises(InputError, match="`text_columns`") as error:
        read_x(["1.5", word, "3"])
    assert f"Column 'x', row 3: {word!r}" in str(error.value)


@pytest.mark.parametrize("word", ["<5", "True", "inf"])
def test_stray_word_far_down_is_refused(word):
    with pytest.raises(InputError, match=f"row 300002: '{word}'"):
        read_x(["1"] * 300_000 + [word])


def test_numbers_among_mostly_words_are_reported():
    with warns_exactly("row 2: '0' looks like a number"):
        assert read_x(["0", "1-5", ">5"]) == ["0", "1-5", ">5"]
    with warns_exactly("row 2: '1.5%' looks like a number"):
        assert read_x(["1.5%", "2%"]) == ["1.5%", "2%"]
    assert read_x(["5 mg", "10 mg"]) == ["5 mg", "10 mg"]


@pytest.mark.parametrize(
    ("separator", "value"), [(";", "1,234"), (";", "1.234"), (",", "1,234"), ("\t", "1,234")]
)
def test_ambiguous_mark_needs_the_decimal_option(separator, value):
    with pytest.raises(InputError, match=f"row 3: '{value}'.*decimal=','"):
        read_x(["12", value], separator)
    other = "." if value[1] == "," else ","
    assert read_x(["12", value], separator, decimal=value[1]) == [12, 1.234]
    assert read_x(["12", value], separator, decimal=other) == [12, 1234]


def test_point_is_decimal_in_a_comma_separated_file():
    assert read_x(["1.234", "2.500"], ",") == [1.234, 2.5]


def test_other_columns_settle_the_decimal_mark():
    with warns_exactly("decimal comma"):
        assert cells(read_table(io.StringIO("a;x\n0,5;1,234\n"))["x"]) == [1.234]
    with pytest.raises(InputError, match="decimal=','"):
        read_table(io.StringIO("a\tx\n0,5\t1.234\n"), columns=["x"], delimiter="tab")


@pytest.mark.parametrize("value", ["1,234.5", "1.234,5", "1\u00a0234,5", "1'234.5"])
def test_thousands_are_read_and_reported(value):
    with warns_exactly("was read as 1234.5"):
        assert read_x([value, "12"], ",") == [1234.5, 12]


def test_mixed_marks_are_refused():
    with pytest.raises(InputError, match="row 3: '2,5' has a decimal comma"):
        read_x(["1.5", "2,5"])
    with pytest.raises(InputError, match=r"row 2: '1\.5' is not a number with a decimal comma"):
        read_x(["1.5"], decimal=",")


def test_typographic_digits_and_minus():
    assert read_x(["\u22121.5", "\uff11\uff12"]) == [-1.5, 12]


def test_long_identifiers_stay_apart():
    ids = ["9007199254740993", "9007199254740992"]
    with warns_exactly("kept as text"):
        assert read_x([*ids, ""]) == [*ids, None]


def test_truth_values():
    assert read_x(["TRUE", "false", "", "True"]) == [True, False, None, True]


def test_not_applicable_is_missing_only_beside_numbers():
    with warns_exactly("read as missing"):
        assert read_x(["1", "n/a"]) == [1, None]
    with warns_exactly("kept as a level"):
        assert read_x(["yes", "n/a"]) == ["yes", "n/a"]


def test_missing_values_option():
    assert read_x(["1", "-99.0", "NA"], missing_values=["-99"]) == [1, None, None]
    assert read_x(["1", "<5", "2"], missing_values="<5") == [1, None, 2]
    assert read_x(["a", "Refused"], missing_values=["refused"]) == ["a", None]
    assert read_x(["EU", "NA", ""], standard_missing=False) == ["EU", "NA", None]


def test_missing_values_by_column():
    frame = read_table(io.StringIO("age,score\n99,99\n40,3\n"), missing_values={"Score": [99]})
    assert (cells(frame["age"]), cells(frame["score"])) == ([99, 40], [None, 3])


def test_text_columns_keep_codes_and_case():
    assert read_x(["01", "1", "3+", "NA"], text_columns=["X"]) == ["01", "1", "3+", None]
    assert read_x(["AA", "Aa", "aa"], text_columns=["x"]) == ["AA", "Aa", "aa"]


def test_commonest_spelling_wins():
    with warns_exactly("'Mild', 'mild.' as 'mild'"):
        assert read_x(["Mild", "mild", "mild.", "mild"]) == ["mild"] * 4


def test_empty_column_is_reported():
    with warns_exactly("'x' has no values"):
        assert read_x(["", "NA"]) == [None, None]


def test_only_wanted_columns_are_checked_and_returned():
    text = " Pain  LEVEL ;lab;dup;dup;pay;age\na;<5;1;2;1,234;30\nb;7;1;2;2.345;40\n"
    with warns_exactly("'Pain LEVEL' as 'pain level'"):
        frame = read_table(io.StringIO(text), columns=["age", "pain level"])
    assert frame.to_dict("list") == {"pain level": ["a", "b"], "age": [30, 40]}
    assert list(read_table(io.StringIO(text), columns=lambda name: name == "age")) == ["age"]


def test_exact_header_wins_over_another_case():
    assert cells(read_table(io.StringIO("bp,BP\n1,2\n"), columns=["BP"])["BP"]) == [2]
    with pytest.raises(InputError, match="Columns 1, 2"):
        read_table(io.StringIO("bp,BP\n1,2\n"), columns=["Bp"])


def test_match_levels_respells_text():
    with warns_exactly("'NONE' as 'None'; 'very  bad' as 'Very bad'"):
        column, levels = match_levels(
            pd.Series(["NONE", "very  bad", None, "other"]), ["None", " Very bad"]
        )
    assert (cells(column), levels) == (["None", "Very bad", None, "other"], ["None", "Very bad"])


def test_match_levels_keeps_a_categorical_order():
    given = pd.Series(pd.Categorical(["a", "B", None, "b"], ["B", "b", "a"], ordered=True))
    with warns_exactly("'B' as 'b'"):
        column, _ = match_levels(given, ["a", "b"])
    assert cells(column) == ["a", "b", None, "b"]
    assert list(column.cat.categories) == ["b", "a"]
    assert column.cat.ordered


def test_match_levels_converts_typed_levels():
    assert match_levels(pd.Series([1.0, 2.5, None]), ["2.5", " 1", "x"])[1] == [2.5, 1, "x"]
    assert match_levels(pd.Series([True, False]), ["FALSE", "true"])[1] == [False, True]


def test_match_levels_refuses_doubt():
    with pytest.raises(InputError, match="given 2 times"):
        match_levels(pd.Series([1, 2]), ["1", "1.0"])
    with pytest.raises(InputError, match="could be any"):
        match_levels(pd.Series(["aA"]), ["AA", "aa"])
