"""Refits on new outcomes, without parsing the formula again."""

from dataclasses import replace

import numpy as np

import lcpm_py as lp
from lcpm_py.arrays import Floats, Ints, Sample
from lcpm_py.maximum.certified import maximise


def with_levels(fit: lp.Result, levels: Ints) -> lp.Result:
    """The same model and rows with other outcomes, among which every level occurs."""
    data = fit._fit.data
    sample = replace(data.sample, level=levels[data.frame_rows])
    return _refit(fit, sample, data.source, split=True)


def with_counts(fit: lp.Result, counts: Floats, split: bool = True) -> lp.Result:
    """A fit to a table with no empty cell, redone on `counts`, which is (patterns, levels)."""
    data = fit._fit.data
    weights = counts[data.frame_rows, data.sample.level].astype(float)
    rows = np.flatnonzero(weights)
    return _refit(fit, data.sample.take(rows, weights[rows]), data.frame_rows[rows], split)


def _refit(fit: lp.Result, sample: Sample, source: Ints | None, split: bool) -> lp.Result:
    inner = fit._fit
    found = maximise(inner.maximum.model.on(sample), split=split)
    data = replace(inner.data, sample=sample, source=source)
    return lp.Result(replace(inner, data=data, maximum=found, profiled={}))
