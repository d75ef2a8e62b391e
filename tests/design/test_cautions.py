"""What reading the data has to say is one warning, and stays with the result as a caution."""

import warnings

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from tests.support import cohort

DATA = cohort(200).assign(
    dead=lambda d: 1 * (d["y"] > 2),
    one="a",
    twice=lambda d: 2 * d["x"],
    code=lambda d: (d.index % 3).astype(str),
    stage=lambda d: pd.Categorical(d["g"], list("abcd")),
    site=lambda d: pd.Categorical(d["g"].to_numpy()[::-1], list("abcz")),
    tenths=lambda d: np.where(d.index % 2, 0.3, np.where(d.index % 4, 0.1 + 0.2, 1.0)),
    packs=lambda d: np.where(d.index % 4, 0, d.index),
)


def heard(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return action(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("function", [lp.clm, lp.multinomial, lp.exposure_effect])
@pytest.mark.parametrize(
    "terms, words",
    [
        ("one", "have one level"),
        ("x + twice", "aliased"),
        ("code", "numbers as text"),
        ("stage", "'d' of 'stage' have no rows"),
        ("C(tenths)", "only by rounding"),
        ("ns(packs, df=3)", "would coincide"),
        ("x - 1", "removes the constant"),
        ("x / packs", "does not divide"),
        ("(x + g) * (x + z)", "crossed with itself"),
    ],
)
def test_a_warning_is_given_once_and_is_a_caution(function, terms, words):
    result, said = heard(lambda: function(f"dead ~ z + {terms}", DATA))
    assert sum(words in text for text in said) == 1
    assert sum(words in note for note in heard(lambda: lp.table(result).notes)[0]) == 1


def test_closed_forms_and_nonlinear_models_warn_too():
    with pytest.warns(lp.LcpmWarning, match="have one level"):
        lp.closed_form("y ~ z + one", DATA)
    with pytest.warns(lp.LcpmWarning, match="'d' of 'stage' have no rows"):
        lp.nonlinear(
            lambda p, d: [p.a + p.b * (d["stage"] == "a")],
            DATA,
            response="dead",
            event=1,
            start={"a": 0, "b": 0},
        )


def test_pooling_keeps_the_caution_of_each_column():
    fits, _ = heard(lambda: [lp.clm("y ~ stage + site", DATA.drop(k)) for k in (0, 1)])
    notes = " ".join(lp.table(lp.pool(fits)).notes)
    assert "'d' of" in notes and "'z' of" in notes


def test_a_refit_does_not_repeat_the_warning():
    fit, _ = heard(lambda: lp.clm("y ~ z + ns(packs, df=3)", DATA))
    assert not [text for text in heard(lambda: lp.subgroups(fit, "z", by="g"))[1] if "tied" in text]


def test_an_error_ends_with_what_was_noted_before_it():
    with pytest.raises(lp.InputError, match=r"not among the levels.*levels 9 of 'y' have no rows"):
        lp.log_binomial("y ~ x", DATA, order=[1, 2, 3, 4, 9], event=9)


@pytest.mark.parametrize("number", [".imp", "_mi_m", "Imputation_", "_Imputation_", "imputation"])
@pytest.mark.parametrize("function", [lp.clm, lp.exposure_effect])
def test_stacked_imputations_are_not_people_in_silence(number, function):
    stacked = pd.concat(DATA.assign(**{number: k, "x": DATA["x"] ** k}) for k in (1, 2, 3))
    with pytest.warns(lp.LcpmWarning, match="stack 3 imputed versions.*split_imputations"):
        function("dead ~ z + x", stacked)
    lp.pool([function("dead ~ z + x", d) for d in lp.split_imputations(stacked, number).values()])
    function("dead ~ z + x", stacked[stacked[number] == 2])


def test_a_dot_leaves_out_the_columns_of_a_program_for_imputation():
    added = {"_mi_id": DATA.index, "_mi_miss": np.nan, "_mi_m": 1, ".id": DATA.index**2}
    fit = lp.log_binomial("dead ~ .", DATA[["dead", "z"]].assign(**added))
    assert (fit.params.index.tolist(), fit.nobs) == (["Intercept", "z"], 200)
    groups = DATA[["dead", "z"]].rename(columns={"z": ".id"})
    assert lp.log_binomial("dead ~ .", groups).params.index.tolist() == ["Intercept", ".id"]


def test_the_command_reads_the_numbers_of_imputations_to_warn_of_them(tmp_path):
    pd.concat(DATA.assign(**{".imp": k}) for k in (1, 2)).to_csv(path := tmp_path / "long.csv")
    done = CliRunner().invoke(app, ["effect", str(path), "dead ~ z"])
    assert done.stderr.count("Pass --imputation .imp.") == 1


def test_the_table_of_a_nested_factor_says_that_its_ratios_have_another_meaning():
    counts = {"region": list("nnss"), "site": list("abcd"), "ev": [10, 20, 40, 10], "no": [90] * 4}
    with pytest.warns(lp.LcpmWarning, match="either 'site' or the term that overlaps"):
        fit = lp.log_binomial("ev + no ~ region + site", counts)
    assert "should not be reported" in " ".join(lp.table(fit, crude=False).notes)
    assert not lp.log_binomial("ev + no ~ site", counts).cautions
