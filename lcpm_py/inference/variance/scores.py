"""Each person's score, computed a block of rows at a time.

On the boundary the scores do not sum to zero, but to the active constraints times their Lagrange
multipliers. That sum is no sampling noise, so it is taken off the scores of the rows held there.

A constraint also holds the estimate in place, which the observed information does not show: only a
person observed at the level that the constraint rules out would add curvature there. So the bread
gets the curvature that half such a person would add, which is 2 multiplier^2. A constraint that
barely binds then changes nothing, and one that binds hard is as good as known.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from lcpm_py.arrays import Covariates, Floats, Ints, Mask, Sample, weighted_gram
from lcpm_py.limits import require_cells
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certified import Maximum
from lcpm_py.model.cumulative import Ordinal
from lcpm_py.model.curvature import MOST_DENSE_CUTS, Hessian, add_block
from lcpm_py.model.parameter_space import Source
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, each, row_threads

Block: TypeAlias = Floats | sparse.csc_array
Output = TypeVar("Output")
_PEOPLE_ADDED = 0.5
_CELLS_AT_ONCE = 400_000  # So many scores stay in the cache.
_BLOCKS_AT_ONCE = 16
_WELL_CONDITIONED = 30  # Up to this condition number, sums of products keep 13 digits.
_REMEDY = "Use fewer terms, or group the outcome into fewer levels."


class ConstraintTerms(NamedTuple):
    """The active constraints' part in the scores and in the curvature."""

    support: Ints  # the parameters that the constraints involve
    curvature: Floats  # on those, per unit of weight
    of_rows: sparse.csc_array  # (parameters, rows): the part of each person's score
    is_held: Mask  # the few rows that have such a part, as slicing `of_rows` is slow


def _constraint_terms(maximum: Maximum, person: float) -> ConstraintTerms | None:
    """The active constraints' terms, or None if none binds."""
    if not maximum.multipliers.any():
        return None
    space, sample = maximum.space, maximum.model.sample
    normals, row = space.rows(maximum.active, space.support), np.full(len(maximum.active), -1)
    for block, place, within in space.locate(maximum.active):
        if block.source is Source.DATA:
            row[place] = within if block.rows is None else block.rows[within]
    in_data = row >= 0
    weight = np.where(in_data, sample.weight[row], person) / sample.total
    # Rows that hold the same face share its load by least squares, so equal rows share it equally.
    solved = normals @ np.linalg.pinv((normals.T * weight) @ normals, 1e-12, hermitian=True)
    load = solved @ (maximum.multipliers @ normals)
    leverage = (solved * normals).sum(axis=1)
    stiffness = weight * load**2 / leverage * sample.total / (_PEOPLE_ADDED * person)
    parts = sparse.coo_array(normals[in_data] * load[in_data, None])
    of_rows = sparse.csc_array(
        (parts.data, (space.support[parts.col], row[in_data][parts.row])),
        (maximum.model.size, len(sample)),
    )
    curvature = (normals.T * stiffness) @ normals
    return ConstraintTerms(space.support, curvature, of_rows, np.diff(of_rows.indptr) > 0)


@dataclass(frozen=True, eq=False)
class Scores:
    """Each person's score vector. The part of any `constraints` is subtracted.

    With many cuts, the scores of a block of rows are held as a sparse matrix. Modified Poisson's
    are not sparse, so its blocks hold a few sparse terms, from which `_from_terms` makes them.
    """

    maximum: Maximum
    constraints: ConstraintTerms | None = None

    @classmethod
    def of(cls, maximum: Maximum, person: float) -> Self:
        """The scores under the active constraints. `person` is one person's weight."""
        return cls(maximum, _constraint_terms(maximum, person))

    def with_curvature(self, information: Hessian) -> Hessian:
        """An information per unit of weight, plus the curvature that the constraints add."""
        if self.constraints is None:
            return information
        return add_block(information, self.constraints.support, self.constraints.curvature)

    def along(self, directions: Floats) -> Floats:
        """The derivative along each direction (column); shape (directions, rows)."""
        require_cells(len(self._sample), directions.shape[1], "The influence of each row", _REMEDY)
        if self._in_terms:
            directions = self._from_terms(np.eye(len(directions) + 1)).T @ directions
        values = np.empty((directions.shape[1], len(self._sample)))
        for rows, part in self._over_blocks(lambda rows, block: (rows, directions.T @ block)):
            values[:, rows] = part
        return values

    def products(self, basis: Floats | None = None, others: Sequence["Scores"] = ()) -> Floats:
        """The sum over people of the centred scores' outer products, along `basis` if given.

        The scores of `others`, which are binary fits to the same rows, are stacked under these.
        """
        sample = self._sample
        by_row = basis is not None and not self._changes_basis_of_sums(basis)

        def of_dense(rows: slice, block: Block) -> Floats:
            if others:
                block = np.vstack([block, *(other._block(rows) for other in others)])
            if basis is not None and by_row:
                block = basis.T @ block
            weight = sample.weight[rows]
            return np.column_stack((weighted_gram(block, weight), block @ weight))

        def of_sparse(rows: slice, block: Block) -> sparse.csr_array:
            weighted = block * sample.weight[rows]
            return sparse.hstack((weighted @ block.T, weighted.sum(axis=1)[:, None]), "csr")

        if self._is_sparse:
            sums = self._from_terms(reduce(add, self._over_blocks(of_sparse)).toarray())
            products, total = self._from_terms(sums[:, :-1].T), sums[:, -1]
        else:
            sums = reduce(add, self._over_blocks(of_dense, 1 + len(others)))
            products, total = sums[:, :-1], sums[:, -1]
        if basis is not None and not by_row:
            products, total = basis.T @ products @ basis, total @ basis
        return products - np.outer(total, total / sample.total)

    def totals(self, unit: Ints, n_units: int) -> Floats:
        """The weighted totals of the centred scores in each unit; shape (units, parameters)."""
        sample, size = self._sample, self.maximum.model.size
        require_cells(n_units, size, "A sandwich covariance", _REMEDY)
        totals = np.zeros((n_units, size + self._in_terms))

        def by_unit(rows: slice, block: Block) -> tuple[Ints, Floats]:
            present, group = np.unique(unit[rows], return_inverse=True)
            sums = summing(group, sample.weight[rows], len(present)) @ block.T
            return present, sums.toarray() if sparse.issparse(sums) else sums

        for present, sums in self._over_blocks(by_unit):
            totals[present] += sums
        totals = self._from_terms(totals.T).T
        totals -= np.outer(np.bincount(unit, sample.share, n_units), totals.sum(axis=0))
        return totals

    def _block(self, rows: slice) -> Block:
        """The scores of some rows; shape (parameters, rows)."""
        sample = self._sample
        covariates, level = sample.covariates.take(rows), sample.level[rows]
        if self._is_sparse:
            block = self._sparse_block(covariates, level)
        else:
            part = Sample(covariates, level, sample.weight[rows], sample.n_levels)
            block = row_scores(self.maximum, part)
        if self.constraints is None or not self.constraints.is_held[rows].any():
            return block
        held = self.constraints.of_rows[:, rows]
        return block - (held if self._is_sparse else held.toarray())

    @property
    def _sample(self) -> Sample:
        return self.maximum.model.sample

    @cached_property
    def _is_sparse(self) -> bool:
        model = self.maximum.model
        if not model.has_linear_scores or self.maximum.limit is not None:
            return False
        layout = model.layout
        return layout.n_by_cut == 1 and layout.n_cuts > MOST_DENSE_CUTS

    def _changes_basis_of_sums(self, basis: Floats) -> bool:
        """Whether to change the basis once, after summing, and not in every row's scores.

        That is cheaper, but multiplies the rounding error by the squared condition number. A basis
        is empty, and has no such number, when no parameter is determined.
        """
        if self._is_sparse or not basis.size:
            return True
        return len(self._sample) > BLOCK_ROWS and np.linalg.cond(basis) <= _WELL_CONDITIONED

    @property
    def _in_terms(self) -> bool:
        return self._is_sparse and self.maximum.model.stacks_binary_events

    def _sparse_block(self, covariates: Covariates, level: Ints) -> sparse.csc_array:
        model = self.maximum.model
        assert isinstance(model, Ordinal)
        slopes, _, table = model.layout.unpack(self.maximum.theta)
        cuts, shared = table[:, 0], covariates.shared_predictor(slopes)
        if self._in_terms:
            top = np.exp(shared + cuts[-1])
            by_shared = len(cuts) - level - top * np.exp(cuts - cuts[-1]).sum()
            places, values = (level, np.full_like(level, len(cuts))), (level < len(cuts), top)
        else:
            ends = np.concatenate(([-np.inf], cuts, [np.inf]))
            upper, lower = model.link.interval(ends[level + 1] + shared, ends[level] + shared)[1:3]
            # The derivative by an infinite end is zero, so any cut can take its place.
            places = np.maximum(level - 1, 0), np.minimum(level, len(cuts) - 1)
            by_shared, values = upper + lower, (lower, upper)
        count = len(slopes)
        entries = np.vstack((covariates.common * by_shared, *values))
        at = np.vstack((np.arange(count)[:, None] + 0 * level, count + np.array(places)))
        return sparse.csc_array(
            (entries.T.ravel(), at.T.ravel(), len(entries) * np.arange(len(level) + 1)),
            (model.size + self._in_terms, len(level)),
        )

    def _from_terms(self, terms: Floats) -> Floats:
        """Modified Poisson's scores from their sparse terms; other scores are left as they are.

        The terms are the slopes' scores, an indicator of each level, and the last cut's risk.
        """
        if not self._in_terms:
            return terms
        layout = self.maximum.model.layout
        cuts, count = self.maximum.theta[layout.n_shared :], layout.n_shared
        residuals = terms[count:-1].cumsum(axis=0)
        residuals -= np.outer(np.exp(cuts - cuts[-1]), terms[-1])
        return np.concatenate((terms[:count], residuals))

    def _over_blocks(
        self, work: Callable[[slice, Block], Output], n_fits: int = 1
    ) -> Iterator[Output]:
        """The result of `work` on each block in order, a few at a time to save memory."""
        n_rows = len(self._sample)
        width = n_fits * max(self.maximum.model.size, self._sample.n_levels)
        size = BLOCK_ROWS if self._is_sparse else max(_CELLS_AT_ONCE // width, width)
        parts = blocks(n_rows, min(size, BLOCK_ROWS))
        for some in blocks(len(parts), _BLOCKS_AT_ONCE):
            with row_threads(n_rows > BLOCK_ROWS):
                results = each(lambda rows: work(rows, self._block(rows)), parts[some])
            yield from results


def row_scores(maximum: Maximum, sample: Sample) -> Floats:
    """The gradient of each row's log-probability; shape (parameters, rows)."""
    model, covariates = maximum.model.on(sample), sample.covariates
    eta = probabilities = fitted_values.predictors(maximum, covariates)
    if not model.ordered_levels:  # Only the multinomial model's scores use the probabilities.
        probabilities = fitted_values.probabilities(maximum, covariates, eta)
    return model.pull_back(maximum.theta, covariates, model.score_slopes(eta, probabilities))


def summing(group: Ints, weights: Floats, n_groups: int) -> sparse.csc_array:
    """The matrix that takes weighted sums of rows within groups."""
    return sparse.csc_array((weights, group, np.arange(len(group) + 1)), (n_groups, len(group)))
