"""The linear inequalities that keep fitted probabilities valid."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, partial
from typing import Self

import numpy as np

from lcpm_py.arrays import Covariates, Floats, Ints, Layout, Mask, Packed, Sample, SparseColumns
from lcpm_py.model.linear_functions import FunctionBlock, LinearFunctions
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, each

FEASIBLE = 1e-10  # a constraint holds if exceeded by no more, and is active if this close


class Kind(StrEnum):
    """What a constraint prevents from going further."""

    ONE = "probability one"  # eta_j is at most the link's upper bound
    ZERO = "probability zero"  # the first eta is at least the link's lower bound
    MEET = "cuts meet"  # eta_j <= eta_{j+1}
    CUT = "cut at zero"  # alpha_j <= 0
    SD = "standard deviation zero"  # that of a random intercept is not negative


class Source(StrEnum):
    """The rows, or the option, that a constraint comes from."""

    DATA = "data"
    VALID_AT = "valid_at"
    ORIGIN = "nonpositive_cuts"
    INTERCEPT = "random intercept"


@dataclass(frozen=True, eq=False)
class Rules:
    """The options that change where fitted probabilities must be valid.

    By default they must be valid at every cut of every row of the data.
    """

    observed_only: bool = False
    valid_at: Covariates | None = None
    origin: Covariates | None = None  # the row x = 0, which stands for alpha_j <= 0


@dataclass(frozen=True, eq=False)
class ConstraintBlock(FunctionBlock):
    """The constraints of one cut and kind, as linear functions that must not be positive."""

    cut: int
    kind: Kind
    source: Source
    guarded: Mask  # where the row's likelihood is zero on the constraint, and so keeps it strict

    def keep(self, chosen: Mask) -> Self:
        return replace(super().keep(chosen), guarded=self.guarded[chosen])


class ParameterSpace(LinearFunctions[ConstraintBlock]):
    """The parameters at which no constraint function is positive.

    With common slopes the order of the cuts is left out: every level has an observation, so the
    likelihood is defined only where the cuts rise strictly.
    """

    def slack(self, theta: Floats) -> Floats:
        slack = np.empty(self.starts[-1])
        negated = -theta
        for block, first, last in zip(self.blocks, self.starts, self.starts[1:], strict=False):
            part = _product(block.coefficients(negated), block.packed, slack[first:last])
            if block.offset is not None:
                part -= block.offset
        return slack

    def bounds(self, chosen: Ints) -> Floats:
        """The right-hand sides b of the chosen constraints, written as rows @ theta <= b."""
        bounds = np.zeros(len(chosen))
        for block, place, within in self.locate(chosen):
            if block.offset is not None:
                bounds[place] = -block.offset[within]
        return bounds

    @cached_property
    def guarded(self) -> Mask:
        if len(self.blocks) == 1:
            return self.blocks[0].guarded
        return np.concatenate([np.empty(0, dtype=bool), *(block.guarded for block in self.blocks)])

    def piece(self, cut: int, n_parameters: int) -> "ParameterSpace":
        """The constraints on d_cut = eta_cut - eta_{cut+1}, in the coefficients of d_cut."""
        of_cut = (block for block in self.blocks if block.cut == cut)
        constraints = [replace(block, plus=slice(None), minus=None) for block in of_cut]
        return ParameterSpace(constraints, n_parameters)


def _product(coefficients: Floats, columns: Packed, out: Floats) -> Floats:
    if isinstance(columns, SparseColumns):
        out[:] = coefficients @ columns
        return out
    if len(out) <= BLOCK_ROWS:
        return coefficients.dot(columns, out)
    each(
        lambda rows: np.matmul(coefficients, columns[:, rows], out=out[rows]),
        blocks(len(out), 8 * BLOCK_ROWS),
    )
    return out


def build_space(sample: Sample, rules: Rules, bounds: tuple[float, float]) -> ParameterSpace:
    """The parameter space of a cumulative model whose link has these `bounds`."""
    layout = Layout.of(sample)
    last = layout.n_cuts - 1
    meeting = range(last) if layout.n_by_cut > 1 else range(0)
    cuts = [*meeting, last] if np.isfinite(bounds[1]) else [*meeting]
    on_data = partial(_constraint_block, layout, sample.covariates, Source.DATA)
    if rules.observed_only:
        at = [np.flatnonzero(sample.level == level) for level in range(sample.n_levels)]
        constraints = [on_data(cut, rows=at[cut + 1], guarded=True) for cut in cuts]
        constraints += [on_data(cut, Kind.ONE, at[cut]) for cut in range(layout.n_cuts)]
    else:
        constraints = [on_data(cut, guarded=sample.level == cut + 1) for cut in cuts]
    if rules.valid_at is not None:
        on_valid_at = partial(_constraint_block, layout, rules.valid_at, Source.VALID_AT)
        constraints += map(on_valid_at, cuts)
    if rules.origin is not None:
        on_origin = partial(_constraint_block, layout, rules.origin, Source.ORIGIN)
        constraints += [on_origin(cut, Kind.CUT) for cut in cuts]
    if bounds[1]:
        constraints = [_moved(c, -bounds[1]) if c.kind is Kind.ONE else c for c in constraints]
    if np.isfinite(bounds[0]):
        constraints.append(_moved(on_data(0, Kind.ZERO, guarded=sample.level == 0), bounds[0]))
        if rules.valid_at is not None:
            constraints.append(_moved(on_valid_at(0, Kind.ZERO), bounds[0]))
    return ParameterSpace(constraints, layout.size)


def _moved(block: ConstraintBlock, shift: float) -> ConstraintBlock:
    offset = np.zeros(len(block)) if block.offset is None else block.offset
    return replace(block, offset=offset + shift)


def _constraint_block(
    layout: Layout,
    covariates: Covariates,
    source: Source,
    cut: int,
    kind: Kind | None = None,
    rows: Ints | None = None,
    guarded: Mask | bool = False,
) -> ConstraintBlock:
    """The constraints of one cut and `kind`, for a link whose bound is zero.

    By default they are eta_cut <= eta_{cut+1}, where the predictor above the last cut is zero.
    """
    kind = kind or (Kind.ONE if cut == layout.n_cuts - 1 else Kind.MEET)
    other = cut + 1 if kind is Kind.MEET else layout.n_cuts
    first, second = (other, cut) if kind is Kind.ZERO else (cut, other)
    block = FunctionBlock.between(layout, covariates, first, second, rows)
    guarded = np.full(len(block), guarded)
    return ConstraintBlock(**vars(block), cut=cut, kind=kind, source=source, guarded=guarded)
