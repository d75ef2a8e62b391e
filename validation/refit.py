"""Refits on new outcomes, without parsing the formula again."""

from dataclasses import replace

import lcpm_py as lp
from lcpm_py.arrays import Ints
from lcpm_py.maximum.certified import maximise


def with_levels(fit: lp.Result, levels: Ints) -> lp.Result:
    """The same model and rows with other outcomes, among which every level occurs."""
    inner = fit._fit
    sample = replace(inner.data.sample, level=levels[inner.data.frame_rows])
    maximum = maximise(inner.maximum.model.on(sample))
    data = replace(inner.data, sample=sample)
    return lp.Result(replace(inner, data=data, maximum=maximum, profiled={}))
