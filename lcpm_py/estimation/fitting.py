"""From model data and settings to a certified maximum, from start values if there are any."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lcpm_py.arrays import Floats, Layout
from lcpm_py.design.groups import patterns
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.nonlinear import FunctionEncoding
from lcpm_py.errors import ConvergenceError, InputError
from lcpm_py.estimation.constraint_labels import ConstraintLabels
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import (
    LinearParameterMap,
    NonlinearParameterMap,
    ParameterMap,
    parameter_vector,
)
from lcpm_py.estimation.random_intercept import random_intercept_model
from lcpm_py.estimation.settings import Settings
from lcpm_py.limits import require_cells
from lcpm_py.maximum.certified import Maximum, Separated, Uncertified, maximise
from lcpm_py.maximum.integrated import InfiniteSpread
from lcpm_py.messages import listing, show, spell
from lcpm_py.model.base import Model
from lcpm_py.model.nonlinear import Nonlinear
from lcpm_py.model.parameter_space import Rules
from lcpm_py.parallel.workers import working_on
from lcpm_py.solver.closed_form import ClosedForm, theorem_two
from lcpm_py.solver.cvxpy_check import solve_conic
from lcpm_py.solver.driver import pull_inside, solve

_START_TOLERANCE = 1e-5  # so that estimates copied from a printed table can serve as a start


def linear_model(data: ModelData, settings: Settings) -> tuple[Model, LinearParameterMap]:
    """The model that the solver sees, and the map from its parameters to the user's."""
    encoding, valid_at = data.linear, settings.valid_at
    rules = Rules(
        observed_only=settings.constraints == "observed",
        valid_at=None if valid_at is None else encoding.covariates(valid_at.frame, valid_at.index),
        origin=encoding.origin() if settings.nonpositive_cuts else None,
    )
    if data.groups is None:
        model, grouping = settings.estimator.build_model(data, settings.link, rules), None
    else:
        model, grouping = random_intercept_model(data, settings, rules), data.groups.name
    return model, LinearParameterMap(encoding, data.response, model.layout, grouping)


def fit_linear(data: ModelData, settings: Settings, start: Any) -> LabelledMaximum:
    model, parameters = linear_model(data, settings)
    theta = None
    if start is not None:
        theta = parameters.to_working(parameter_vector(start, parameters.names, "start"))
        theta = _feasible_start(model, theta, ConstraintLabels(data, settings.valid_at))
    if settings.solver == "cvxpy":
        # Its answer is good to about 1e-6; the same exact finish makes that a KKT point.
        theta = pull_inside(model, solve_conic(model)[0], margin=1e-7)
    with working_on("Fitting", model.sample.covariates.columns.shape):
        maximum = maximise_or_explain(model, parameters, theta)
    return LabelledMaximum(data, settings, maximum, parameters)


def fit_nonlinear(
    data: ModelData, settings: Settings, start: Mapping[str, float]
) -> LabelledMaximum:
    encoding = data.encoding
    assert isinstance(encoding, FunctionEncoding)
    values = parameter_vector(start, pd.Index(encoding.names), "start")
    units = np.where(values == 0, 1.0, np.abs(values))
    model = Nonlinear(data.sample, settings.link, encoding.evaluate, values, units)
    if settings.solver == "cvxpy":
        solve_conic(model)  # It refuses a nonlinear model, and says why.
    _require_valid_predictors(model, data, encoding.flipped)
    # Good units depend on the parameters, so they are chosen again near the maximum.
    model = model.restarted(model.start())
    model = model.restarted(solve(model))
    parameters = NonlinearParameterMap(encoding.names, model.units)
    if model.depends_on_other_rows(model.start()):
        raise InputError(
            "`predictors` must treat each row on its own, but its result for a row depends on the "
            "other rows, as x - x.mean() does. Predictions would be wrong. Make such a quantity a "
            "column, or a constant."
        )
    if (flat := model.unidentified_directions(model.start())).size:
        raise ConvergenceError(
            f"The data do not determine {listing(parameters.moved_by(flat))}: some change of them "
            "leaves every predictor as it is. Fix one of them, or give other start values."
        )
    return LabelledMaximum(data, settings, maximise_or_explain(model, parameters), parameters)


def fit_closed_form(data: ModelData) -> ClosedForm:
    """The closed form of the log-link model, from the raw columns and not the solver's own."""
    encoding, sample, response = data.linear, data.sample, data.response
    terms, roles = encoding.model_terms, encoding.roles
    columns = terms.location.columns(data.frame, data.labels)
    offset = terms.offset_values(data.frame, data.labels)
    raw = [terms.sign * columns[k] for k in (*roles.common, *roles.per_cut)]
    table = np.array([*raw, np.zeros(len(data.frame)) if offset is None else offset]).T + 0.0
    pattern, firsts = patterns(pd.DataFrame(table))
    require_cells(len(firsts), sample.n_levels, "The table of counts", "Merge some levels.")
    counts = sparse.coo_array((sample.weight, (pattern[data.frame_rows], sample.level)))
    return theorem_two(
        patterns=table[firsts, :-1],
        counts=counts.toarray(),
        names=LinearParameterMap(encoding, response, Layout.of(sample)).names,
        n_per_cut=len(roles.per_cut),
        offset=table[firsts, -1],
        levels=response.levels.tolist(),
        event=response.event(),
    )


def maximise_or_explain(
    model: Model, parameters: ParameterMap, start: Floats | None = None, near: bool = False
) -> Maximum:
    """The certified maximum, or an error that names the parameters that prevent one."""
    try:
        return maximise(model, start, near)
    except InfiniteSpread as error:
        raise ConvergenceError(
            f"The estimate of {parameters.names[-1]} is infinite: within a cluster the outcome "
            "hardly varies, or the covariates decide it exactly. Analyse one row for each cluster, "
            f"or leave the random intercept out and pass {spell('cluster')}."
        ) from error
    except Separated as error:
        raise ConvergenceError(
            f"{error} A random intercept cannot be fitted then. The fit without it names the terms "
            "at fault: merge their levels, or drop them."
        ) from error
    except Uncertified as error:
        message = str(error)
        if error.directions is not None:
            names = parameters.moved_by(error.directions)
            message += (
                f" The likelihood is flat or still rising along {listing(names)}: the data do not "
                "determine these, or they run off to infinity."
            )
        raise ConvergenceError(
            f"{message} Simplify the model (fewer scale, per-cut or nonlinear terms), centre any "
            "scale covariates, or give other start values."
        ) from error


def _feasible_start(model: Model, theta: Floats, constraint_labels: ConstraintLabels) -> Floats:
    remedy = f"Correct it, or leave out {spell('start')}, which is never needed."
    if model.n_variances and theta[-1] < 0:
        raise InputError(f"{spell('start')} gives a negative standard deviation. {remedy}")
    if model.space.slack(theta).min(initial=0) < -_START_TOLERANCE:
        breach = constraint_labels.worst_breach(model.space, theta)
        raise InputError(f"{spell('start')} is infeasible: {breach}. {remedy}")
    theta = pull_inside(model, theta, margin=1e-4)
    if model.objective.expand(theta) is None:
        raise InputError(
            f"{spell('start')} is infeasible: its cuts are out of order, or it gives an observed "
            f"level no probability. {remedy}"
        )
    return theta


def _require_valid_predictors(model: Nonlinear, data: ModelData, flipped: bool) -> None:
    eta = model.predictors(model.start(), model.sample.covariates)
    invalid = model.invalid_rows(eta)
    if not invalid.any() and model.objective.expand(model.start()) is not None:
        return
    row = int(invalid.argmax())
    values = listing(eta[::-1, row].round(4) if flipped else eta[:, row].round(4))
    fault = "are out of order" if np.isfinite(eta[:, row]).all() else "are not finite"
    raise InputError(
        f"The start values give cuts that {fault} or leave a level no probability: in row "
        f"{show(data.labels[data.frame_rows[row]])} the predictors are {values}. Choose "
        f"{spell('start')} so that they {'fall' if flipped else 'rise'} strictly from cut to cut"
        f"{'' if flipped else ', or pass at_least=True if they are for P(Y >= level)'}."
    )
