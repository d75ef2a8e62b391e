"""Each part of a Newton step by itself. In a whole fit, later steps would repair a wrong one."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import lcpm_py as lp
from lcpm_py.model.curvature import Bordered, add_block, dense
from lcpm_py.model.objective import Expansion, QuadraticPenalty
from lcpm_py.solver import driver, quadratic
from lcpm_py.solver.line_search import backtrack
from lcpm_py.solver.linear_program import Polyhedron
from lcpm_py.solver.metric import least_curvature, positive_metric
from lcpm_py.solver.working_set import WorkingSet
from tests import support


def quadratic_program(seed):
    """A problem made from its own solution, at which the first two constraints bind."""
    draw = np.random.default_rng(seed)
    root, rows = draw.normal(size=(9, 4)), draw.normal(size=(7, 4))
    hessian, step, multipliers = root.T @ root, draw.normal(size=4), draw.uniform(0.5, 3, 2)
    room = rows @ step + np.append([0, 0], draw.uniform(0.1, 1, 5))
    return hessian, -hessian @ step - multipliers @ rows[:2], rows, room, step, multipliers


@pytest.mark.parametrize("seed", range(3))
def test_a_constrained_step_has_the_solution_and_multipliers_of_its_program(seed):
    hessian, gradient, rows, room, solution, multipliers = quadratic_program(seed)
    metric = positive_metric(hessian)
    for step in (
        quadratic.constrained_step(metric, gradient, rows, room),
        quadratic.face_step(hessian, gradient, rows, room, np.arange(2)),
    ):
        assert step.exact and step.active.tolist() == [0, 1]
        assert_allclose(step.direction, solution, rtol=1e-9)
        assert_allclose(step.multipliers, multipliers, rtol=1e-9)
        assert step.decrement == pytest.approx(solution @ hessian @ solution)
    for wrong_face in ([0], [0, 1, 2], [0, 1, 1]):
        assert quadratic.face_step(hessian, gradient, rows, room, np.array(wrong_face)) is None
    free = quadratic.constrained_step(metric, gradient, rows, room + 100)
    assert_allclose(free.direction, -np.linalg.solve(hessian, gradient))
    assert free.decrement == pytest.approx(-gradient @ free.direction)


def test_a_hessian_that_is_not_definite_gets_the_sizes_of_its_eigenvalues():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    metric = positive_metric(axes * [2, -3, 0.5] @ axes.T)
    assert not metric.exact
    assert_allclose(metric.factor @ metric.factor.T, axes * [2, 3, 0.5] @ axes.T)
    assert_allclose(metric.solve(np.eye(3)), axes / [2, 3, 0.5] @ axes.T)
    on_face = positive_metric(axes * [2, -3, 0.5] @ axes.T, face=4 * axes.T[[1]])
    assert not on_face.exact
    assert_allclose(on_face.solve(axes[:, [0, 2]]), axes[:, [0, 2]] / [2, 0.5])


def test_a_bordered_hessian_acts_as_the_matrix_that_it_stands_for():
    draw = np.random.default_rng(0)
    corner, border = np.array([[9.0, 1], [1, 7]]), draw.normal(size=(5, 2))
    main, beside = draw.uniform(3, 5, 5), draw.uniform(-1, 1, 4)
    cuts = np.diag(main) + np.diag(beside, 1) + np.diag(beside, -1)
    matrix = np.block([[corner, border.T], [border, cuts]])
    hessian, right = Bordered(corner, border, main, beside), draw.normal(size=7)
    metric = positive_metric(hessian)
    assert metric.exact
    assert_allclose(metric.solve(right), np.linalg.solve(matrix, right))
    assert_allclose(hessian.inverse_cut_diagonal(), np.linalg.inv(cuts).diagonal())
    scaled = linalg.eigvalsh(matrix, np.diag(matrix.diagonal()))
    assert least_curvature(matrix) == pytest.approx(scaled[0])
    assert scaled[0] <= least_curvature(hessian) <= 1
    for places in ([0, 1], [1, 4], [0, 1, 2], [0, 3, 6]):
        block, expected = np.outer(right[places], right[places]), matrix.copy()
        expected[np.ix_(places, places)] += block
        assert_allclose(dense(add_block(hessian, np.array(places), block)), expected)
    repaired = positive_metric(Bordered(corner, border, main - 4, beside))
    assert not repaired.exact and right @ repaired.solve(right) > 0


@pytest.mark.parametrize(
    ("step", "penalty", "reached"),
    [(-1.5, None, -0.5), (-2, None, 0), (-12, None, -0.5), (-1, lambda t: 4 * t * t, 0.75)],
)
def test_a_step_is_halved_until_it_gains_enough(step, penalty, reached):
    def square(x):
        return Expansion(x, x[0] ** 2, 2 * x, 2 * np.eye(1)) if x[0] > -4 else None

    objective, point = SimpleNamespace(expand=square), square(np.ones(1))
    trial = backtrack(objective, point, np.array([step]), 2 * step, penalty=penalty)
    assert trial.theta == [reached]


def test_a_point_is_pulled_inside_no_further_than_its_margin():
    maximum = lp.ppm("y ~ x + z", support.cohort(top=0.95))._fit.maximum
    model, start = maximum.model, maximum.model.start()
    for theta, share in ((2 * maximum.theta - start, 0.8), ((maximum.theta + start) / 2, 0.5)):
        inside = driver.pull_inside(model, theta, margin=0.2)
        assert_allclose(inside, start + share * (maximum.theta - start), atol=1e-9)


def test_a_linear_program_given_its_rows_in_batches_has_the_optimum_of_them_all():
    draw = np.random.default_rng(0)
    matrix, bounds, cost = draw.normal(size=(2_000, 3)), draw.uniform(1, 2, 2_000), np.r_[1, 2, -3]
    whole = optimize.linprog(-cost, matrix, bounds, bounds=(-5, 5))
    vertex = Polyhedron.dense(matrix, bounds).maximise(cost, box=5)
    assert_allclose([*vertex.point, vertex.value], [*whole.x, -whole.fun])
    assert vertex.binding.tolist() == np.flatnonzero(whole.ineqlin.marginals).tolist()


@pytest.mark.parametrize("size", [4, 70])
def test_a_penalty_adds_its_value_and_derivatives(size):
    draw = np.random.default_rng(0)
    rows, theta = draw.normal(size=(2, size)) * (np.arange(size) % 3 > 0), draw.normal(size=size)
    flat = SimpleNamespace(expand=lambda x: Expansion(x, 1.0, 0 * x, np.zeros((size, size))))
    point = QuadraticPenalty(flat, rows, anchor=0.5, stiffness=3.0).expand(theta)
    assert point.value == pytest.approx(1 + 1.5 * ((rows @ theta - 0.5) ** 2).sum())
    assert_allclose(point.gradient, 3 * (rows @ theta - 0.5) @ rows)
    assert_allclose(point.hessian, 3 * rows.T @ rows)


def test_a_slack_is_guarded_where_it_is_what_gives_the_row_its_probability(cohort):
    """Under the log link, the slack at a cut is the gap between its predictor and the next."""
    fit = lp.lcpm("y ~ x + z", cohort)
    maximum, level = fit._fit.maximum, cohort["y"].to_numpy() - 1
    eta = support.predictors(fit.params.to_numpy(), cohort[["x", "z"]].to_numpy(), 3, per_cut=True)
    slack = maximum.space.slack(maximum.theta)
    gaps = np.diff(eta, axis=0, append=0)
    assert_allclose(slack, gaps.ravel(), atol=1e-12)
    own = gaps[level - 1, np.arange(400)][level > 0]
    assert_allclose(np.sort(slack[maximum.space.guarded]), np.sort(own))


def test_the_working_set_does_not_take_in_every_copy_of_a_constraint():
    """With them all, a spline on 54,000 rows of a few thousand patterns took over a minute."""
    x = np.tile(np.linspace(0, 1, 300), 40)
    with support.quiet():
        fit = lp.log_binomial("y ~ x", {"x": x, "y": np.arange(len(x)) // 300 % 2})
    working = WorkingSet(fit._fit.maximum.space)
    while working.admit_blockers(np.array([0.1, 5.0])):
        pass
    # Each value of x is there for an event, and for a non-event, whose constraint is strict.
    present = zip(x[working.members], working.space.guarded[working.members], strict=True)
    assert len(set(present)) == 600 and len(working) < 2_000
