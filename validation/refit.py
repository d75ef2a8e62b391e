"""Refits on new outcomes, without parsing the formula again."""

from dataclasses import replace

import numpy as np

import lcpm_py as lp
from lcpm_py.design.arrays import Floats, Ints, Sample
from lcpm_py.maximum.estimate import estimate


def with_levels(fit: lp.Result, levels: Ints) -> lp.Result:
    """The same model and rows with other outcomes, among which every level occurs."""
    design = fit._fit.design
    sample = replace(design.sample, level=levels[design.frame_rows])
    return _refit(fit, sample, design.source, split=True)


def with_counts(fit: lp.Result, counts: Floats, split: bool = True) -> lp.Result:
    """A fit to a table with no empty cell, redone on `counts`, which is (patterns, levels)."""
    design = fit._fit.design
    weights = counts[design.frame_rows, design.sample.level].astype(float)
    rows = np.flatnonzero(weights)
    return _refit(fit, design.sample.take(rows, weights[rows]), design.frame_rows[rows], split)


def _refit(fit: lp.Result, sample: Sample, source: Ints | None, split: bool) -> lp.Result:
    analysis = fit._fit
    found = estimate(analysis.estimate.model.on(sample), split=split)
    design = replace(analysis.design, sample=sample, source=source)
    return lp.Result(replace(analysis, design=design, estimate=found, profiled={}))
