"""Columns in unusual containers and types give the fit of the plain column."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support

DATA = support.cohort(200).assign(k=lambda d: 1 + d.index % 5, id=lambda d: d.index % 40)
MASKED = DATA["x"] > 0.7


@pytest.mark.parametrize("dtype", [">i4", ">f8", ">u2", "float16", "longdouble", object])
@pytest.mark.parametrize("container", [dict, pd.DataFrame])
def test_numpy_types_in_every_role(dtype, container):
    columns = {name: DATA[name].to_numpy().astype(dtype) for name in ("y", "z", "k", "id")}
    fit = lp.ppm("y ~ z + C(k)", container(columns), weights=columns["k"], cluster="id")
    expected = lp.ppm("y ~ z + C(k)", DATA, weights="k", cluster="id")
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse])


@pytest.mark.parametrize("dtype", [pl.Int128, pl.UInt64, pl.Int8, pl.Decimal(9, 2), pl.Float32])
def test_polars_numbers_with_nulls(dtype):
    table = pl.DataFrame({name: DATA[name].to_numpy() for name in ("y", "k", "x")})
    table = table.with_columns(pl.when(pl.col("x") <= 0.7).then("k").cast(dtype))
    assert_allclose(lp.ppm("y ~ k", table).params, lp.ppm("y ~ k", DATA[~MASKED]).params)
    weighted = lp.ppm("y ~ x", table, weights=table["k"])
    assert_allclose(weighted.params, lp.ppm("y ~ x", DATA[~MASKED], weights="k").params)


@pytest.mark.parametrize(
    "odd",
    [
        pl.struct("y", "k"),
        pl.concat_list("y", "k"),
        pl.col("k").cast(pl.String).cast(pl.Binary),
        pl.col("k").cast(pl.Date),
        pl.col("k").cast(pl.Duration),
        pl.col("k").cast(pl.Time),
        pl.lit(None),
    ],
    ids=str,
)
@pytest.mark.parametrize("formula", ["y ~ odd", "odd ~ k", "y ~ np.log(odd)", "I(odd > 1) ~ k"])
def test_other_polars_types_are_refused_by_name(odd, formula):
    table = pl.DataFrame({name: DATA[name].to_numpy() for name in "yk"}).with_columns(odd=odd)
    with pytest.raises(lp.InputError, match="'odd'"):
        lp.ppm(formula, table)
    with pytest.raises(lp.InputError, match=r"odd|weights"):
        lp.ppm("y ~ k", table, weights="odd")


@pytest.mark.parametrize("role", ["weights", "offset", "cluster", "column"])
def test_what_is_masked_is_missing(role):
    masked = np.ma.masked_array(
        1 + DATA["id"].to_numpy() / (1 if role == "weights" else 64), MASKED
    )
    if role == "column":
        fit = lp.clm("y ~ v", {"y": DATA["y"], "v": masked})
        expected = lp.clm("y ~ v", DATA.assign(v=masked.data)[~MASKED])
    else:
        fit = lp.clm("y ~ x", DATA, **{role: masked})
        expected = lp.clm("y ~ x", DATA[~MASKED], **{role: masked.compressed()})
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse])


def test_levels_are_not_split_by_rounding():
    score = np.choose(DATA["y"] - 1, [0, 0.3, 0.7, 1.5])
    score = np.where(MASKED, score + 0.1 + 0.2 - 0.3, score)
    with pytest.warns(lp.LcpmWarning, match="differ only by rounding"):
        fit = lp.ppm("score ~ z", DATA.assign(score=score), order=[0, 0.3, 0.7, 1.5])
        factor = lp.clm("z ~ C(score)", DATA.assign(score=score))
    assert fit.levels == [0, 0.3, 0.7, 1.5]
    assert_allclose(fit.params, lp.ppm("y ~ z", DATA).params)
    assert_allclose(factor.params, lp.clm("z ~ C(y)", DATA).params)
    assert len(lp.ppm("big ~ z", DATA.assign(big=DATA["y"] + 1e15)).levels) == 4


@pytest.mark.parametrize("zero", [16.0**-65, 1e-17, -1e-17])
def test_a_weight_that_is_zero_but_for_rounding_constrains_nothing(zero):
    outlier = pd.concat([DATA, DATA.head(1).assign(x=80.0, k=zero)], ignore_index=True)
    expected = lp.ppm("y ~ x", DATA, weights="k").params
    for options in ({"weights": "k"}, {"design": lp.SurveyDesign("k")}):
        with pytest.warns(lp.LcpmWarning, match="taken as zero.*row 200"):
            assert_allclose(lp.ppm("y ~ x", outlier, **options).params, expected)


@pytest.mark.parametrize("through_pandas", [False, True])
def test_the_order_of_a_chunked_dictionary(through_pandas):
    def table(*dictionaries):
        chunks = [
            pa.DictionaryArray.from_arrays(list(range(len(levels))) * 3, levels, ordered=True)
            for levels in dictionaries
        ]
        joined = pa.table({"o": pa.chunked_array(chunks)})
        return joined.to_pandas(types_mapper=pd.ArrowDtype) if through_pandas else joined

    whole = ["low", "mid", "high"]
    assert lp.clm("o ~ 1", table(["low", "high"], whole)).levels == whole
    for open_order in (["low", "high"], ["low", "mid"]), (whole, whole[::-1]):
        with pytest.raises(lp.InputError, match="no known order"):
            lp.clm("o ~ 1", table(*open_order))


def test_python_numbers_of_any_size():
    huge = DATA.assign(
        k=[Decimal(k) for k in DATA["k"]], x=[10**20 * z for z in DATA["z"].tolist()]
    )
    found = lp.clm("y ~ k + x", huge).params * [1, 1, 1, 1, 1e20]
    assert_allclose(found, lp.clm("y ~ k + z", DATA).params)
