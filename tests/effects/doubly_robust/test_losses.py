"""People who lack several things at once: who is counted, cautioned of, and in the extremes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support
from tests.effects.doubly_robust.test_flexible import follow

# Each arm has 100, with 20 and 30 events. 20 have no outcome, and 19 of those no sex either.
CELLS = [
    (a, s, y, k) for a, e in [(0, 10), (1, 15)] for s in "fm" for y, k in [(1, e), (0, 40 - e)]
]
CELLS += [(arm, sex, np.nan, k) for arm in (0, 1) for sex, k in [(None, 19), ("f", 1)]]
TABLE = pd.DataFrame(CELLS, columns=["arm", "sex", "y", "n"])
PEOPLE = TABLE.loc[TABLE.index.repeat(TABLE["n"])].reset_index(drop=True)


def quiet_effect(formula, data, **options):
    with support.quiet():
        return lp.exposure_effect(formula, data, **options)


@pytest.mark.parametrize("missing", ["drop", "weight"])
def test_a_trials_extremes_cover_those_who_lack_a_covariate_too(missing):
    effect = quiet_effect("y ~ arm + sex", PEOPLE, randomized=True, missing=missing)
    risks = effect.extremes().query("measure == 'risk'")["estimate"]
    assert_allclose(risks, [0.4, 0.3, 0.2, 0.5], atol=1e-5)


@pytest.mark.parametrize("missing", ["drop", "weight"])
def test_a_cohort_is_told_to_impute_and_has_no_extremes_that_are_too_narrow(missing):
    with pytest.warns(lp.LcpmWarning, match=r"(19|20) of 100 .* Impute"):
        effect = lp.exposure_effect("y ~ arm + sex", PEOPLE, missing=missing)
    assert effect.missing["left_out"].tolist() == [20 if missing == "drop" else 19] * 2
    with pytest.raises(lp.NotAvailableError, match=r"38 of the 40 .* lack a covariate"):
        effect.extremes()


def test_a_trials_advice_keeps_those_who_lack_both():
    with pytest.warns(lp.LcpmWarning, match="Weighting keeps them") as caught:
        lp.exposure_effect("y ~ arm + sex", PEOPLE, randomized=True)
    with support.quiet():
        assert follow(caught[0], PEOPLE).missing["weighted"].tolist() == [20, 20]


def test_an_outcome_that_other_columns_settle_is_not_missing():
    data = PEOPLE.assign(other=1 * PEOPLE["y"].isna())
    effect = quiet_effect("I((y == 1) | (other == 1)) ~ arm + sex", data)
    assert effect.missing[["outcome", "covariates"]].to_numpy().tolist() == [[0, 19]] * 2


@pytest.mark.parametrize("left", ["ev + no", "ev + (n - ev)"])
def test_a_row_of_counts_that_is_left_out_counts_all_its_people(left):
    data = pd.DataFrame(
        {"arm": [0, 1] * 3, "x": [0, 0, 1, 1, None, 1], "ev": 10, "no": 30, "n": 40}
    )
    effect = quiet_effect(f"{left} ~ arm + x", data, event="ev", check=False)
    assert effect.missing[["n", "left_out"]].to_numpy().tolist() == [[120, 40], [120, 0]]


def test_a_fit_counts_by_arm_in_a_subpopulation_but_not_from_a_pickle():
    design = lp.SurveyDesign(np.full(200, 2.5), subpopulation=PEOPLE["sex"] != "m")
    fit = lp.log_binomial("y ~ arm", PEOPLE, design=design)
    with pytest.warns(lp.LcpmWarning, match="20 of 60"):
        assert fit.effect("arm").missing["analysed"].tolist() == [40, 40]
    with pytest.raises(lp.NotAvailableError, match="pickle"):
        _ = pickle.loads(pickle.dumps(fit)).effect("arm").missing


@pytest.mark.parametrize("formula", ["y ~ arm", "y ~ arm + sex"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_blank_text_is_in_no_subgroup(formula, dtype):
    data = PEOPLE.dropna()
    data = data.assign(sex=data["sex"].mask(data.index % 4 == 0, " ").astype(dtype))
    with support.quiet():
        effect, fit = lp.exposure_effect(formula, data), lp.log_binomial(formula, data)
    for given in ([effect], [fit, "arm"]):
        with pytest.warns(lp.LcpmWarning, match="missing in 40"):
            assert lp.subgroups(*given, by="sex")["n"].to_dict() == {"f": 60, "m": 60}
