"""A term that fills in or tests for missing values keeps their rows, as it does in R."""

import numpy as np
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
