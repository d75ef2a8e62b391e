"""A term that fills in or tests for missing values keeps their rows, as it does in R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support

FULL = support.cohort()
HOLES = FULL.index % 5 == 0
DATA = FULL.assign(x=FULL["x"].mask(HOLES), g=FULL["g"].mask(FULL.index % 7 == 0))
X, G = DATA["x"], DATA["g"]


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("g.fillna('unknown')", [G == "b", G == "c", G.isna()]),
        ("C(g.fillna('a'))", [G == "b", G == "c"]),
        ("ifelse(is.na(x), 0, x) + is.na(x)", [np.where(HOLES, 0, X), HOLES]),
        ("np.where(np.isnan(x), z, x)", [np.where(HOLES, DATA["z"], X)]),
        ("x.fillna(z) + g.notna()", [np.where(HOLES, DATA["z"], X), G.notna()]),
    ],
)
def test_every_row_is_fitted_and_predicted(terms, columns):
    named = {f"v{k}": 1.0 * column for k, column in enumerate(columns)}
    expected = lp.clm(f"y ~ {' + '.join(named)}", DATA.assign(**named))
    fit = lp.clm(f"y ~ {terms}", DATA)
    assert fit.nobs == 400
    assert_allclose(fit.params, expected.params, rtol=1e-7)
    assert_allclose(fit.predict(DATA.head(8)), expected.predict().head(8), rtol=1e-7)


def test_a_row_is_dropped_if_another_term_needs_the_value():
    assert lp.clm("y ~ x + z:x.fillna(0)", DATA).nobs == 320


def test_the_table_counts_the_filled_level():
    table = lp.table(lp.log_binomial("I(y > 2) ~ g.fillna('unknown') + is.na(x)", DATA))
    events, people = (DATA["y"][G.isna()] > 2).sum(), G.isna().sum()
    assert f"{events}/{people} " in next(r for r in str(table).splitlines() if "  unknown" in r)
    assert "_lcpm" not in str(table)


# Each pair of an unknown, a false and a true condition.
NA = np.nan
PAIRS = pd.DataFrame({"a": [NA, 0, 2] * 3, "b": np.repeat([NA, 0, 2], 3), "c": [2] * 8 + [NA]})
PEOPLE = pd.concat([PAIRS.assign(y=y) for y in (0, 1, 1)], ignore_index=True)


# The values are what R 4 gives for `with(PAIRS, as.numeric(term))`.
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(a > 1 | b > 1)", [NA, NA, 1, NA, 0, 1, 1, 1, 1]),
        ("I(a > 1 & b > 1)", [NA, 0, NA, 0, 0, 0, NA, 0, 1]),
        ("I(!(a > 1) | b > 1)", [NA, 1, NA, NA, 1, 0, 1, 1, 1]),
        ("I(a / 2 | b / 2)", [NA, NA, 1, NA, 0, 1, 1, 1, 1]),
        ("I((is.na(a) & is.na(b)) | a > b)", [1, NA, NA, NA, 0, 1, NA, 0, 0]),
        ("ifelse(a > 1, b, c)", [NA, 2, NA, NA, 2, 0, NA, 2, 2]),
        ("ifelse(is.na(a), b, a)", [NA, 0, 2, 0, 0, 2, 2, 0, 2]),
        ("I(ifelse(is.na(a), b, a) > 1)", [NA, 0, 1, 0, 0, 1, 1, 0, 1]),
        ("I(is.na(a) + b)", [NA, NA, NA, 1, 0, 0, 3, 2, 2]),
        # These mean the same as the two above that choose between a and b.
        ("a.fillna(b)", [NA, 0, 2, 0, 0, 2, 2, 0, 2]),
        ("I(a.fillna(b) > 1)", [NA, 0, 1, 0, 0, 1, 1, 0, 1]),
        ("C(a.fillna(value=b) > 1)", [NA, 0, 1, 0, 0, 1, 1, 0, 1]),
        ("np.where(a.isna(), b, a)", [NA, 0, 2, 0, 0, 2, 2, 0, 2]),
        ("a.fillna(a.max())", [2, 0, 2] * 3),
        ("a.where(a.notna(), 2)", [2, 0, 2] * 3),
        ("np.select([a.isna(), a > 1], [1, 2], 0)", [1, 0, 2] * 3),
        ("a.fillna(a.dropna().unique()[1])", [2, 0, 2] * 3),
        ("(a > 1).fillna(False)", [0, 0, 1] * 3),
    ],
)
def test_a_row_is_dropped_just_where_its_term_is_unknown(term, expected):
    column = np.tile(expected, 3)
    data = PEOPLE.assign(w=1 + PEOPLE.index % 7, v=column)
    fit, plain = (lp.clm(f"y ~ {right}", data, weights="w") for right in (term, "v"))
    assert fit.predict().index.tolist() == np.flatnonzero(~np.isnan(column)).tolist()
    assert_allclose(fit.params, plain.params, rtol=1e-7)
    assert_allclose(fit.predict(data), plain.predict(data), rtol=1e-7)


def test_a_test_for_missing_values_that_saves_no_row_is_named():
    with pytest.warns(lp.LcpmWarning, match="unknown in every row that has one"):
        assert lp.clm("y ~ I(x.notna() * (x > 0))", DATA).nobs == 320
    assert lp.clm("y ~ ifelse(is.na(x), 0, x > 0)", DATA).nobs == 400


def test_a_response_is_unknown_by_the_same_rule():
    fit = lp.log_binomial("I(a > 1 | b > 1) ~ 1", PEOPLE)
    assert (fit.nobs, np.exp(fit.params.item())) == (18, pytest.approx(5 / 6))


def test_an_unknown_term_is_refused_if_missing_values_are():
    with pytest.raises(lp.InputError, match="Column 'a' holds nan in row 0"):
        lp.clm("y ~ I(a > 1 | b > 1)", PEOPLE, missing="raise")


def test_no_row_is_set_to_a_value_that_leaves_its_term_unknown():
    data = DATA.assign(x=DATA["x"].mask(DATA["z"] == 1, FULL["x"]))
    fit = lp.clm("y ~ z + I(z == 1 & x > 0)", data)
    assert fit.nobs == 400
    with pytest.raises(lp.InputError, match="needs a value that is missing in rows"):
        fit.standardize("z")


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(x * y0 %in% c(1, 2))", lambda d: d.x * d.y0.isin([1, 2])),
        ("I(z + y0 %in% c(1, 2) * x)", lambda d: d.z + d.y0.isin([1, 2]) * d.x),
        ("I(-y0 %in% c(-1, 4))", lambda d: d.y0 == 1),
        ("I(x - y0^2 %in% c(4, 9))", lambda d: d.x - d.y0.isin([2, 3])),
        ("I((z + y0) %in% c(2))", lambda d: d.z + d.y0 == 2),
        ("I(!y0 %in% c(1) & g %in% c('a'))", lambda d: (d.y0 != 1) & (d.g == "a")),
    ],
)
def test_in_binds_as_in_r(term, column):
    data = FULL.assign(y0=1 + FULL.index % 4).assign(v=lambda d: 1.0 * column(d))
    assert_allclose(lp.clm(f"y ~ {term}", data).params, lp.clm("y ~ v", data).params, rtol=1e-7)
