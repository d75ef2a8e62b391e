"""The maximum of a random-intercept likelihood, given that of the model without the intercept.

The likelihood is even in the standard deviation, so zero is always a stationary point. The search
therefore runs free of sd >= 0, from a start well away from zero. Its result is then compared with
the fit without an intercept, which is the exact maximum at zero.
"""

from dataclasses import replace

import numpy as np

from lcpm_py.arrays import Floats, largest
from lcpm_py.errors import ConvergenceError
from lcpm_py.maximum.certificate import CURVED, Examination, examine
from lcpm_py.maximum.existence import LimitingModel
from lcpm_py.model.curvature import dense
from lcpm_py.model.objective import Expansion, QuadraticPenalty
from lcpm_py.model.parameter_space import Kind, ParameterSpace
from lcpm_py.model.random_intercept import RandomIntercept
from lcpm_py.parallel.workers import note_progress
from lcpm_py.solver.active_face import feasible_step
from lcpm_py.solver.line_search import backtrack
from lcpm_py.solver.metric import positive_metric
from lcpm_py.solver.working_set import WorkingSet

# More nodes may move a working parameter by this much, relative to one plus the largest, and the
# log-likelihood by this much, plus its own tenth digit. Six printed decimals are then right.
_SETTLED, _SETTLED_LLF = 1e-7, 1e-6
_TIGHTENINGS = 4
_ROUGH = 1e-3  # the tolerance of the integrals while the maximum is still far away
_NEAR = 1e-2
_LAST_STEP = 1e-9
_MOST_STEPS = 100
_NO_GAIN = 1e-13  # per unit of weight; a smaller gain over sd = 0 is rounding error


class InfiniteSpread(ConvergenceError):
    """The error that the likelihood still rises at the largest standard deviation."""


def maximise_integrated(
    model: RandomIntercept,
    limit: LimitingModel | None,
    at_zero: Floats,
    value_at_zero: float,
    start: Floats | None,
) -> tuple[RandomIntercept, Expansion, Examination]:
    """The model at the tolerance that settled the estimates, the best point, and its examination.

    `at_zero` maximises the likelihood without the intercept.
    """
    search, spread = _Search(model, limit), model.link.spread
    starts = [model.with_sd(at_zero, spread / 2), model.start()]
    if start is not None and start[-1] > 0.05 * spread:
        starts.insert(0, start)
    theta = search.rough_maximum(starts)
    if theta[-1] < 0.05 * spread:
        # Clusters of very different sizes can give a second maximum, beyond a dip beside zero.
        further = search.rough_maximum([model.with_sd(at_zero, 2 * spread), theta], 0.05 * spread)
        theta = further if further[-1] > 0.05 * spread else theta
    point, error = search.settled_maximum(theta)
    rule = search.likelihood.finest_rule
    quadrature = f"adaptive {rule.name} quadrature with up to {rule.n_nodes} nodes"
    if value_at_zero <= point.value + _NO_GAIN:
        point, error = search.first_valid([np.append(at_zero, 0.0)]), 0.0
        quadrature = "adaptive Gauss-Hermite quadrature"
    judged = point
    if point.theta[-1] == 0 and dense(point.hessian)[-1, -1] > -CURVED:
        # The likelihood may fall from zero only as sd^4, which a curvature cannot show.
        judged = QuadraticPenalty(search.objective, np.eye(model.size)[-1:]).add_to(point)
    examination = examine(judged, search.space, point.theta, model.sample.total, concave=False)
    certificate = replace(examination.certificate, integration_error=error, quadrature=quadrature)
    if (tolerance := search.likelihood.tolerance) != model.tolerance:
        model = replace(model, tolerance=tolerance)
    if limit is not None:
        point = search.likelihood.expand(point.theta) or point
    return model, point, examination._replace(certificate=certificate)


class _Search:
    """Newton's method on the likelihood. In a limit, a penalty holds the directions it ignores."""

    def __init__(self, model: RandomIntercept, limit: LimitingModel | None) -> None:
        self.model, self.space = model, model.space if limit is None else limit.space
        self.likelihood = model.objective if limit is None else model.likelihood(limit.separated)
        held = np.empty((0, model.size)) if limit is None else limit.basis.T
        self.objective = QuadraticPenalty(self.likelihood, held)

    def first_valid(self, starts: list[Floats]) -> Expansion:
        for start in starts:
            if (point := self.objective.expand(start)) is not None:
                return point
        raise ConvergenceError(
            "The random intercept could not be integrated out at the start values. Check that any "
            "offset is on the scale of the link."
        )

    def rough_maximum(self, starts: list[Floats], least_sd: float = 0.0) -> Floats:
        """A point near a maximum, by coarse rules. The search ends early below `least_sd`."""
        self.likelihood.tolerance = _ROUGH
        try:
            point, step = self._climb(self.first_valid(starts), _NEAR, least_sd)
        finally:
            self.likelihood.tolerance = self.model.tolerance
        theta = point.theta + step
        return np.append(theta[:-1], abs(theta[-1]))

    def settled_maximum(self, theta: Floats) -> tuple[Expansion, float]:
        """The maximum once more nodes no longer move it, and how far they would."""
        total = self.model.sample.total
        for tightening in range(_TIGHTENINGS + 1):
            self.likelihood.tolerance /= 100 if tightening else 1
            point = self._climb(self.first_valid([theta, self.model.start()]), _LAST_STEP)[0]
            theta, error = point.theta, np.inf
            note_progress("Measuring the integration error")
            if (finer := self.likelihood.expand_finer(theta)) is None:
                break
            finer = self.objective.add_to(finer)
            move = positive_metric(point.hessian).solve(finer.gradient - point.gradient)
            error, change = largest(np.abs(move)), abs(finer.value - point.value)
            allowed_change = _SETTLED_LLF / total + 1e-10 * point.value
            if error <= _SETTLED * largest(1 + abs(theta)) and change <= allowed_change:
                break
        if theta[-1] >= 0:
            return point, error
        mirror = np.append(np.ones(len(theta) - 1), -1.0)
        hessian = dense(point.hessian) * mirror * mirror[:, None]
        return Expansion(theta * mirror, point.value, point.gradient * mirror, hessian), error

    def _climb(
        self, point: Expansion, accuracy: float, least_sd: float = 0.0
    ) -> tuple[Expansion, Floats]:
        """The point at which a Newton step is shorter than `accuracy`, and that step."""
        model, spread = self.model, self.model.link.spread
        of_cuts = [block for block in self.space.blocks if block.kind is not Kind.SD]
        working = WorkingSet(ParameterSpace(of_cuts, model.size))
        for _ in range(_MOST_STEPS):
            sd = abs(point.theta[-1])
            note_progress(f"the standard deviation between clusters is about {sd:.4g}")
            if model.runs_off(point.theta):
                raise InfiniteSpread("The standard deviation of the random intercept is infinite.")
            if sd < least_sd:
                break
            step = feasible_step(working, point)[0].direction
            if (reach := largest(np.abs(step))) <= accuracy * (1 + sd):
                return point, step
            # A large sd is slow to integrate and the likelihood is not concave in it, so go gently.
            excess = max(abs(step[-1]) / (0.3 * spread + 0.6 * sd), reach / (5 * spread + 5 * sd))
            # Near the maximum a gain is smaller than the error of the integrals that measure it.
            noise = self.likelihood.tolerance * len(model.cluster_sizes) / model.sample.total
            lenient = point._replace(value=point.value + noise / 10)
            slope = float(point.gradient @ step)
            trial = backtrack(self.objective, lenient, step, slope, 1 / max(1, excess))
            if trial is None:
                break
            point = trial
        return point, np.zeros(model.size)
