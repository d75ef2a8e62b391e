"""The names that R and statsmodels give to our parameters."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from lcpm_py.estimation.labelled import LabelledMaximum

_NOTATION = re.compile(r"\b(?:C|factor|as\.factor)\(|\[T\.|[][()`\s]")


def in_our_names(fit: LabelledMaximum, given: Any) -> Any:
    """Estimates by name, with such names as "(Intercept)" and "sexmale" changed to the fit's."""
    if isinstance(given, Mapping):
        given = pd.Series(dict(given), dtype=object)
    if not isinstance(given, pd.Series) or isinstance(given.index, pd.RangeIndex):
        return given
    names, cuts = fit.parameters.names, fit.data.response.cuts
    spellings = [(name, name) for name in names]
    if fit.maximum.model.linear_predictors:
        # VGAM numbers the cuts, and ordinal puts a cut's name first.
        by_cut = [(names[s.position], s.column, s.cut) for s in fit.parameters.slopes]
        by_cut += [(names[cut], "Intercept", cut) for cut in range(len(cuts))]
        for name, column, cut in by_cut:
            if cut is not None:
                spellings += [(name, f"{column}:{cut + 1}"), (name, f"{cuts[cut]}.{column}")]
                spellings += [(name, column)] * (len(cuts) == 1)
    pairs = {(_NOTATION.sub("", spelling), name) for name, spelling in spellings}
    meanings = Counter(plain for plain, _ in pairs)
    ours = {plain: name for plain, name in pairs if meanings[plain] == 1}
    return given.rename(lambda n: n if n in names else ours.get(_NOTATION.sub("", str(n)), n))
