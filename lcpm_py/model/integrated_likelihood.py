"""The likelihood of a cumulative link model, with each cluster's normal intercept integrated out.

The intercept is sd * z for a standard normal z, and sd is the last parameter. Given z, sd is one
more slope, whose covariate is z. The derivatives of the integral are moments over each cluster's
posterior for z (Louis 1982, Journal of the Royal Statistical Society B 44, 226-233): the gradient
is the mean score, and the Hessian is the mean Hessian plus the variance of the score.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lcpm_py.arrays import Floats, Ints, Layout, Mask, Sample
from lcpm_py.limits import require_cells
from lcpm_py.model.cumulative_likelihood import (
    LevelSums,
    Rows,
    location_sums,
    padded_cuts,
    row_ends,
)
from lcpm_py.model.curvature import dense
from lcpm_py.model.links import Link
from lcpm_py.model.objective import Expansion
from lcpm_py.model.quadrature import RULES, Modes, Rule, find_modes
from lcpm_py.parallel.cores import blocks, streamed

_BLOCK_ROWS = 4_096  # with more, the arrays over rows and nodes leave the cache
_CELLS_AT_ONCE = 8_192  # rows times nodes in one call of the link, whose temporaries then stay too
_MOST_SCORES = 200_000  # clusters times parameters in one block
TOLERANCE = 1e-6  # the mean relative error of a block's integrals, as the rule estimates it


class Posterior(NamedTuple):
    """The normal approximation to the posterior of each cluster's z."""

    mode: Floats
    sd: Floats
    jacobian: Floats  # (clusters, parameters): the derivatives of the mode


class IntegratedLikelihood:
    """The objective of a random-intercept model.

    Every evaluation raises its number of nodes until the integrals are within `tolerance`, so the
    solver and the profiles can treat the objective as exact wherever they go. `separated` is as for
    `CumulativeLikelihood`.
    """

    def __init__(
        self, sample: Sample, link: Link, tolerance: float, separated: Mask | None = None
    ) -> None:
        assert sample.cluster is not None
        self.total, self.tolerance = sample.total, tolerance
        self.least_weight = sample.least_weight
        order = sample.cluster.argsort(kind="stable")
        firsts = np.flatnonzero(np.diff(sample.cluster[order], prepend=-1))
        most_clusters = max(_MOST_SCORES // Layout.of(sample).size, 1)
        batch = firsts // _BLOCK_ROWS + np.arange(len(firsts)) // most_clusters
        edges = firsts[1:][np.diff(batch) != 0]
        self._blocks = []
        for rows in np.split(order, edges):
            infinite = None if separated is None else separated[:, rows]
            self._blocks.append(_Clusters(sample.take(rows, sample.weight[rows]), link, infinite))

    @property
    def finest_rule(self) -> Rule:
        """The rule with the most nodes that the latest evaluation used."""
        return RULES[max(block.rule for block in self._blocks)]

    def expand(self, theta: Floats) -> Expansion | None:
        return self._summed(theta, self.tolerance)

    def expand_finer(self, theta: Floats) -> Expansion | None:
        """The same with half as many nodes again as the latest evaluation, to measure its error."""
        return self._summed(theta, None)

    def posterior(self, theta: Floats) -> Posterior:
        """The posterior of every cluster, in the order of their numbers."""
        parts = streamed(lambda block: block.posterior(theta), self._blocks)
        return Posterior(*map(np.concatenate, zip(*parts, strict=True)))

    def _summed(self, theta: Floats, tolerance: float | None) -> Expansion | None:
        loglik, gradient, hessian = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for part in streamed(lambda block: block.loglik(theta, tolerance), self._blocks):
            if part is None:
                return None
            loglik += part.value
            gradient += part.gradient
            hessian += dense(part.hessian)
        if not np.isfinite(hessian).all():
            return None
        per_weight = -1 / self.total
        symmetric = (hessian + hessian.T) / 2
        return Expansion(theta, loglik * per_weight, gradient * per_weight, symmetric * per_weight)


class _Clusters:
    """Some whole clusters, with their rows in order. Arrays over nodes are (rows, nodes)."""

    def __init__(self, sample: Sample, link: Link, separated: Mask | None) -> None:
        assert sample.cluster is not None
        self.link, self.layout = link, Layout.of(sample)
        self.rows = Rows(sample.covariates, sample.level, sample.weight, separated)
        self.weight = None if (sample.weight == 1).all() else sample.weight[:, None]
        begins = np.diff(sample.cluster, prepend=-1) != 0
        self.cluster, firsts = begins.cumsum() - 1, np.flatnonzero(begins)
        self.n_clusters = len(firsts)
        self.by_cluster = _cluster_sums(np.ones((1, len(sample))), firsts)
        self.by_slope = _cluster_sums(sample.covariates.common, firsts)
        self.by_cut = _cut_sums(sample, self.cluster, self.n_clusters)
        self.rule, self._rule_at = 0, 0.0  # the latest rule's place in RULES, and the sd it was for
        self._modes: Floats = np.zeros((self.n_clusters, 1))  # the latest, where a search starts

    @np.errstate(all="ignore")
    def loglik(self, theta: Floats, tolerance: float | None) -> Expansion | None:
        """The log-likelihood and its derivatives, by the coarsest rule that is within `tolerance`.

        Without a tolerance the rule is the one after the latest.
        """
        ends, sd = self._ends(theta), float(theta[-1])
        if not (ends[0] > ends[1]).all():
            return None
        integrand, modes = partial(self._log_integrand, ends, sd), self._find_modes(ends, sd)
        if tolerance is None:
            first = min(self.rule + 1, len(RULES) - 1)
        else:
            # A much smaller sd may need fewer nodes. Otherwise the coarser rules would fail again.
            first = self.rule if abs(sd) > 0.7 * self._rule_at else 0
        for place, rule in enumerate(RULES[first:], first):
            nodes, log_weights = rule.placed(integrand, modes)
            terms = self._terms(ends, sd, nodes)
            logs = self.by_cluster @ terms[0] + log_weights
            shares = np.exp(np.fmax(logs - modes.height, -np.inf))  # NaN comes of no probability
            integrals = shares.sum(axis=1, keepdims=True)
            shares /= integrals
            if not np.isfinite(value := float((modes.height + np.log(integrals)).sum())):
                return None
            if tolerance is not None:
                at_nodes = partial(self._summed_terms, terms, sd)
                if rule.relative_error(at_nodes, nodes, shares).mean() > tolerance:
                    continue
                if place != self.rule or first == 0:
                    self.rule, self._rule_at = place, abs(sd)
            return Expansion(theta, value, *self._derivatives(terms, nodes, shares))
        return None

    @np.errstate(all="ignore")
    def posterior(self, theta: Floats) -> Posterior:
        ends, sd = self._ends(theta), float(theta[-1])
        self._find_modes(ends, sd)  # a second search from its result is exact to rounding
        modes = self._find_modes(ends, sd)
        terms = self._terms(ends, sd, modes.centre)
        mixed = terms[3:5] + terms[5]
        # The mode solves sd * slope = z, and this differentiates that equation.
        jacobian = self._scores(sd * mixed, modes.centre)
        jacobian[-1] += self.by_cluster @ (terms[1] + terms[2])
        jacobian *= modes.width**2
        return Posterior(modes.centre[:, 0], modes.width[:, 0], jacobian[:, :, 0].T)

    def _ends(self, theta: Floats) -> Floats:
        """The predictors just above and just below each row's level, at z = 0; (2, rows)."""
        slopes, _, table = self.layout.unpack(theta)
        return row_ends(self.rows, slopes, padded_cuts(table))

    def _find_modes(self, ends: Floats, sd: float) -> Modes:
        integrand = partial(self._log_integrand, ends, sd)
        modes = find_modes(integrand, self._modes)
        if not np.isfinite(modes.height).all() and self._modes.any():
            # The modes of a distant point may have no probability here, under a thin-tailed link.
            modes = find_modes(integrand, 0 * self._modes)
        self._modes = modes.centre if np.isfinite(modes.height).all() else 0 * self._modes
        return modes

    def _terms(self, ends: Floats, sd: float, nodes: Floats) -> Floats:
        """Weight times `Link.interval` for each row at its cluster's nodes; (6, rows, nodes)."""
        shifts, n_rows, n_nodes = sd * nodes, len(self.cluster), nodes.shape[1]
        require_cells(n_rows, 6 * n_nodes, "Integrating over a cluster", "Use grouped counts.")
        terms = np.empty((6, n_rows, n_nodes))
        for rows in blocks(n_rows, max(_CELLS_AT_ONCE // n_nodes, 1)):
            self.link.shifted_interval(ends[:, rows], shifts, self.cluster[rows], terms[:, rows])
        if self.weight is not None:
            terms *= self.weight
        return terms

    def _log_integrand(self, ends: Floats, sd: float, z: Floats) -> tuple[Floats, Floats, Floats]:
        return self._summed_terms(self._terms(ends, sd, z), sd, z)

    def _summed_terms(self, terms: Floats, sd: float, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The log of each cluster's integrand and its derivatives, from the rows' terms at z."""
        value, du, dl, duu, dll, dul = terms
        value, slope, second = (self.by_cluster @ x for x in (value, du + dl, duu + dll + 2 * dul))
        return value - z * z / 2, sd * slope - z, sd * sd * second - 1

    def _scores(self, slopes: Floats, nodes: Floats) -> Floats:
        """Each cluster's derivatives by the parameters, from its rows' by their two ends.

        The shape is (parameters, clusters, nodes).
        """
        both, n_nodes = slopes[0] + slopes[1], nodes.shape[1]
        by_cuts = self.by_cut @ slopes.reshape(-1, n_nodes)
        parts = self.by_slope @ both, by_cuts, nodes * (self.by_cluster @ both)
        return np.concatenate(parts).reshape(-1, *nodes.shape)

    def _derivatives(self, terms: Floats, nodes: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """The gradient and Hessian of the log-likelihood, from the posterior `shares` of nodes."""
        at_row = shares.take(self.cluster, axis=0)
        if not shares.all():  # derivatives can overflow at a node that has no probability
            terms[:, at_row == 0] = 0.0
        scores = self._scores(terms[1:3], nodes)
        means = np.einsum("pcq,cq->pc", scores, shares)
        scores -= means[:, :, None]
        scores *= np.sqrt(shares)
        deviations = scores.reshape(len(scores), -1)
        hessian = deviations @ deviations.T

        # The mean Hessian needs each second derivative's mean, alone and times z and its square.
        powers = np.stack((shares, shares * nodes, shares * nodes * nodes), axis=2)
        moments = (terms[3:].transpose(1, 0, 2) @ powers.take(self.cluster, axis=0)).T
        alone, by_z, by_square = moments
        five = np.concatenate((np.zeros((2, len(at_row))), alone))
        by_level = LevelSums(self.rows.level, self.layout.n_cuts + 1)
        sums = location_sums(0.0, five, self.rows.covariates, by_level)
        hessian[:-1, :-1] += dense(sums.derivatives(self.layout)[1])
        border = self._scores((by_z[:2] + by_z[2])[:, :, None], nodes[:, :1])[:-1].sum(axis=(1, 2))
        hessian[-1, :-1] += border
        hessian[:-1, -1] += border
        hessian[-1, -1] += by_square.sum() + by_square[2].sum()
        return means.sum(axis=1), hessian


def _cluster_sums(columns: Floats, firsts: Ints) -> sparse.csr_array:
    """The matrix that sums a value times each column over each cluster, column by column."""
    width, n_rows = columns.shape
    starts = np.append(firsts + n_rows * np.arange(width)[:, None], columns.size)
    places = np.tile(np.arange(n_rows, dtype=np.int32), width)
    shape = width * len(firsts), n_rows
    return sparse.csr_array((columns.ravel(), places, starts.astype(np.int32)), shape)


def _cut_sums(sample: Sample, cluster: Ints, n_clusters: int) -> sparse.csc_array:
    """The same for the per-cut columns, from values at every upper and then every lower end."""
    by_cut, n_cuts = sample.covariates.by_cut, sample.n_levels - 1
    cut = np.concatenate((sample.level, sample.level - 1))
    finite = (cut >= 0) & (cut < n_cuts)
    parameter = cut[finite, None] * len(by_cut) + np.arange(len(by_cut))
    places = parameter * n_clusters + np.tile(cluster, 2)[finite, None]
    starts = np.append(0, finite.cumsum()) * len(by_cut)
    values = np.tile(by_cut, 2).T[finite].ravel()
    entries = values, places.ravel().astype(np.int32), starts.astype(np.int32)
    return sparse.csc_array(entries, (n_cuts * len(by_cut) * n_clusters, len(cut)))
