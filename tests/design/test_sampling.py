"""Which columns are replicates, replicate weights below zero, and clusters of several columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support

GENERATOR = np.random.default_rng(2)
WEIGHT = GENERATOR.choice([30.0, 150.0], 400)
NAMES = [f"rep{k}" for k in range(1, 13)]
DATA = support.cohort().assign(
    low=lambda d: 1 * (d["y"] <= 2),
    w=WEIGHT,
    **{name: WEIGHT * GENERATOR.choice([0.3, 1, 1, 1.7], 400) for name in NAMES},
)
NEGATIVE = DATA.assign(
    **{name: DATA[name] * np.where(GENERATOR.random(400) < 0.02, -0.4, 1) for name in NAMES}
)


def design(names=NAMES, **options):
    return lp.SurveyDesign("w", replicates=names, **{"method": "SDR", "mse": True} | options)


def standard_error(data, link):
    """Of the effect of z on the link of the risk, by the definition of successive differences."""

    def effect(weight):
        risks = (data["low"] * weight).groupby(data["z"]).sum() / weight.groupby(data["z"]).sum()
        return link(risks[1]) - link(risks[0])

    return np.sqrt(4 * np.mean([(effect(data[name]) - effect(data["w"])) ** 2 for name in NAMES]))


def logit(risk):
    return np.log(risk / (1 - risk))


@pytest.mark.parametrize(
    ("fitter", "formula", "options", "slope", "link"),
    [
        (lp.log_binomial, "low ~ z", {}, "z", np.log),
        (lp.log_binomial, "low ~ z", {"estimator": "poisson"}, "z", np.log),
        (lp.lcpm, "y ~ z", {}, "z[2|3]", np.log),
        (lp.clm, "y ~ z", {"nonparallel": "~ z"}, "z[2|3]", logit),
        (lp.multinomial, "low ~ z", {}, "z[1]", logit),
    ],
)
def test_replicate_weights_may_be_negative(fitter, formula, options, slope, link):
    assert (NEGATIVE[NAMES] < 0).any().all()
    fit = fitter(formula, NEGATIVE, design=design(), **options)
    assert fit.bse[slope] == pytest.approx(standard_error(NEGATIVE, link), rel=1e-6)
    effects = fit.standardize("z").query("measure == 'risk difference'")
    difference = effects["se"].iloc[len(effects) // 2]
    assert difference == pytest.approx(standard_error(NEGATIVE, float), rel=1e-6)


def test_negative_replicate_weights_in_a_model_with_many_columns():
    """With a risk for each of 40 groups, each replicate's estimate is a weighted mean."""
    data = NEGATIVE.assign(k=np.arange(400) % 40, low=np.arange(400) // 40 % 2)
    data = pd.concat([data, DATA.assign(k=data["k"], low=1 - data["low"])], ignore_index=True)
    fit = lp.log_binomial("low ~ C(k)", data, design=design(), estimator="poisson")
    expected = standard_error(data.assign(z=data["k"]), np.log)
    with support.quiet():
        assert fit.bse["C(k)[T.1]"] == pytest.approx(expected, rel=1e-6)


def test_a_sampling_weight_may_not_be_negative():
    with pytest.raises(lp.InputError, match="sampling weights cannot be negative"):
        lp.log_binomial("low ~ z", NEGATIVE, design=lp.SurveyDesign("rep1"))


@pytest.mark.parametrize(
    ("name", "column", "kind"),
    [
        ("repflag", 1, "a flag"),
        ("repflag", DATA["z"], "a flag"),
        ("rep0", WEIGHT, "the full sample's weights"),
        ("w", WEIGHT, "the full sample's weights"),
    ],
)
def test_a_flag_or_the_full_weight_is_left_out_of_the_replicates(name, column, kind):
    with pytest.warns(lp.LcpmWarning, match=f"'{name}' holds {kind}"):
        fit = lp.log_binomial(
            "low ~ z", DATA.assign(**{name: column}), design=design([name, *NAMES])
        )
    assert fit.bse["z"] == pytest.approx(standard_error(DATA, np.log), rel=1e-6)
    assert fit.df_design == 11


def test_a_column_on_another_scale_is_pointed_out():
    with pytest.warns(lp.LcpmWarning, match="'repage' sum to .* far from"):
        lp.log_binomial(
            "low ~ z", DATA.assign(repage=DATA["x"] + 2), design=design([*NAMES, "repage"])
        )


def test_the_jackknife_of_equal_weights_is_not_taken_for_flags():
    """Each replicate holds only 0 and 10/9. Its variance of a mean is that of the PSUs' means."""
    psu = DATA.index % 10
    data = DATA.assign(w=1.0, **{f"j{k}": (psu != k) * 10 / 9 for k in range(10)})
    fit = lp.log_binomial(
        "low ~ 1", data, design=design([f"j{k}" for k in range(10)], method="JK1")
    )
    left_out = np.log([data["low"][psu != k].mean() for k in range(10)])
    expected = np.sqrt(0.9 * np.sum((left_out - np.log(data["low"].mean())) ** 2))
    assert fit.bse.iloc[0] == pytest.approx(expected)


VISITS = support.cohort().assign(centre=lambda d: d.index // 100, id=lambda d: d.index % 100 // 4)


@pytest.mark.parametrize("columns", [["centre", "id"], ("id", "centre")])
def test_ids_that_repeat_across_centres_are_separate_clusters(columns):
    fit = lp.clm("y ~ . - g", VISITS, cluster=columns)
    expected = lp.clm("y ~ x + z", VISITS, cluster=VISITS.index // 4)
    pd.testing.assert_series_equal(fit.bse, expected.bse)
    assert fit._fit.data.sampling.unit_columns == tuple(columns)
    assert expected._fit.data.sampling.unit_columns is None


def test_a_list_of_labels_is_not_taken_for_column_names():
    labels = [("x", "z", "g", "y")[k % 4] for k in range(400)]
    with support.quiet():
        fit, expected = (lp.clm("y ~ x", VISITS, cluster=c) for c in (labels, VISITS.index % 4))
        assert_allclose(fit.bse, expected.bse)


def test_a_row_is_dropped_where_any_cluster_column_is_missing():
    data = VISITS.assign(id=VISITS["id"].mask(VISITS.index < 3))
    assert lp.clm("y ~ x", data, cluster=["centre", "id"]).nobs == 397
    with pytest.raises(lp.InputError, match="no column 'centr'"):
        lp.clm("y ~ x", data, cluster=["centr", "id"])
