"""The design-based Brant tests of a post on the proportional odds model, on `apisrs`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import lcpm_py as lp
from validation.checks import Check, as_printed, close, explained
from validation.effort import Effort
from validation.problems import Array

_SCHOOLS = Path(__file__).resolve().parents[1] / "tests" / "reference" / "apisrs.csv"
_LEVELS = ["1-25", "26-50", "51-75", "76-100"]
_N_SLOPES, _N_CUTS = 4, 3
_GLM_TOLERANCE = 1e-8  # R's default, on the relative change in the deviance


def run(effort: Effort) -> Iterator[Check]:
    schools = pd.read_csv(_SCHOOLS)
    design = lp.SurveyDesign(weights="pw")
    fit = lp.clm("mealcat ~ avg_ed + mobility + stype", schools, order=_LEVELS, design=design)
    omnibus = fit.proportionality_test("brant").statistic
    directional = fit.proportionality_test("brant-directional").statistic
    converged, as_in_r = _binary_fits(schools, 0.0), _binary_fits(schools, _GLM_TOLERANCE)
    yield from explained(
        [as_printed("omnibus statistic", "7.400618", omnibus)],
        "R's glm stops early, and its covariance uses the weights of the step before.",
        [
            as_printed("in NumPy, stopping as glm does", "7.400618", _omnibus(*as_in_r)),
            close("in NumPy, converged, against ours", _omnibus(*converged), omnibus, 1e-8),
        ],
    )
    shifted, aligned = _directional(*as_in_r, _N_SLOPES - 1), _directional(*converged, _N_SLOPES)
    yield from explained(
        [as_printed("directional statistic", "3.323459", directional)],
        "The post's design matrix starts the block of cut k at row (P-1)*k instead of P*k.",
        [
            as_printed("in NumPy, blocks at (P-1)*k", "3.323459", shifted),
            close("in NumPy, blocks at P*k, against ours", aligned, directional, 1e-8),
        ],
    )


def _binary_fits(schools: pd.DataFrame, tolerance: float) -> tuple[Array, Array]:
    """The slopes, cut by cut, and their covariance. The sampling weights are all equal."""
    used = schools.dropna(subset=["mealcat", "avg_ed", "mobility", "stype"])
    columns = (used["avg_ed"], used["mobility"], used["stype"] == "H", used["stype"] == "M")
    x = np.column_stack((np.ones(len(used)), *columns))
    level = used["mealcat"].map(_LEVELS.index).to_numpy()
    fits = [_logistic(x, (level > cut).astype(float), tolerance) for cut in range(_N_CUTS)]
    # Incomplete rows stay in the design, with no influence.
    influence = np.zeros((len(schools), _N_CUTS * _N_SLOPES))
    influence[: len(used)] = np.hstack([rows[:, 1:] for _, rows in fits])
    return np.concatenate([beta[1:] for beta, _ in fits]), len(schools) * np.cov(influence.T)


def _logistic(x: Array, y: Array, tolerance: float) -> tuple[Array, Array]:
    """Coefficients and each row's influence, by iteratively reweighted least squares."""
    risk, deviance = (y + 0.5) / 2, np.inf
    for _ in range(25):
        weight = risk * (1 - risk)
        bread = np.linalg.inv(x.T * weight @ x)
        beta = bread @ x.T @ (weight * special.logit(risk) + y - risk)
        risk = special.expit(x @ beta)
        previous, deviance = deviance, -2 * np.log(np.where(y, risk, 1 - risk)).sum()
        if abs(deviance - previous) < tolerance * (deviance + 0.1):
            break
    return beta, x @ bread * (weight * (y - risk) / (risk * (1 - risk)))[:, None]


def _omnibus(slopes: Array, covariance: Array) -> float:
    contrast = np.kron(np.diff(np.eye(_N_CUTS), axis=0), np.eye(_N_SLOPES))
    return _wald(contrast @ slopes, contrast @ covariance @ contrast.T)


def _directional(slopes: Array, covariance: Array, stride: int) -> float:
    stretch = np.zeros((len(slopes), _N_CUTS - 1))
    for cut, own in enumerate(slopes.reshape(_N_CUTS, _N_SLOPES)[1:], 1):
        stretch[stride * cut : stride * cut + _N_SLOPES, cut - 1] = own
    design = np.hstack((np.tile(np.eye(_N_SLOPES), (_N_CUTS, 1)), stretch))
    weighted = np.linalg.solve(covariance, design).T
    variance = np.linalg.inv(weighted @ design)
    return _wald((variance @ weighted @ slopes)[_N_SLOPES:], variance[_N_SLOPES:, _N_SLOPES:])


def _wald(values: Array, covariance: Array) -> float:
    return float(values @ np.linalg.solve(covariance, values))
