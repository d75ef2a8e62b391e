"""Stacked imputations in each program's layout come apart into the sets that were stacked."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lcpm_py as lp
from tests import support

BASE = support.cohort(120).assign(y=lambda d: 1 * (d["y"] > 2), band=lambda d: 1.0 * (d["x"] > 0))
HOLES = BASE.index % 4 == 1
ORIGINAL = BASE.assign(x=BASE["x"].mask(HOLES), band=BASE["band"].mask(HOLES))
SETS = {
    k: BASE.assign(x=(x := BASE["x"].mask(HOLES, np.roll(BASE["x"], k))), band=1.0 * (x > 0))
    for k in (1, 2, 3)
}


def stacked(sets, column="imp", ids=None, marked=False):
    parts = [one.assign(**{column: k}, **{ids: one.index + 1} if ids else {}) for k, one in sets]
    if marked:
        parts[0]["_mi_miss"] = 1 * HOLES
    return pd.concat(parts, ignore_index=True)


FLONG = [(0, ORIGINAL), *SETS.items()]
MLONG = [(0, ORIGINAL), *((k, one[HOLES]) for k, one in SETS.items())]
LAYOUTS = {
    "mice": (stacked(FLONG, ".imp", ".id"), ".imp"),
    "no original": (stacked(SETS.items()), "imp"),
    "numbered from 0": (stacked((k - 1, one) for k, one in SETS.items()), "imp"),
    "original last": (stacked([*SETS.items(), (9, ORIGINAL)]), "imp"),
    "flong": (stacked(FLONG, "_mi_m", "_mi_id", True), "_mi_m"),
    "mlong": (stacked(MLONG, "_mi_m", "_mi_id", True), "_mi_m"),
    "mlong with ids": (stacked(MLONG, "imp", "_mi_id"), "imp"),
    "bare mlong": (stacked(MLONG), "imp"),
}


def rows(frame, columns):
    return sorted(frame[columns].itertuples(index=False))


@pytest.mark.parametrize("columns", [["y", "z", "x"], ["y", "z", "band"], ["y", "z"]], ids=str)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_whichever_columns_are_read(layout, columns):
    data, column = LAYOUTS[layout]
    data = data.drop(columns=BASE.columns.difference(columns))
    if columns == ["y", "z"] and layout == "bare mlong":
        with pytest.raises(lp.InputError, match="120 rows and the imputations only 30"):
            lp.split_imputations(data, column)
        return
    found = list(lp.split_imputations(data, column).values())
    # With no imputed column in view the sets are all alike, and only a 0 can mark the original.
    alike = {"numbered from 0": 2, "original last": 4} if columns == ["y", "z"] else {}
    assert len(found) == alike.get(layout, 3)
    for one, expected in zip(found, SETS.values(), strict=False):
        assert rows(one, columns) == rows(expected, columns)


@pytest.mark.parametrize("ids", [None, "_mi_id"])
def test_rows_that_an_imputed_variable_filtered_out_do_not_come_back(ids):
    kept = [(k, one[~(one["x"] < 0)]) for k, one in FLONG]
    found = lp.split_imputations(stacked(kept, ids=ids), "imp")
    assert [len(one) for one in found.values()] == [len(one) for _, one in kept[1:]]


def test_a_value_that_is_missing_by_design_marks_no_original():
    skipped = BASE["x"].mask(BASE["z"] == 0)
    data = stacked((k - 1, one.assign(cigs=skipped)) for k, one in SETS.items())
    assert list(lp.split_imputations(pl.from_pandas(data), "imp")) == [0, 1, 2]


def poisson(formula, data):
    return lp.log_binomial(formula, data, estimator="poisson")


@pytest.mark.parametrize("analyse", [poisson, lp.exposure_effect])
@pytest.mark.parametrize("table", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("formula", ["y ~ z + x", "y ~ z"])
@pytest.mark.filterwarnings("ignore:A covariate is missing")
def test_the_original_data_are_never_pooled(analyse, table, formula):
    with pytest.raises(lp.InputError, match=r"before imputation.*`split_imputations`"):
        lp.pool(analyse(formula, table(one)) for _, one in FLONG)


@pytest.mark.parametrize("analyse", [poisson, lp.exposure_effect])
def test_the_imputed_rows_of_mlong_are_not_taken_for_the_sample(analyse):
    data, column = LAYOUTS["mlong"]
    with pytest.warns(lp.LcpmWarning, match="30 rows, but Stata's '_mi_id' runs to 118"):
        lp.pool(analyse("y ~ z + x", one) for k, one in data.groupby(column) if k)
    lp.pool(analyse("y ~ z + x", one) for one in lp.split_imputations(data, column).values())


@pytest.mark.parametrize("spline", ["ns(x, df=3)", "rcs(x, 4)"])
def test_the_advice_for_a_spline_of_an_imputed_variable_works(spline):
    with pytest.raises(lp.InputError, match="Fix its knots") as refusal:
        lp.pool(poisson(f"y ~ {spline}", one) for one in SETS.values())
    fixed = str(refusal.value).partition("it is ")[2].rstrip(".")
    fits = [poisson(f"y ~ {fixed}", one) for one in SETS.values()]
    assert lp.pool(fits).m == 3
    np.testing.assert_allclose(fits[0].predict(), poisson(f"y ~ {spline}", SETS[1]).predict(), 1e-4)
