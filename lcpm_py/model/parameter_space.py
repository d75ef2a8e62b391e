"""The linear inequalities that keep fitted probabilities valid."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np

from lcpm_py.cores import BLOCK_ROWS, blocks, each
from lcpm_py.design.arrays import Covariates, Floats, Ints, Layout, Mask, Sample
from lcpm_py.model.forms import Band, Forms

FEASIBLE = 1e-10  # a constraint holds if exceeded by no more, and is active if this close


class Kind(StrEnum):
    ONE = "probability one"  # eta_j <= 0
    MEET = "cuts meet"  # eta_j <= eta_{j+1}
    CUT = "cut at zero"  # alpha_j <= 0


class Source(StrEnum):
    DATA = "data"
    VALID_AT = "valid_at"
    ORIGIN = "nonpositive_cuts"


@dataclass(frozen=True, eq=False)
class Rules:
    """Where probabilities must be valid, beyond or instead of every cut at every data row."""

    observed_only: bool = False
    valid_at: Covariates | None = None
    origin: Covariates | None = None  # the row x = 0, which stands for alpha_j <= 0


@dataclass(frozen=True, eq=False)
class Fence(Band):
    """A band that must not be positive, and what it means."""

    cut: int
    kind: Kind
    source: Source
    guarded: Mask  # the row's own likelihood term keeps this constraint strict

    def keep(self, chosen: Mask) -> Self:
        return replace(super().keep(chosen), guarded=self.guarded[chosen])


class ParameterSpace(Forms[Fence]):
    """The set where no form is positive.

    With common slopes the order of the cuts is left out: every level has an observation, so the
    likelihood is defined only where the cuts rise strictly.
    """

    def slack(self, theta: Floats) -> Floats:
        slack = np.empty(self.starts[-1])
        negated = -theta
        for fence, first, last in zip(self.bands, self.starts, self.starts[1:], strict=False):
            part = _product(fence.coefficients(negated), fence.columns, slack[first:last])
            if fence.offset is not None:
                part -= fence.offset
        return slack

    def bounds(self, chosen: Ints) -> Floats:
        """The b of rows(chosen) @ theta <= b."""
        bounds = np.zeros(len(chosen))
        for fence, place, within in self.locate(chosen):
            if fence.offset is not None:
                bounds[place] = -fence.offset[within]
        return bounds

    @cached_property
    def guarded(self) -> Mask:
        if len(self.bands) == 1:
            return self.bands[0].guarded
        return np.concatenate([np.empty(0, dtype=bool), *(fence.guarded for fence in self.bands)])

    def piece(self, cut: int, n_parameters: int) -> "ParameterSpace":
        """The constraints on d_cut = eta_cut - eta_{cut+1}, in the coefficients of d_cut."""
        fences = [
            Fence(f.columns, f.offset, slice(None), None, f.rows, cut, f.kind, f.source, f.guarded)
            for f in self.bands
            if f.cut == cut
        ]
        return ParameterSpace(fences, n_parameters)


def _product(coefficients: Floats, columns: Floats, out: Floats) -> Floats:
    if len(out) <= BLOCK_ROWS:
        return coefficients.dot(columns, out)
    each(
        lambda rows: np.matmul(coefficients, columns[:, rows], out=out[rows]),
        blocks(len(out), 8 * BLOCK_ROWS),
    )
    return out


def build_space(sample: Sample, rules: Rules, capped: bool) -> ParameterSpace:
    """The space of a cumulative model; `capped` adds eta <= 0, which the log link needs."""
    layout = Layout.of(sample)
    last = layout.n_cuts - 1
    meeting = range(last) if layout.n_own > 1 else range(0)
    cuts = [*meeting, last] if capped else [*meeting]
    data = sample.covariates
    if rules.observed_only:
        fences = [_fence(layout, data, cut, Source.DATA, rows=_at(sample, cut + 1)) for cut in cuts]
        fences = [replace(fence, guarded=~fence.guarded) for fence in fences]
        fences += [
            _fence(layout, data, cut, Source.DATA, Kind.ONE, _at(sample, cut))
            for cut in range(layout.n_cuts)
        ]
    else:
        fences = [
            _fence(layout, data, cut, Source.DATA, guarded=sample.level == cut + 1) for cut in cuts
        ]
    if rules.valid_at is not None:
        fences += [_fence(layout, rules.valid_at, cut, Source.VALID_AT) for cut in cuts]
    if rules.origin is not None:
        fences += [_fence(layout, rules.origin, cut, Source.ORIGIN, Kind.CUT) for cut in cuts]
    return ParameterSpace(fences, layout.size)


def _at(sample: Sample, level: int) -> Ints:
    return np.flatnonzero(sample.level == level)


def _fence(
    layout: Layout,
    covariates: Covariates,
    cut: int,
    source: Source,
    kind: Kind | None = None,
    rows: Ints | None = None,
    guarded: Mask | None = None,
) -> Fence:
    """eta_cut <= eta_{cut+1} (zero above the last cut), or eta_cut <= 0 when `kind` says so."""
    kind = kind or (Kind.ONE if cut == layout.n_cuts - 1 else Kind.MEET)
    band = Band.between(
        layout, covariates, cut, cut + 1 if kind is Kind.MEET else layout.n_cuts, rows
    )
    guarded = np.zeros(len(band), dtype=bool) if guarded is None else guarded
    return Fence(band.columns, band.offset, band.plus, band.minus, rows, cut, kind, source, guarded)
