"""The adaptive barrier: its surrogate, its steps, and that fits take them."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import kl_div

import lcpm_py as lp
from lcpm_py.solver import adaptive_barrier
from lcpm_py.solver.working_set import WorkingSet
from tests.support import gradient, quiet
from validation.random_fits import numbered_problem

DATA = {"x": range(1, 11), "y": [0, 0, 0, 0, 1, 0, 1, 1, 1, 1]}


@pytest.fixture
def steps(monkeypatch):
    """Records the point, direction, barrier and outcome of each of the barrier's line searches."""
    taken, search = [], adaptive_barrier.backtrack

    def recorded(objective, point, step, slope, length, barrier):
        reached = search(objective, point, step, slope, length, barrier)
        taken.append((point, step, barrier, reached))
        return reached

    monkeypatch.setattr(adaptive_barrier, "backtrack", recorded)
    return taken


@pytest.fixture
def model():
    return lp.log_binomial("y ~ x", DATA)._fit.maximum.model


def all_constraints(model):
    working = WorkingSet(model.space)
    assert working.admit_blockers(model.start() + 10) and len(working) == len(model.space)
    return working


def test_the_surrogate_is_langes_and_its_step_is_newtons(model, steps):
    working, start = all_constraints(model), model.start()
    steps.clear()
    adaptive_barrier.descend(model.objective, working, model.objective.expand(start))
    point, step, barrier, reached = steps[0]

    def added(theta):
        """Lange's term is mu times the Kullback-Leibler divergence of the slacks."""
        return 0.1 / len(working) * kl_div(working.slack(start), working.slack(theta)).sum()

    for length in np.array([0.01, 0.5, 1]) * (reached.theta - start)[0] / step[0]:
        assert barrier(length) == pytest.approx(added(start + length * step), rel=1e-9)
    curvature = gradient(lambda theta: gradient(added, theta), start)
    assert_allclose((point.hessian + curvature) @ step, -point.gradient, atol=1e-4)


def test_each_surrogate_touches_from_above_and_each_step_descends_inside(model, steps):
    steps.clear()
    start = model.objective.expand(model.start())
    adaptive_barrier.descend(model.objective, all_constraints(model), start, 1e-9, 100)
    assert len(steps) > 5
    for point, step, barrier, reached in steps:
        length = (reached.theta - point.theta) @ step / (step @ step)
        assert barrier(0.0) == 0
        assert barrier(length) > 0 and barrier(length / 2) > 0
        assert reached.value + barrier(length) < point.value
        assert model.space.slack(reached.theta).min() > 0
    assert all(before[3] is after[0] for before, after in pairwise(steps))


def test_a_fit_takes_barrier_steps_and_finishes_from_the_last(steps, monkeypatch):
    starts, finish = [], adaptive_barrier.finish
    monkeypatch.setattr(adaptive_barrier, "finish", lambda *a: starts.append(a[2]) or finish(*a))
    assert lp.log_binomial("y ~ x", DATA).status == "boundary"
    assert any(barrier is not None for _, _, barrier, _ in steps)
    assert starts == [steps[-1][3]]


def test_barrier_steps_alone_reach_the_boundary_maximum(monkeypatch):
    fit = lp.log_binomial("y ~ x", DATA)
    monkeypatch.delattr(adaptive_barrier, "finish")
    barrier = fit.verify().params["barrier"]
    assert_allclose(barrier, [-2.093586, 0.209359], atol=2e-6)
    assert barrier @ [1, 10] < 0


@pytest.mark.parametrize("number", [105, 393])
def test_the_barrier_resumes_when_rounding_takes_a_slack(number):
    with quiet():
        routes = numbered_problem(number).fit().verify().routes
    assert routes.loc["barrier", "llf"] == pytest.approx(routes.loc["cvxpy", "llf"], abs=1e-5)
    assert np.isfinite(routes.loc["barrier", "llf"])
