"""The covariance that a specification asks for, and the influence functions behind a sandwich."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, lapack

from lcpm_py.arrays import Floats, Sample, weighted_gram
from lcpm_py.design.survey import Sampling
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.variance.corrections import corrected_scores
from lcpm_py.inference.variance.factored import Covariance, Singularity
from lcpm_py.inference.variance.information import bread
from lcpm_py.inference.variance.satterthwaite import Satterthwaite
from lcpm_py.inference.variance.scores import Scores, row_scores, summing
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.limits import require_cells, require_dense
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import spell
from lcpm_py.model.curvature import dense
from lcpm_py.parallel.cores import blocks

NO_VARIANCE = 1e-11  # A variance this small, relative to the model-based one, is rounding error.
_FEWER_LEVELS = "Group the outcome into fewer levels."
_WHOLE = 1 - 1e-8  # A unit with this share of the squared scores has them all.


def covariance(maximum: Maximum, cov_spec: CovarianceSpec, on_face: bool = False) -> Covariance:
    """The covariance of the estimate. Replicate weights give the linearised one, without refits."""
    if not cov_spec.sandwich:
        return bread(maximum, cov_spec, on_face)
    if on_face and (cov_spec.correction or cov_spec.replicates):
        cause = spell("correction") if cov_spec.correction else "replicate weights"
        raise NotAvailableError(
            f"A covariance on the active face cannot be had with {cause}. Use the default."
        )
    if not cov_spec.correction:
        return replace(_sandwich(maximum, cov_spec, on_face), df=cov_spec.df)
    inverse, of_rows, lone, df = corrected_scores(maximum, cov_spec)
    root, _ = _root(variance_of_influence(of_rows, maximum.model.sample, cov_spec), cov_spec.person)
    singularity = Singularity.of(inverse.root, cov_spec.person, lone)
    return Covariance(inverse.root @ root, inverse.null, singularity=singularity, df=df)


def influence(maximum: Maximum, cov_spec: CovarianceSpec) -> Floats:
    """The change in the working parameters per unit of each row's weight; (parameters, rows)."""
    return influence_on(np.eye(maximum.model.size), maximum, cov_spec)[0]


def influence_on(
    functions: Floats,
    maximum: Maximum,
    cov_spec: CovarianceSpec,
    people: Floats | None = None,
    penalty: Floats | None = None,
) -> tuple[Floats, Satterthwaite | None]:
    """The influence on linear functions (rows) of the parameters, and a correction's df.

    `people` says how many each row stands for, where the sample's weights are not frequencies.
    `penalty` is the part of the maximum's Hessian that is due to a ridge.
    """
    if cov_spec.correction:
        corrected = corrected_scores(maximum, cov_spec, people, penalty)
        return functions @ corrected.bread.root @ corrected.scores, corrected.satterthwaite
    of_rows = Scores.of(maximum, cov_spec.person)
    return of_rows.along(_bread(of_rows, cov_spec).times(functions.T)), None


def joint_covariance(
    functions: Floats, maxima: Sequence[Maximum], cov_spec: CovarianceSpec
) -> Floats:
    """The sandwich of the same functions (rows) in several binary fits to the same rows."""
    sample, sampling = maxima[0].model.sample, cov_spec.sampling
    if cov_spec.correction:
        stacked = np.concatenate([influence_on(functions, one, cov_spec)[0] for one in maxima])
        return variance_of_influence(stacked, sample, cov_spec)
    parts = [Scores.of(one, cov_spec.person) for one in maxima]
    weights = block_diag(*(_bread(part, cov_spec).times(functions.T) for part in parts))
    if sampling is not None:
        totals = [part.totals(sampling.unit, len(sampling.stratum)) for part in parts]
        return _variance_from_units(np.hstack(totals) @ weights, sampling)
    return weights.T @ parts[0].products(others=parts[1:]) @ weights


def scores(maximum: Maximum) -> Floats:
    """The gradient of each row's log-probability; (parameters, rows)."""
    model = maximum.model
    require_cells(len(model.sample), 2 * model.size, "The score of each row", _FEWER_LEVELS)
    return row_scores(maximum, model.sample)


def variance_of_total(values: Floats, sample: Sample, sampling: Sampling | None) -> Floats:
    """The sampling variance of the weighted sum over rows of `values`, shape (values, rows).

    Values are centred first. Replicate weights are applied to the values as they stand.
    """
    mean = (values @ sample.share)[:, None]
    if sampling is None:
        parts = blocks(len(sample))
        return np.sum([weighted_gram(values[:, k] - mean, sample.weight[k]) for k in parts], axis=0)
    return _variance_from_units(_unit_totals(values - mean, sample, sampling), sampling)


def variance_of_influence(values: Floats, sample: Sample, cov_spec: CovarianceSpec) -> Floats:
    """The variance of a total of `influence` values, which any correction has already enlarged."""
    if not cov_spec.correction:
        return variance_of_total(values, sample, cov_spec.sampling)
    if cov_spec.sampling is None:
        return (values * sample.weight) @ values.T
    totals = _unit_totals(values, sample, cov_spec.sampling)
    return totals.T @ totals


def _unit_totals(values: Floats, sample: Sample, sampling: Sampling) -> Floats:
    return summing(sampling.unit, sample.weight, len(sampling.stratum)) @ values.T


def _sandwich(maximum: Maximum, cov_spec: CovarianceSpec, on_face: bool) -> Covariance:
    require_dense(maximum.model.size, "A sandwich covariance", _FEWER_LEVELS)
    of_rows, sampling = Scores.of(maximum, cov_spec.person), cov_spec.sampling
    inverse = _bread(of_rows, cov_spec, on_face, may_be_banded=True)

    def meat(basis: Floats | None) -> Floats:
        if sampling is None:
            return of_rows.products(basis)
        totals = of_rows.totals(sampling.unit, len(sampling.stratum))
        return _variance_from_units(totals if basis is None else totals @ basis, sampling)

    if inverse.banded is not None:
        # With many cuts, eigenvalues cost more than all the rest. Only a singular meat needs them.
        products = meat(None)
        factor, failed = lapack.dpotrf(products, lower=True)
        if not failed and (factor.diagonal() ** 2 > 1e-9 * products.diagonal()).all():
            return Covariance(inverse.times(factor), inverse.null)
        inverse = _bread(of_rows, cov_spec, on_face)
    root, missing = _root(meat(inverse.root), cov_spec.person)
    singularity = None
    if missing.size:
        lone = missing[:, :0]
        if sampling is not None:
            noise = NO_VARIANCE * cov_spec.person
            lone = missing @ _lone_directions(of_rows, inverse.root @ missing, sampling, noise)
        singularity = Singularity.of(inverse.root, cov_spec.person, lone)
    return replace(inverse, root=inverse.root @ root, singularity=singularity)


def _root(meat: Floats, person: float) -> tuple[Floats, Floats]:
    """A square root of a meat whose bread is the identity, and the directions that it lacks."""
    values, vectors = np.linalg.eigh(meat)
    missing = values <= max(NO_VARIANCE * person, 1e-14 * values.max(initial=0))
    return vectors * np.sqrt(np.where(missing, 0, values)), vectors[:, missing]


def _bread(
    scores: Scores, cov_spec: CovarianceSpec, on_face: bool = False, may_be_banded: bool = False
) -> Covariance:
    """The inverse of the information, to which the active constraints add their curvature."""
    hessian = scores.with_curvature(scores.maximum.hessian)
    maximum = replace(scores.maximum, hessian=hessian if may_be_banded else dense(hessian))
    return bread(maximum, cov_spec, on_face)


def _variance_from_units(totals: Floats, sampling: Sampling) -> Floats:
    """The covariance of a grand total, from centred unit totals of the shape (units, values)."""
    if (replicates := sampling.replicates) is not None:
        spread = replicates.spread(replicates.factors @ totals, totals.sum(axis=0))
        return spread.T @ spread
    sizes = sampling.sizes
    means = summing(sampling.stratum, 1 / sizes[sampling.stratum], len(sizes)) @ totals
    factors = (1 - sampling.fraction) * sizes / np.maximum(sizes - 1, 1)
    lonely = sampling.lonely
    if sampling.single_psu == "adjust":
        means[lonely] = totals.mean(axis=0)
    elif sampling.single_psu == "average":
        factors *= len(sizes) / np.count_nonzero(~lonely)
    spread = totals - means[sampling.stratum]
    spread *= np.sqrt(factors)[sampling.stratum, None]
    return spread.T @ spread


def _lone_directions(
    scores: Scores, candidates: Floats, sampling: Sampling, noise: float
) -> Floats:
    """The combinations (columns) of `candidates` that only one cluster or PSU informs.

    The estimate makes that unit's total score zero in such a direction, and no other unit has one.
    So the sandwich sees no variance there. A sum of squared scores below `noise` counts as zero.
    """
    moves = scores.along(candidates) * np.sqrt(scores.maximum.model.sample.weight)
    values, vectors = np.linalg.eigh(moves @ moves.T)
    basis = vectors[:, values > noise] / np.sqrt(values[values > noise])
    moves, unit = basis.T @ moves, sampling.unit
    if sampling.replicates is not None:
        unit = sampling.replicates.implied_units(unit)
    lone = [np.empty((len(moves), 0))]
    for suspect in np.flatnonzero(np.bincount(unit, (moves**2).sum(axis=0)) > _WHOLE):
        of_unit = moves[:, unit == suspect]
        shares, axes = np.linalg.eigh(of_unit @ of_unit.T)
        lone.append(axes[:, shares > _WHOLE])
    return basis @ np.hstack(lone)
