"""Random problems through the public interface, against NumPy, SciPy and cvxpy."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import lcpm_py as lp
from validation import conic, optimality
from validation.checks import Check, at_most, equal, reported
from validation.effort import Effort, generator
from validation.problems import Array, Problem, random_problem

_STREAM = 1
# Log-likelihoods are per unit of weight; parameters are in units of the predictors they move.
LIMITS = {
    "constraint violation": 1e-10,
    "llf against its recomputed value": 1e-10,
    "KKT residual": 1e-8,
    "error in the range of a parameter": 1e-6,
    "log-likelihood below cvxpy's feasible point": 1e-10,
}
_ESTIMATES = "distance from cvxpy's estimates"
_AGREE = 1e-3  # cvxpy's value is good to about 1e-8, so its point to little more than the root
_SHORT = 1e-5  # of an infinite limit, which cvxpy can only approach


class Audit(NamedTuple):
    model: str
    status: str
    conic_status: str
    measures: dict[str, float]
    faults: list[str]


def run(effort: Effort) -> Iterator[Check]:
    audits = effort.map(audit_number, range(150 if effort.quick else 10_000))
    yield reported("problems", f"{len(audits):,}")
    for title, field in (("model", "model"), ("status", "status"), ("cvxpy", "conic_status")):
        for value, count in sorted(Counter(getattr(a, field) for a in audits).items()):
            yield reported(f"{title}: {value}", f"{count:,}")
    for name, limit in LIMITS.items():
        yield at_most(f"largest {name}", limit, np.max([a.measures.get(name, 0) for a in audits]))
    distances = np.array([a.measures[_ESTIMATES] for a in audits if _ESTIMATES in a.measures])
    yield reported("fits compared in their unique, finite estimates", f"{len(distances):,}")
    yield at_most(f"median {_ESTIMATES}", _AGREE, np.median(distances))
    yield reported(f"further than {_AGREE:g}", int((distances > _AGREE).sum()))
    yield reported(f"largest {_ESTIMATES}", f"{distances.max():.1e}")
    wrong = {number: a.faults for number, a in enumerate(audits) if a.faults}
    for number in list(wrong)[:20]:
        yield equal(f"problem {number}", "no fault", "; ".join(wrong[number]))
    yield equal("wrong or uncertified fits", 0, len(wrong))


def numbered_problem(number: int) -> Problem:
    return random_problem(generator(_STREAM, number))


def audit_number(number: int) -> Audit:
    problem = numbered_problem(number)
    try:
        fit = problem.fit()
    except (lp.LcpmError, RuntimeWarning) as error:
        return Audit(problem.model, "raised", "not tried", {}, [repr(error)])
    return audit(problem, fit)


def audit(problem: Problem, fit: lp.Result) -> Audit:
    infinite = fit.status == "infinite"
    measures = _measure_limit(problem, fit) if infinite else _measure_point(problem, fit)
    conic_status, theirs = conic.solve(problem)
    faults = [] if fit.certificate.holds else ["uncertified"]
    if theirs is not None:
        # Made feasible, cvxpy's point is a true lower bound, however inaccurate it is.
        excess = (problem.loglik(problem.made_feasible(theirs)) - fit.llf) / problem.weight.sum()
        measures["log-likelihood below cvxpy's feasible point"] = excess
        if conic_status == "optimal":
            measures[_ESTIMATES] = _distance(problem, fit, theirs)
            if not (measures[_ESTIMATES] <= _AGREE or excess < 0):
                faults.append("cvxpy has other estimates that fit as well")
        if (
            conic_status == "optimal"
            and infinite
            and not (excess > -_SHORT or _reached(problem, fit))
        ):
            faults.append("the limit is above what cvxpy approaches")
    if (status := _status(problem, fit)) != fit.status:
        faults.append(f"status {fit.status}, not {status}")
    elif infinite and not _diverges_rightly(problem, fit.params.to_numpy()):
        faults.append("the wrong parameters diverge")
    faults += [
        f"{name} {measures[name]:.1e}"
        for name, limit in LIMITS.items()
        if not measures.get(name, 0) <= limit
    ]
    return Audit(problem.model, str(fit.status), conic_status, measures, faults)


def _measure_point(problem: Problem, fit: lp.Result) -> dict[str, float]:
    params = fit.params.to_numpy()
    claimed = fit.ranges.reindex(fit.params.index).to_numpy()
    claimed = np.where(np.isnan(claimed), params[:, None], claimed)
    ranges = optimality.maximising_ranges(problem, params)
    errors = np.subtract(claimed, ranges, out=np.zeros_like(ranges), where=claimed != ranges)
    return {
        "constraint violation": problem.violation(params),
        "llf against its recomputed value": _llf_error(problem, fit, problem.loglik(params)),
        "KKT residual": optimality.kkt_residual(problem, params),
        "error in the range of a parameter": np.abs(errors.T * problem.units).max(),
    }


def _measure_limit(problem: Problem, fit: lp.Result) -> dict[str, float]:
    """Infinite parameters do not determine the limit, so its fitted probabilities are used."""
    probabilities = fit.predict()[list(range(problem.n_cuts + 1))].to_numpy()
    own = probabilities[np.arange(len(problem.level)), problem.level]
    # The limit can leave the probability of a level other than the row's own undetermined.
    bounded = probabilities[~np.isnan(probabilities)] if problem.constraints == "all" else own
    return {
        "constraint violation": np.abs(bounded - bounded.clip(0, 1)).max(),
        "llf against its recomputed value": _llf_error(problem, fit, problem.weight @ np.log(own)),
    }


def _llf_error(problem: Problem, fit: lp.Result, loglik: float) -> float:
    return abs(fit.llf - loglik) / problem.weight.sum()


def _distance(problem: Problem, fit: lp.Result, theirs: Array) -> float:
    determined = np.isfinite(fit.params.to_numpy()) & ~fit.params.index.isin(fit.ranges.index)
    ours, theirs = (
        (point * problem.units)[determined] for point in (fit.params.to_numpy(), theirs)
    )
    return float((np.abs(ours - theirs) / (1 + np.abs(ours))).max(initial=0))


def _reached(problem: Problem, fit: lp.Result) -> bool:
    """Whether a finite point comes close to the limit, when cvxpy is told what diverges."""
    ray = optimality.escaping_ray(problem)
    theirs = conic.solve(problem, steps=problem.steps[:, :-1] @ ray > -0.5)[1]
    if theirs is None:
        return False
    far = problem.made_feasible(theirs + 40 * ray)
    return _llf_error(problem, fit, problem.loglik(far)) < _SHORT


def _diverges_rightly(problem: Problem, params: Array) -> bool:
    claimed = np.where(np.isfinite(params), 0.0, params)
    return np.array_equal(claimed, optimality.fates(problem), equal_nan=True)


def _status(problem: Problem, fit: lp.Result) -> str:
    """The status that the problem should have. The ranges are checked on their own."""
    if optimality.is_infinite(problem):
        return "infinite"
    if fit.status == "infinite":
        return "finite"
    if len(fit.ranges):
        return "non-unique"
    touches = problem.violation(fit.params.to_numpy()) >= -LIMITS["constraint violation"]
    return "boundary" if touches else "interior"
