"""An exposure of whole clusters, with covariates of the cluster."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import lcpm_py as lp
from tests import support
from tests.effects.doubly_robust.test_flexible import follow


def hospitals(n_clusters, size=10):
    """Every other hospital is exposed, and has its own beds and teaching status."""
    rng, site = np.random.default_rng(0), np.arange(n_clusters).repeat(size)
    of_site = {"beds": rng.normal(size=n_clusters)[site], "teaching": site // 2 % 2}
    of_people = {"age": rng.normal(size=len(site)), "y": rng.integers(0, 2, len(site))}
    return pd.DataFrame({"site": site, "t": site % 2, **of_site, **of_people})


def cautions(data, formula="y ~ t + age + beds + teaching", **options):
    sampling = {} if "design" in options else {"cluster": "site"}
    with support.quiet():
        return lp.exposure_effect(formula, data, randomized=True, **sampling, **options).cautions


def test_each_arm_and_slope_of_the_clusters_needs_twenty_of_them():
    [caution] = cautions(hospitals(79))
    assert "2 slopes" in caution and "79 clusters" in caution and "'CR2'" in caution
    assert not cautions(hospitals(80))
    assert not cautions(hospitals(79), correction="CR2")
    assert not cautions(hospitals(30), "y ~ t + age")


@pytest.mark.parametrize("correction", [None, "CR2"])
@pytest.mark.parametrize("n_clusters", [20, 100])
def test_a_flexible_model_counts_its_curves_and_needs_cr3(n_clusters, correction):
    """Beds has a line and three curves, and a product with the line of teaching."""
    [caution] = cautions(hospitals(n_clusters), flexible=True, correction=correction)
    assert "6 slopes" in caution and "'CR3'" in caution
    assert not cautions(hospitals(n_clusters), flexible=True, correction="CR3")


def test_a_cohort_needs_cr3():
    with pytest.warns(lp.LcpmWarning, match="Pass correction='CR3'"):
        lp.exposure_effect("y ~ t + beds", hospitals(40), cluster="site", correction="CR2")


def test_an_exposure_within_the_clusters_is_not_cautioned():
    assert not cautions(hospitals(40).assign(t=lambda d: d.index % 2), flexible=True)


def test_grouped_counts_and_psus_are_clusters_too():
    data = hospitals(40).assign(no=lambda d: 1 - d["y"])
    table = data.groupby(["site", "t", "beds"], as_index=False)[["y", "no"]].sum()
    assert cautions(table, "y + no ~ t + beds") == cautions(data, "y ~ t + beds") != ()
    [caution] = cautions(data, design=lp.SurveyDesign(psu="site"))
    assert "40 PSUs" in caution


def test_a_subgroup_counts_its_own_clusters():
    data = hospitals(80)
    effect = lp.exposure_effect("y ~ t + beds", data, randomized=True, cluster="site")
    with pytest.warns(lp.LcpmWarning, match="only 40 clusters"):
        lp.subgroups(effect, by="teaching")


def test_the_call_that_answers_a_finding_has_the_correction_that_it_needs():
    data = hospitals(80)
    draw = np.random.default_rng(1).random(80)[data["site"]]
    bend = special.expit(1.2 - 2.4 * np.minimum(data["beds"] ** 2, 1))
    data = data.assign(t=1 * (draw < bend), y=data["y"] * (data["beds"].abs() < 0.8))
    with pytest.warns(lp.LcpmWarning, match="not a straight line.*correction='CR3'") as caught:
        lp.exposure_effect("y ~ t + beds", data, cluster="site")
    assert not follow(caught[0], data).cautions


def test_the_checks_of_the_weights_count_clusters_and_not_their_people():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"site": range(120), "x": rng.normal(size=120), "y": np.arange(120) % 2})
    for slope, poor in ((0.5, False), (3, True)):
        data["t"] = 1 * (rng.random(120) < special.expit(slope * data["x"]))
        with support.quiet():
            one, many = (
                lp.exposure_effect("y ~ t + x", data.assign(n=n), weights="n", cluster="site")
                for n in (1, 500)
            )
        assert one.rows["poor_overlap"].equals(many.rows["poor_overlap"])
        assert (len(many.cautions), bool(many.cautions)) == (len(one.cautions), poor)
