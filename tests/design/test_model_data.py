"""Forms of the same data give the same fit, and what is dropped is named."""

import math
import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support

FITTERS = [lp.ppm, lp.lcpm, lp.clm, lp.multinomial]


def assert_same_fit(a, b):
    assert_allclose(a.params, b.params, atol=1e-10)
    assert_allclose(a.bse, b.bse, rtol=1e-9)
    assert (a.llf, a.nobs, a.bic) == pytest.approx((b.llf, b.nobs, b.bic), rel=1e-12)


@pytest.mark.parametrize("cov", ["observed", "expected", "robust"])
@pytest.mark.parametrize("fitter", FITTERS)
def test_long_rows_weights_and_counts_agree(endometrial, fitter, cov):
    terms = "center(race) + scale(estrogen)"
    long = endometrial.loc[endometrial.index.repeat(endometrial["count"])]
    wide = endometrial.pivot(index=["race", "estrogen"], columns="grade", values="count")
    wide = wide.set_axis(list(wide.columns), axis=1).reset_index()
    weighted = fitter(f"grade ~ {terms}", endometrial, weights="count", cov=cov)
    assert_same_fit(weighted, fitter(f"grade ~ {terms}", long, cov=cov))
    assert_same_fit(weighted, fitter(f"poor + moderate + well ~ {terms}", wide, cov=cov))
    assert weighted.nobs == 286


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda d: pl.from_pandas(d).lazy(),
        pa.table,
        pd.DataFrame.convert_dtypes,
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        dict,
    ],
)
def test_other_kinds_of_table(cohort, convert):
    cohort.loc[3, "x"], cohort.loc[5, "g"] = np.nan, None
    fit = lp.ppm("y ~ x + C(z) + g", convert(cohort))
    expected = lp.ppm("y ~ x + C(z) + g", cohort.dropna())
    assert_same_fit(fit, expected)
    assert fit.params.index.equals(expected.params.index)
    assert_allclose(fit.predict(convert(cohort)).dropna(), expected.predict())


def test_declared_orders_survive_polars_and_arrow(tonsils):
    expected = lp.ppm("size ~ carrier", tonsils, weights="count")
    text = pl.from_pandas(tonsils.astype({"size": object}))
    enum = text.with_columns(pl.col("size").cast(pl.Enum(expected.levels)))
    for data in (enum, pa.table(tonsils), pa.table(tonsils).to_pandas(types_mapper=pd.ArrowDtype)):
        assert_same_fit(lp.ppm("size ~ carrier", data, weights="count"), expected)
    with pytest.raises(lp.InputError, match="no known order"):
        lp.ppm(
            "size ~ carrier",
            text.with_columns(pl.col("size").cast(pl.Categorical)),
            weights="count",
        )


@pytest.mark.parametrize(("factor", "shift"), [(1e8, 0), (1e6, 0), (1e-8, 0), (1, 2e7)])
@pytest.mark.parametrize("fitter", FITTERS)
def test_units_change_only_what_they_must(fitter, factor, shift):
    data = support.cohort(top=0.95).assign(x=lambda d: (d["x"] * 64).round() / 64)
    plain, moved = (
        fitter("y ~ x + z", d) for d in (data, data.assign(x=data["x"] * factor + shift))
    )
    slopes = plain.params.index[3:]
    scale = np.where(slopes.str.startswith("x"), factor, 1)
    assert (moved.status, moved.boundary.rows) == (plain.status, plain.boundary.rows)
    assert moved.llf == pytest.approx(plain.llf, rel=1e-12)
    assert_allclose(moved.params[slopes] * scale, plain.params[slopes], atol=1e-9)
    assert_allclose(moved.bse[slopes] * scale, plain.bse[slopes], rtol=1e-8)
    assert_allclose(moved.ratios()["pvalue"], plain.ratios()["pvalue"], atol=1e-6)
    assert_allclose(moved.predict(), plain.predict(), atol=1e-9)


@pytest.mark.parametrize("scale", [1e-9, 100, 1e12])
@pytest.mark.parametrize("fitter", FITTERS)
def test_the_scale_of_the_weights_changes_only_what_it_must(fitter, scale):
    data = support.cohort(top=0.95)
    plain = fitter("y ~ x + z", data)
    with pytest.warns(lp.LcpmWarning, match="not whole") if scale < 1 else nullcontext():
        weighted = fitter("y ~ x + z", data, weights=np.full(len(data), scale))
    assert_allclose(weighted.params, plain.params, atol=1e-10)
    assert_allclose(weighted.bse * np.sqrt(scale), plain.bse, rtol=1e-8)
    assert weighted.llf == pytest.approx(scale * plain.llf, rel=1e-12)


def test_mental_with_every_weight_100(mental):
    fit = lp.clm("impair ~ life + ses", mental, weights=[100] * 40)
    assert_allclose(fit.params.iloc[3:], [0.318861, -1.111234], atol=2e-6)
    assert_allclose(10 * fit.bse.iloc[3:], [0.120992, 0.610879], atol=2e-6)


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm, lp.clm])
def test_a_cubic_in_calendar_years_is_not_taken_for_aliased(cohort, fitter):
    cohort["t"] = (10 * cohort["x"]).round()
    cubic = "y ~ t + I(t**2) + I(t**3)"
    centred, years = fitter(cubic, cohort), fitter(cubic, cohort.assign(t=cohort["t"] + 2000))
    assert years.llf == pytest.approx(centred.llf, rel=1e-9)
    assert_allclose(
        years.table().iloc[-1, :5].astype(float),
        centred.table().iloc[-1, :5].astype(float),
        rtol=1e-6,
    )
    assert years.proportionality_test("lr").statistic == pytest.approx(
        centred.proportionality_test("lr").statistic
    )


def test_aliased_and_constant_columns_are_dropped_by_name(cohort):
    data = cohort.assign(both=cohort["x"] + 2 * cohort["z"] + 2e7, const=0.1)
    with pytest.warns(lp.LcpmWarning, match="'const', 'both' are constant or aliased"):
        fit = lp.ppm("y ~ const + x + z + both", data)
    assert_same_fit(fit, lp.ppm("y ~ x + z", cohort))


def test_levels_without_rows_are_dropped_by_name(cohort):
    expected = lp.ppm("y ~ g", cohort)
    with pytest.warns(lp.LcpmWarning, match="levels 0, 9 of 'y' have no rows"):
        assert_same_fit(lp.ppm("y ~ g", cohort, order=[0, 1, 2, 9, 3, 4]), expected)
    cohort["g"] = pd.Categorical(cohort["g"], ["unused", "a", "b", "c"])
    with pytest.warns(lp.LcpmWarning, match="levels 'unused' of 'g' have no rows"):
        assert_same_fit(lp.ppm("y ~ g", cohort), expected)


def test_a_removed_constant_is_absorbed(cohort):
    with pytest.warns(lp.LcpmWarning, match="removes the constant"):
        assert_same_fit(lp.clm("y ~ 0 + C(g)", cohort), lp.clm("y ~ C(g)", cohort))


def test_intercepts_alone_are_the_marginal_shares(tonsils):
    shares = np.array([516, 516 + 589]) / 1398
    assert_allclose(lp.ppm("size ~ 1", tonsils, weights="count").params, np.log(shares))
    assert_allclose(lp.lcpm("size ~ 1", tonsils, weights="count").params, np.log(shares))
    assert_allclose(
        lp.clm("size ~ 1", tonsils, weights="count").params, np.log(shares / (1 - shares))
    )
    assert "Cuts" in lp.clm("size ~ 1", tonsils, weights="count").summary()


def test_a_factor_beside_a_number_of_a_similar_name(cohort):
    data = cohort.assign(X2=pd.Categorical(cohort["z"]), X21=cohort["x"])
    fit = lp.clm("y ~ X2 + X21", data)
    assert fit.params.index[3:].tolist() == ["X2[T.1]", "X21"]
    assert_same_fit(fit, lp.clm("y ~ z + x", cohort))
    assert fit.wald_test("X2").statistic == pytest.approx(fit.zvalues["X2[T.1]"] ** 2)


def test_a_dot_takes_names_as_they_are_and_passes_over_options(cohort, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    data = cohort.rename(columns={"x": code, "z": "a `b` + c", "g": "C(g)"}).assign(w=1, shift=0.0)
    fit = lp.lcpm("y ~ .", data, weights="w", offset="shift")
    assert_same_fit(fit, lp.lcpm("y ~ x + z + g", cohort))
    fit.predict(data), fit.term_tests(), fit.cells(), fit.wald_test([code])
    assert not (tmp_path / "ran").exists()
    assert_same_fit(lp.ppm("y ~ . - g - z", cohort), lp.ppm("y~x", cohort))


def test_reverse_is_the_reversed_order(cohort):
    backwards = lp.ppm("y ~ x", cohort, reverse=True)
    assert_same_fit(backwards, lp.ppm("y ~ x", cohort, order=[4, 3, 2, 1]))
    assert backwards.params.index[0] == "4|3"
    assert "P(y >= j | x)" in backwards.summary()


def test_zero_weights_and_missing_values_are_dropped_and_counted(cohort):
    cohort["w"] = np.where(cohort.index < 7, 0, 1.0)
    cohort.loc[[10, 11], "x"], cohort.loc[12, "w"], cohort.loc[0, "z"] = np.nan, np.nan, 1000
    fit = lp.ppm("y ~ center(x) + z", cohort, weights="w")
    assert_same_fit(fit, lp.ppm("y ~ center(x) + z", cohort.dropna().query("w > 0")))
    assert (
        "390 of 400 rows were used; 3 with missing values and 7 with zero weight were left out"
        in " ".join(fit.summary().split())
    )


@pytest.mark.parametrize("fitter", [lp.ppm, lp.log_binomial, lp.clm])
def test_an_offset_takes_the_place_of_a_slope(fitter):
    data = support.cohort(top=0.95)
    formula = "I(y < 4) ~ x + z" if fitter is lp.log_binomial else "y ~ x + z"
    plain = fitter(formula, data)
    shifted = fitter(formula, data.assign(o=3 * data["x"]), offset="o")
    assert_allclose(shifted.params + 3 * (shifted.params.index == "x"), plain.params, atol=1e-9)
    assert_allclose(shifted.predict(data.assign(o=3 * data["x"])), plain.predict(), atol=1e-9)


def test_a_weights_series_is_matched_by_its_index(cohort):
    weights = pd.Series(np.arange(len(cohort)) % 3 + 1)
    assert_same_fit(
        lp.ppm("y ~ x", cohort, weights=weights[::-1]),
        lp.ppm("y ~ x", cohort, weights=weights.tolist()),
    )


def test_the_event_of_a_log_binomial():
    data = pd.DataFrame({"y": ["ill"] * 2 + ["well"] * 6})
    assert lp.log_binomial("y ~ 1", data, event="ill").params.iloc[0] == pytest.approx(np.log(0.25))
    assert lp.log_binomial("y ~ 1", data, order=["ill", "well"]).params.iloc[0] == pytest.approx(
        np.log(0.75)
    )
    fit = lp.log_binomial("y ~ 1", data == "ill")
    assert fit.predict().iloc[0].to_dict() == pytest.approx({False: 0.75, True: 0.25})
    with pytest.warns(lp.LcpmWarning, match="The event is 3, against all others"):
        assert lp.log_binomial("y ~ 1", {"y": [1, 2, 3, 3]}).params.iloc[0] == pytest.approx(
            np.log(0.5)
        )


def test_transforms_are_remembered_also_through_a_pickle(cohort):
    knot = 0.2
    fit = lp.ppm("y ~ bs(x, df=4) + center(z) + C(g, contr.sum) + I((x > knot) * math.pi)", cohort)
    rows = cohort.iloc[[9, 3]].set_axis(["first", "second"])
    for copy in (fit, pickle.loads(pickle.dumps(fit))):
        assert copy.predict(rows).index.tolist() == ["first", "second"]
        assert_allclose(copy.predict(rows), fit.predict().iloc[[9, 3]], atol=1e-14)
        assert copy.summary() == fit.summary()
    assert fit.params.index[-1] == "I((x > knot) * math.pi)" and knot < math.pi


def test_fit_and_callers_data_do_not_touch_each_other(cohort):
    cohort.loc[2, "x"] = np.nan
    complete = cohort.dropna().copy()
    before = cohort.copy(), complete.copy()
    lp.ppm("y ~ x + g", cohort).standardize("g")
    fit = lp.ppm("y ~ x + g", complete)
    effects = fit.standardize("g")
    pd.testing.assert_frame_equal(cohort, before[0])
    pd.testing.assert_frame_equal(complete, before[1])
    complete.loc[:, "x"] = 0.0
    params = fit.params
    params.iloc[:] = 0
    pd.testing.assert_frame_equal(fit.standardize("g"), effects)
    assert fit.params.all()


def test_a_constant_added_to_empty_cells():
    filled = lp.clm("a + b + c ~ x", support.table({0: (0, 3, 6), 1: (1, 12, 0)}), add_to_empty=0.5)
    with support.quiet():
        by_hand = lp.clm("a + b + c ~ x", support.table({0: (0.5, 3, 6), 1: (1, 12, 0.5)}))
    assert_same_fit(filled, by_hand)
    assert "0.5 added to each empty cell" in filled.summary()


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int16", "float32"])
def test_narrow_types_do_not_overflow(cohort, dtype):
    data = cohort.assign(age=(60 + 40 * cohort["x"]).round(), dose=100.0 * cohort["z"])
    formula = "y ~ age * dose + I((age - 60) ** 2)"
    narrow = data.astype({"age": dtype, "dose": dtype})
    fit, expected = lp.clm(formula, narrow), lp.clm(formula, data)
    assert_same_fit(fit, expected)
    assert_allclose(
        fit.predict({"age": [120, 300], "dose": 100}),
        expected.predict({"age": [120, 300], "dose": 100}),
    )


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I(x > np.median(x))",
        "I(x / x.std())",
        "I(x.rank())",
        "np.minimum(x, x.quantile(0.95))",
    ],
)
def test_a_term_that_depends_on_other_rows_is_not_predicted_from(cohort, term):
    fit = lp.clm(f"y ~ {term} + z", cohort)
    for call in (
        lambda: fit.predict(cohort.nlargest(5, "x")),
        lambda: fit.standardize("x", values=[0, 1]),
    ):
        with pytest.raises(lp.NotAvailableError, match="depends on the other rows"):
            call()


@pytest.mark.parametrize(
    "term", ["pd.cut(x, [-0.5, 0, 1])", "C(pd.cut(x, [-0.5, 0, 1]))", "np.sqrt(x)"]
)
def test_a_transform_without_a_value_does_not_become_the_reference_level(cohort, term):
    with pytest.raises(lp.InputError, match=r"The term .*x.* has no value \(NaN\) in rows 2, "):
        lp.ppm(f"y ~ {term}", cohort)


def test_quoted_names_logical_operators_and_a_callers_function(cohort):
    def double(values):
        return 2 * values

    data = cohort.assign(**{"the x": cohort["x"], "high": 1 * (cohort["x"] > 0)})
    fit = lp.ppm("y ~ double(Q('the x')) + I(z & high)", data)
    assert_allclose(fit.predict(data.head()), lp.ppm("y ~ x + z:high", data).predict().head())


def test_single_precision_keeps_its_side_of_a_threshold(cohort):
    data = cohort.assign(a1c=(6 + cohort["x"] / 3).round(1))
    single = data.astype({"a1c": "float32"})
    for formula in ("y ~ I(a1c >= 6.1)", "y ~ C(a1c)"):
        fit, expected = lp.clm(formula, single), lp.clm(formula, data)
        pd.testing.assert_series_equal(fit.params, expected.params)
        assert_allclose(
            [fit.predict(single), fit.predict(data), expected.predict(single)],
            [expected.predict()] * 3,
        )
        pd.testing.assert_frame_equal(fit.standardize("a1c"), expected.standardize("a1c"))


def test_a_per_cut_term_within_an_interaction_of_the_formula(cohort):
    fit = lp.clm("y ~ g + x:g", cohort, nonparallel="~ x")
    assert_same_fit(fit, lp.clm("y ~ g + x + x:g", cohort, nonparallel="~ x"))
