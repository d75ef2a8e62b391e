"""Brant's tests: a separate binary fit at each cut, and the joint covariance of their slopes."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from lcpm_py.arrays import Floats, Ints, Sample
from lcpm_py.errors import ConvergenceError, NotAvailableError
from lcpm_py.inference.hypotheses.proportionality.size import remedy
from lcpm_py.inference.hypotheses.record import quadratic_form
from lcpm_py.inference.variance.information import bread
from lcpm_py.inference.variance.sandwich import covariance, joint_covariance
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.limits import require_cells, require_dense
from lcpm_py.maximum.certified import Maximum, Status, maximise
from lcpm_py.messages import spell
from lcpm_py.model.cumulative import Ordinal
from lcpm_py.parallel.cores import BLOCK_ROWS, row_threads


@dataclass(frozen=True, eq=False)
class BinaryFits:
    """A separate binary fit at each cut, with the joint covariance of the slopes."""

    cuts: list[int]  # those that could be estimated
    fits: list[Maximum]
    slopes: Floats  # (cuts, columns)
    covariance: Floats  # (cuts, columns, cuts, columns)
    to_slopes: Floats  # takes a fit's working parameters to its slopes
    forced_sandwich: bool  # whether a sandwich is used because a fit lies on the boundary
    cov_spec: CovarianceSpec

    def omnibus(self, columns: Ints) -> tuple[float, int]:
        """The Wald statistic, and its df, for slopes that are the same at every cut."""
        slopes, joint = self._of(columns)
        against_first = np.column_stack((np.ones(len(slopes) - 1), -np.eye(len(slopes) - 1)))
        contrast = np.kron(against_first, np.eye(len(columns)))
        differences, variance = contrast @ slopes.ravel(), contrast @ joint @ contrast.T
        return quadratic_form(differences, variance, remedy(self.cov_spec)), len(contrast)

    def directional(self, columns: Ints) -> tuple[float, int]:
        """Generalised least squares for slopes that are one vector times a factor for each cut."""
        slopes, joint = self._of(columns)
        n_cuts, count = slopes.shape
        quadratic_form(slopes.ravel(), joint, remedy(self.cov_spec))  # It refuses a singular one.
        stretch = np.eye(n_cuts)[:, None, 1:] * slopes[:, :, None]
        design = np.hstack((np.tile(np.eye(count), (n_cuts, 1)), stretch.reshape(-1, n_cuts - 1)))
        factor = np.linalg.cholesky(joint)
        # What the stretch columns explain beyond the common ones is their Wald statistic.
        basis = np.linalg.qr(np.linalg.solve(factor, design))[0]
        explained = np.linalg.solve(factor, slopes.ravel()) @ basis[:, count:]
        return float(explained @ explained), n_cuts - 1

    def weakest_signal(self, columns: Ints) -> float:
        """The least Wald statistic that the pooled slopes would have at any one cut."""
        slopes, joint = self._of(columns)
        common = np.tile(np.eye(len(columns)), (len(slopes), 1))
        weighted = np.linalg.solve(joint, common).T
        pooled = np.linalg.solve(weighted @ common, weighted @ slopes.ravel())
        by_cut = np.einsum("jkjl->jkl", joint.reshape(slopes.shape * 2))
        return float((np.linalg.solve(by_cut, pooled) @ pooled).min())

    def degrees_of_freedom(self) -> Floats | float | None:
        """The degrees of freedom of each slope's t interval."""
        if not self.cov_spec.correction:
            return self.cov_spec.df
        covariances = (covariance(fit, self.cov_spec) for fit in self.fits)
        return np.array([one.degrees_of_freedom(self.to_slopes) for one in covariances])

    def conditional_errors(self) -> Floats:
        """Each slope's standard error given its slopes at the other cuts; (cuts, columns)."""
        by_column = np.einsum("jklk->kjl", self.covariance)
        precision = np.einsum("kjj->jk", np.linalg.inv(by_column))
        return 1 / np.sqrt(np.where(precision > 0, precision, np.nan))

    def _of(self, columns: Ints) -> tuple[Floats, Floats]:
        """The slopes of some columns, and their covariance as a square matrix."""
        slopes, joint = self.slopes[:, columns], self.covariance[:, columns][..., columns]
        return slopes, joint.reshape(slopes.size, slopes.size)


def binary_fits(
    model: Ordinal, to_slopes: Floats, cov_spec: CovarianceSpec, at_last_cut: Floats | None
) -> BinaryFits:
    """A separate binary fit at each cut. `to_slopes` turns its parameters into slopes.

    `at_last_cut` holds the parameters of the last of those fits, if they are known.
    """
    if model.layout.n_scale:
        raise NotAvailableError(
            "Brant's tests are for models without scale terms. Use "
            f"{spell('method', 'score', flag='test')}."
        )
    size, fewer = model.layout.n_cuts * to_slopes.shape[1], "Group the outcome into fewer levels."
    require_dense(size, "Brant's test", fewer)
    require_cells(len(model.sample), size, "Brant's test", fewer)
    with row_threads(len(model.sample) > BLOCK_ROWS):
        starts = [*[None] * (model.layout.n_cuts - 1), at_last_cut]
        fit_at = {cut: _binary_fit(model, cut, start) for cut, start in enumerate(starts)}
    cuts, fits = [c for c, fit in fit_at.items() if fit], [fit for fit in fit_at.values() if fit]
    if len(fits) < 2:
        raise NotAvailableError(
            f"Only {len(fits)} of the {len(fit_at)} cuts has a finite, unique binary fit with "
            f"standard errors, and Brant's tests need two. {remedy(cov_spec)}"
        )
    # A fitted probability of one has no binomial variance for the model-based formula to use.
    forced = not cov_spec.sandwich and any(len(fit.active) for fit in fits)
    if cov_spec.sandwich or forced:
        joint = joint_covariance(to_slopes, fits, cov_spec)
    else:
        joint = _model_based(model, fits, to_slopes)
    slopes = np.array([to_slopes @ fit.theta for fit in fits])
    joint = joint.reshape(*slopes.shape, *slopes.shape)
    if cov_spec.sampling is not None:
        # A sandwich cannot see the variance of a slope that rests on a single cluster or PSU.
        unknown = np.array([covariance(fit, cov_spec).unknown(to_slopes) for fit in fits])
        joint[unknown], joint[..., unknown] = np.nan, np.nan
    return BinaryFits(cuts, fits, slopes, joint, to_slopes, forced, cov_spec)


def _binary_fit(model: Ordinal, cut: int, start: Floats | None) -> Maximum | None:
    sample = model.sample
    split = Sample(sample.covariates, (sample.level > cut).astype(np.intp), sample.weight, 2)
    try:
        fit = maximise(model.on(split), start, near=start is not None)
    except ConvergenceError:
        return None
    unique = fit.status in (Status.INTERIOR, Status.BOUNDARY)
    if not unique or bread(fit, CovarianceSpec()).null.size:
        return None
    return replace(fit, model=model.on(split))  # This lets go of the likelihood's copy of the rows.


def _model_based(model: Ordinal, fits: list[Maximum], to_slopes: Floats) -> Floats:
    """The slopes' covariance, as Y <= j and Y <= l, j <= l, have the covariance F_j (1 - F_l)."""
    sample, columns = model.sample, model.sample.covariates.columns
    eta = np.concatenate([fit.model.predictors(fit.theta, sample.covariates) for fit in fits])
    with np.errstate(all="ignore"):
        by_below, by_above = model.link.log_cdf(eta)[1], -model.link.log_sf(eta)[1]

    def crossed(low: int, high: int) -> Floats:
        return (columns * (sample.weight * by_above[low] * by_below[high])) @ columns.T

    leverage = [np.linalg.solve(crossed(j, j), to_slopes.T).T for j in range(len(fits))]
    joint = np.zeros((len(fits), len(to_slopes)) * 2)
    for low, high in combinations_with_replacement(range(len(fits)), 2):
        block = leverage[low] @ crossed(low, high) @ leverage[high].T
        joint[low, :, high], joint[high, :, low] = block, block.T
    return joint
