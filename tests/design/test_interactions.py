"""A fit's data gives further columns, and the model with an interaction added."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.design.interactions import with_interaction
from lcpm_py.estimation.fitting import fit_linear
from lcpm_py.inference.fit import Fit


def refitted(fit, *arguments, **options):
    larger = with_interaction(fit._fit.data, *arguments, "by", **options)
    return lp.Result(Fit.of(fit_linear(larger.data, fit._fit.settings, None))), larger


def assert_same_fit(a, b):
    assert_allclose(a.params, b.params, atol=1e-8)
    assert_allclose(a.bse, b.bse, rtol=1e-7)


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, pl.from_pandas])
def test_a_further_column_is_that_of_the_rows_used_at_the_time_of_the_fit(cohort, convert):
    cohort.loc[[0, 5], "x"] = np.nan
    table = convert(cohort)
    data = lp.clm("y ~ x", table)._fit.data
    (table.loc if isinstance(table, pd.DataFrame) else table)[1, "g"] = "changed"
    for given in ("g", cohort["g"][::-1], cohort["g"].tolist()):
        assert data.further_column(given, "by").tolist() == cohort.dropna()["g"].tolist()


def test_a_pickle_holds_labels_but_no_further_column(cohort):
    cohort.attrs["labels"] = {"x": "Dose, mg"}
    stored = pickle.dumps(lp.clm("y ~ x", cohort.assign(name="confidential")))
    data = pickle.loads(stored)._fit.data
    assert b"confidential" not in stored and data.variable_labels == {"x": "Dose, mg"}
    assert data.further_column(cohort["g"], "by").tolist() == cohort["g"].tolist()
    with pytest.raises(lp.InputError, match=r"by='g' is not a variable.*Pass the values"):
        data.further_column("g", "by")


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "offset": "o", "scale": "~ x"},
        {"cluster": "psu"},
        {"design": lp.SurveyDesign("w", "psu")},
    ],
)
def test_an_interaction_is_the_model_written_out(cohort, options):
    data = cohort.assign(w=1 + cohort.index % 3, o=cohort.index % 2 / 9, psu=cohort.index // 10)
    data.loc[:14, "g"] = None
    mean = float(np.average(data["x"], weights=None if "cluster" in options else data["w"]))
    fit, larger = refitted(lp.clm("y ~ z + center(x)", data, **options), "z", "g")
    assert_same_fit(fit, lp.clm(f"y ~ z + I(x - {mean}) + g + z:g", data, **options))
    assert (larger.terms, larger.n_dropped, larger.data.counts.missing) == (("z:g",), 15, 15)
    assert larger.data.further_column("psu", "by").tolist() == data["psu"][15:].tolist()


def test_new_terms_are_per_cut_where_the_first_variable_is(cohort):
    fit, larger = refitted(lp.clm("y ~ x + z", cohort, nonparallel="~ z"), "z", cohort["x"] > 0)
    data = cohort.assign(high=cohort["x"] > 0)
    assert_same_fit(fit, lp.clm("y ~ x + z * high", data, nonparallel="~ z * high"))
    location = larger.data.linear.model_terms.location
    assert location.terms_of("z") == ["z", "z:(by)"]
    assert [location.names[k] for k in location.columns_of("z")] == ["z", "z:(by)[T.True]"]


def test_a_variable_of_the_model_keeps_its_terms_unless_it_is_to_be_a_factor(cohort):
    data = cohort.assign(k=cohort.index % 3)
    fit = lp.clm("y ~ z + k", data)
    assert_same_fit(refitted(fit, "z", "k")[0], lp.clm("y ~ z * k", data))
    by_level = refitted(fit, "z", "k", as_factor=True)[0]
    assert by_level.llf == pytest.approx(lp.clm("y ~ z * C(k)", data).llf)
    with pytest.raises(lp.InputError, match="by='y' is the response"):
        refitted(fit, "z", "y")


def test_empty_cells_are_filled_anew():
    data = {"e": [0, 1] * 3, "s": [*"aabb", None, None], "ev": [0, 4, 3, 0, 0, 1], "no": [9] * 6}
    fit = refitted(lp.log_binomial("ev + no ~ e", data, add_to_empty=0.5), "e", "s")[0]
    assert_same_fit(fit, lp.log_binomial("ev + no ~ e * s", data, add_to_empty=0.5))
