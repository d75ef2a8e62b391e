"""Modified Poisson regression (Zou 2004, American Journal of Epidemiology 159, 702-706).

It solves  sum_i w_i sum_j z_ij (1[y_i <= j] - exp(eta_ij)) = 0,  where z_ij is row i's design row
at cut j. That is the gradient of a concave function, so the solver, the certificate and the
existence check serve it as they do a likelihood. It is not one: only a sandwich gives its variance.
"""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add

import numpy as np

from lcpm_py.arrays import Covariates, Floats, Layout, Mask, Sample, weighted_gram
from lcpm_py.limits import require_cells
from lcpm_py.model.cumulative import Ordinal
from lcpm_py.model.curvature import assemble
from lcpm_py.model.linear_functions import FunctionBlock, LinearFunctions
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.parallel.cores import blocks, each


@dataclass(frozen=True, eq=False)
class ModifiedPoisson(Ordinal):
    """The log-linear model of cumulative risks, fitted by the Poisson equations.

    No constraint keeps its fitted risks below one, or its per-cut risks in order.
    """

    family = "poisson"
    stacks_binary_events = has_linear_scores = concave = True

    @property
    def highest_at_last_cut(self) -> bool:
        return self.layout.n_by_cut == 1

    def likelihood(self, separated: Mask | None) -> Objective:
        if separated is not None:
            shape = self.layout.n_cuts, len(self.sample)
            separated = separated[: shape[0] * shape[1]].reshape(shape)
        return PoissonObjective(self.sample, separated)

    def start(self) -> Floats:
        sample = self.sample
        cuts = np.log(sample.level_totals.cumsum()[:-1] / sample.total)
        if (offset := sample.covariates.offset) is not None:
            cuts -= offset.max() + np.log(sample.share @ np.exp(offset - offset.max()))
        return self.without_slopes(cuts)

    @cached_property
    def signed_predictors(self) -> LinearFunctions[FunctionBlock]:
        """Minus every predictor, then plus each event's, so only a non-event's risk can vanish."""
        layout, sample, zero = self.layout, self.sample, self.layout.n_cuts
        require_cells(
            len(sample) * zero,
            len(sample.covariates.columns),
            "Deciding whether the Poisson estimate is finite",
            "Group the outcome into fewer levels.",
        )
        between = partial(FunctionBlock.between, layout, sample.covariates)
        falling = [between(zero, cut) for cut in range(zero)]
        held = [between(cut, zero, np.flatnonzero(sample.level <= cut)) for cut in range(zero)]
        return LinearFunctions(falling + held, self.size)

    def score_slopes(self, eta: Floats, probabilities: Floats) -> Floats:
        return (self.sample.level <= np.arange(len(eta))[:, None]) - np.exp(eta)


class PoissonObjective:
    """The convex function whose gradient is zero where the Poisson equations hold.

    `separated`, shape (cuts, rows), marks the risks that have gone to zero in a limit.
    """

    def __init__(self, sample: Sample, separated: Mask | None) -> None:
        self.sample, self.separated, self.layout = sample, separated, Layout.of(sample)
        self.least_weight, self._blocks = sample.least_weight, sample.covariates.in_blocks()
        covariates, level, n_cuts = sample.covariates, sample.level, self.layout.n_cuts
        by_level = [np.bincount(level, sample.share * x, n_cuts + 1) for x in covariates.by_cut[1:]]
        by_cut = np.cumsum([sample.level_totals / sample.total, *by_level], axis=1)[:, :-1]
        as_event = sample.share * (n_cuts - level)
        common = each(lambda rows: covariates.common[:, rows] @ as_event[rows], blocks(len(level)))
        self.events = np.concatenate((reduce(add, common), by_cut.T.ravel()))
        self.constant = 0.0 if covariates.offset is None else float(covariates.offset @ as_event)

    def expand(self, theta: Floats) -> Expansion | None:
        parts = each(partial(self._sums, theta), self._blocks)
        with np.errstate(invalid="ignore", over="ignore"):
            corner, border, main = (reduce(add, x) for x in zip(*parts, strict=True))
        if not (np.isfinite(corner).all() and np.isfinite(main).all()):
            return None
        # The intercept's column is all ones, so its row of the Hessian is the expected counts.
        expected = np.concatenate((border[:, 0].sum(axis=0), main[:, 0].ravel()))
        value = float(main[:, 0, 0].sum() - self.events @ theta) - self.constant
        hessian = assemble(self.layout, corner, border, main, np.zeros_like(main[1:]))
        return Expansion(theta, value, expected - self.events, hessian)

    @np.errstate(over="ignore", invalid="ignore")
    def _sums(self, theta: Floats, block: tuple[slice, Covariates]) -> tuple[Floats, ...]:
        """The corner, border and main blocks of the Hessian, summed over one block of rows."""
        slopes, _, table = self.layout.unpack(theta)
        rows, covariates = block
        share, shared = self.sample.share[rows], covariates.shared_predictor(slopes)

        def weighted_risks(cut: int) -> Floats:
            of_cut = table[cut, 0] if self.layout.n_by_cut == 1 else table[cut] @ covariates.by_cut
            risks = share * np.exp(shared + of_cut)
            if self.separated is not None:
                risks[self.separated[cut, rows]] = 0
            return risks

        count = covariates.n_common
        if self.layout.n_by_cut == 1:
            # The cuts' risks are multiples of each other, so one product serves them all.
            last = weighted_gram(covariates.packed, weighted_risks(-1))
            products = np.exp(table - table[-1])[:, :, None] * last
        else:
            risks = map(weighted_risks, range(len(table)))
            products = np.array([weighted_gram(covariates.packed, one) for one in risks])
        corner = products[:, :count, :count].sum(axis=0)
        return corner, products[:, count:, :count], products[:, count:, count:]
