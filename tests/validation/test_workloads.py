"""The benchmark's data are what they claim to be, and its judge of fits is right."""

import numpy as np
import pytest
from scipy.special import expit

from validation import workloads
from validation.benchmark.quality import assess
from validation.benchmark.records import Coefficients


@pytest.mark.parametrize("name", ["ppm-1k", "logit-many-levels"])
def test_levels_group_a_continuous_outcome_without_ties(name):
    link, rows, covariates, levels = workloads.WORKLOADS[name]
    grouped = workloads.make(name)["y"]
    continuous = workloads.make_continuous(link, rows, covariates)["y"]
    assert continuous.is_unique
    assert grouped[continuous.sort_values().index].is_monotonic_increasing
    assert (grouped.min(), grouped.max()) == (1, levels)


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
