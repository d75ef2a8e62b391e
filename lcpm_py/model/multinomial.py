"""The baseline-category logit. The sample's last level is the reference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcpm_py.arrays import Floats, Mask, weighted_gram
from lcpm_py.model.base import Model
from lcpm_py.model.linear_functions import FunctionBlock, LinearFunctions
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks


@dataclass(frozen=True, eq=False)
class Multinomial(Model):
    """The model log[P(level) / P(reference)] = eta_level, for levels that have no order."""

    family = "multinomial"
    ordered_levels = False
    concave = True

    def likelihood(self, separated: Mask | None) -> Objective:
        ruled_out = np.zeros((self.sample.n_levels, len(self.sample)), dtype=bool)
        if separated is not None:
            signed = self.signed_predictors
            parts = zip(self._pairs, signed.blocks, signed.by_block(separated), strict=True)
            for (_, rival), block, part in parts:
                ruled_out[rival, block.rows] = part
        return _MultinomialLikelihood(self, ruled_out, self.sample.least_weight)

    def start(self) -> Floats:
        totals, offset = self.sample.level_totals, self.sample.covariates.offset
        shift = 0.0 if offset is None else offset @ self.sample.share
        return self.without_slopes(np.log(totals[:-1] / totals[-1]) - shift)

    @cached_property
    def signed_predictors(self) -> LinearFunctions[FunctionBlock]:
        """For each row, the log odds of its observed level against every other."""
        sample = self.sample
        rows = [np.flatnonzero(sample.level == level) for level in range(sample.n_levels)]
        blocks = [
            FunctionBlock.between(self.layout, sample.covariates, observed, rival, rows[observed])
            for observed, rival in self._pairs
        ]
        return LinearFunctions(blocks, self.size)

    def probabilities(self, eta: Floats) -> Floats:
        return np.exp(_log_softmax(with_reference(eta)))

    def probability_slopes(self, eta: Floats, probabilities: Floats, weights: Floats) -> Floats:
        return (probabilities * (weights - (weights * probabilities).sum(axis=0)))[:-1]

    def score_slopes(self, eta: Floats, probabilities: Floats) -> Floats:
        return (self.sample.level == np.arange(len(eta))[:, None]) - probabilities[:-1]

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        levels = range(self.sample.n_levels)
        return [(observed, rival) for observed in levels for rival in levels if rival != observed]


def with_reference(eta: Floats) -> Floats:
    return np.concatenate((eta, np.zeros((1, eta.shape[1]))))


def _log_softmax(eta: Floats) -> Floats:
    shifted = eta - eta.max(axis=0)
    return shifted - np.log(np.exp(shifted).sum(axis=0))


@dataclass(frozen=True, eq=False)
class _MultinomialLikelihood:
    model: Multinomial
    ruled_out: Mask
    least_weight: float

    def expand(self, theta: Floats) -> Expansion | None:
        model, sample, layout = self.model, self.model.sample, self.model.layout
        value, gradient, hessian = 0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        for rows in blocks(len(sample), max(BLOCK_ROWS // layout.n_cuts, 256)):
            covariates, level = sample.covariates.take(rows), sample.level[rows]
            share, by_cut = sample.share[rows], covariates.by_cut
            eta = with_reference(model.predictors(theta, covariates))
            eta[self.ruled_out[:, rows]] = -np.inf
            log_p = _log_softmax(eta)
            value -= float(share @ log_p[level, np.arange(len(level))])
            p = np.exp(log_p[:-1])
            residual = p - (level == np.arange(layout.n_cuts)[:, None])
            gradient += ((residual * share) @ by_cut.T).ravel()
            hessian -= weighted_gram((p[:, None] * by_cut).reshape(len(theta), -1), share)
            for cut in range(layout.n_cuts):
                block = layout.block(cut)
                hessian[block, block] += (by_cut * (p[cut] * share)) @ by_cut.T
        return Expansion(theta, value, gradient, hessian) if np.isfinite(value) else None
