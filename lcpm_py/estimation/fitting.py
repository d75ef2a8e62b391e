"""Fits a design, from start values if the user gives any."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lcpm_py.design.arrays import Floats, Layout
from lcpm_py.design.design import Design
from lcpm_py.design.nonlinear import FunctionEncoding
from lcpm_py.errors import ConvergenceError, InputError, listing, show, warn
from lcpm_py.estimation.cautions import cautions
from lcpm_py.estimation.coordinates import (
    Coordinates,
    LinearCoordinates,
    NamedCoordinates,
    parameter_vector,
)
from lcpm_py.estimation.fitted import Fitted, Settings, Variant
from lcpm_py.limits import require_cells
from lcpm_py.maximum.estimate import Estimate, Uncertified, estimate
from lcpm_py.maximum.meaning import Glossary, where
from lcpm_py.model.base import Model
from lcpm_py.model.nonlinear import Nonlinear
from lcpm_py.solver.closed_form import ClosedForm, theorem_two
from lcpm_py.solver.cvxpy_check import solve_conic
from lcpm_py.solver.driver import pull_inside, solve

_START_TOLERANCE = 1e-5  # so that estimates copied from a printed table can serve as a start


def fit_linear(design: Design, settings: Settings, start: Any) -> Fitted:
    _, model, coordinates = Variant.of(design, settings)
    names, theta = coordinates.names, None
    if start is not None:
        theta = coordinates.to_working(parameter_vector(start, names, "start"))
        theta = _feasible_start(model, theta, Glossary(design, settings.valid_at))
    if settings.solver == "cvxpy":
        # Its answer is good to about 1e-6; the same exact finish makes that a KKT point.
        theta = pull_inside(model, solve_conic(model)[0], margin=1e-7)
    fitted = Fitted(design, settings, named_estimate(model, coordinates, theta), coordinates)
    for message in cautions(fitted):
        warn(message)
    return fitted


def fit_nonlinear(design: Design, settings: Settings, start: Mapping[str, float]) -> Fitted:
    encoding = design.encoding
    assert isinstance(encoding, FunctionEncoding)
    values = parameter_vector(start, pd.Index(encoding.names), "start")
    units = np.where(values == 0, 1.0, np.abs(values))
    model = Nonlinear(design.sample, settings.link, encoding.evaluate, values, units)
    if settings.solver == "cvxpy":
        solve_conic(model)
    _require_valid_predictors(model, design)
    # Good units depend on the parameters, so they are chosen again near the maximum.
    model = model.restarted(model.start())
    model = model.restarted(solve(model))
    coordinates = NamedCoordinates(encoding.names, model.units)
    if model.depends_on_other_rows(model.start()):
        raise InputError(
            "`predictors` gives a row other values when it has other company, as x - x.mean() "
            "does, so predictions would be wrong. Make such a quantity a column, or a constant."
        )
    if (idle := model.idle_directions(model.start())).size:
        raise ConvergenceError(
            f"The data do not determine {listing(coordinates.moved_by(idle))}: some change of them "
            "leaves every predictor as it is. Fix one of them, or give other start values."
        )
    return Fitted(design, settings, named_estimate(model, coordinates), coordinates)


def fit_closed_form(design: Design) -> ClosedForm:
    encoding, sample = design.linear, design.sample
    columns = encoding.blueprint.location.columns(design.frame, design.labels)
    raw = np.array([columns[k] for k in encoding.structure.common], dtype=float)
    raw = np.vstack((np.ones(len(design.frame)), raw.reshape(-1, len(design.frame)))).T
    distinct, pattern = np.unique(raw + 0.0, axis=0, return_inverse=True)
    counts = sparse.coo_array((sample.weight, (pattern.ravel()[design.frame_rows], sample.level)))
    require_cells(len(distinct), sample.n_levels, "The table of counts", "Use `ppm`.")
    names = LinearCoordinates(encoding, design.response, Layout.of(sample)).names
    return theorem_two(distinct[:, 1:], counts.toarray(), names)


def named_estimate(model: Model, coordinates: Coordinates, start: Floats | None = None) -> Estimate:
    """`estimate`, with a failure explained in the user's names."""
    try:
        return estimate(model, start)
    except Uncertified as error:
        message = str(error)
        if error.directions is not None:
            names = coordinates.moved_by(error.directions)
            message += (
                f" The likelihood is flat or still rising along {listing(names)}: the data do not "
                "determine these, or they run off to infinity."
            )
        raise ConvergenceError(
            f"{message} Simplify the model (fewer scale, per-cut or nonlinear terms), centre any "
            "scale covariates, or give other start values."
        ) from error


def _feasible_start(model: Model, theta: Floats, glossary: Glossary) -> Floats:
    remedy = "Correct it, or leave out `start`, which is never needed."
    slack = model.space.slack(theta)
    if slack.min(initial=0) < -_START_TOLERANCE:
        line = next(glossary.describe(model.space, np.array([slack.argmin()]))[0].itertuples())
        raise InputError(
            f"`start` is infeasible: it breaks the constraint '{line.kind}' for {line.cut} by "
            f"{-slack.min():.4g} {where(line)}. {remedy}"
        )
    theta = pull_inside(model, theta, margin=1e-4)
    if model.objective.expand(theta) is None:
        raise InputError(
            "`start` is infeasible: its cuts are out of order, or it gives an observed level no "
            f"probability. {remedy}"
        )
    return theta


def _require_valid_predictors(model: Nonlinear, design: Design) -> None:
    eta = model.predictors(model.start(), model.sample.covariates)
    invalid = model.invalid_rows(eta)
    if not invalid.any() and model.objective.expand(model.start()) is not None:
        return
    row = int(invalid.argmax())
    assert isinstance(design.encoding, FunctionEncoding)
    flipped = design.encoding.flipped
    values = listing(eta[::-1, row].round(4) if flipped else eta[:, row].round(4))
    fault = "are out of order" if np.isfinite(eta[:, row]).all() else "are not finite"
    raise InputError(
        f"The start values give cuts that {fault} or leave a level no probability: in row "
        f"{show(design.labels[design.frame_rows[row]])} the predictors are {values}. Choose "
        f"`start` so that they {'fall' if flipped else 'rise'} strictly from cut to cut"
        f"{'' if flipped else ', or pass at_least=True if they are for P(Y >= level)'}."
    )
