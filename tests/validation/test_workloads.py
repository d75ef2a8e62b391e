"""The benchmark's data are what they claim to be, and its judge of fits is right."""

import numpy as np
import pytest
from scipy.special import expit

from tests.support import reference_data, reference_values
from validation import workloads
from validation.benchmark import plan
from validation.benchmark.quality import assess, assess_clustered
from validation.benchmark.records import Coefficients


@pytest.mark.parametrize("name", ["ppm-10k", "logit-many-levels"])
def test_a_workload_has_its_stated_size(name):
    _, rows, covariates, levels = workloads.WORKLOADS[name]
    frame = workloads.make(name)
    assert frame.shape == (rows, covariates + 1)
    assert (frame["y"].min(), frame["y"].max()) == (1, levels)


def test_the_plan_can_be_imported_and_leaves_out_only_what_it_has():
    assert set(plan.ON_REQUEST) < set(plan.WORKS)


def test_judge_of_a_random_intercept_agrees_with_r():
    wine, expected = reference_data("judges"), reference_values("mixed")["links"]["logit"]
    params = np.array(expected["params"])
    fit = Coefficients("logit", params[:4], -params[None, 4:6], params[6])
    x = np.column_stack((wine["temp"] == "warm", wine["contact"] == "yes"))
    judged = assess_clustered(fit, x, wine["rating"].to_numpy() - 1, wine["judge"].to_numpy() - 1)
    assert judged.llf == pytest.approx(expected["llf"], abs=1e-6)


@pytest.mark.parametrize(("link", "inverse"), [("log", np.exp), ("logit", expit)])
@pytest.mark.parametrize("slopes", [[[0.2]], [[0.3], [-0.1]]])
def test_judge_agrees_with_differenced_probabilities(link, inverse, slopes):
    x, levels = np.linspace(-1, 1, 9)[:, None], np.arange(9) % 3
    fit = Coefficients(link, np.array([-1.5, -0.4]), np.array(slopes))
    probabilities = np.diff(inverse(fit.cuts + x @ fit.slopes.T), prepend=0, append=1)
    judged = assess(fit, x, levels)
    assert judged.llf == pytest.approx(np.log(probabilities[np.arange(9), levels]).sum())
    assert judged.violation == 0
    if link == "log":
        top = probabilities[:, -1]
        expected = np.log(np.where(levels == 2, top, 1 - top)).sum()
        assert judged.top_split_llf == pytest.approx(expected)


@pytest.mark.parametrize(
    ("link", "slopes", "violation"),
    [("log", [[0.7]], 0.3), ("logit", [[0.7]], 0.0), ("logit", [[1.5], [0.0]], 0.4)],
)
def test_judge_sees_violations_at_cuts_that_no_row_observes(link, slopes, violation):
    x, levels = np.array([[0.0], [0.0], [0.0], [1.0]]), np.array([0, 1, 2, 0])
    fit = Coefficients(link, np.array([-1.5, -0.4]), np.array(slopes))
    assert assess(fit, x, levels).violation == pytest.approx(violation)
