"""The value of a variable that its other values are compared with."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lcpm_py.cautions import Caution, variable
from lcpm_py.design.model_data import ModelData
from lcpm_py.formula.expressions import declared_variable
from lcpm_py.frames.levels import is_stray
from lcpm_py.frames.values import as_typed
from lcpm_py.messages import counted, quoted, show


def reference_level(data: ModelData, name: str) -> Any:
    """The level that the formula's coding leaves out, as relevel() sets it; or else the first."""
    column = as_typed(data.frame[name])
    location = data.encoding.model_terms.location
    for factor in location.codings:
        if factor.variables != [name] or (level := location.reference(factor)) is None:
            continue
        if factor.is_lookup or (declared_variable(factor) and (column == level).any()):
            return level
        values = column.dropna().drop_duplicates()
        coded = location.values_of(factor, data.frame.iloc[values.index])
        if len(left_out := values[coded == level]) == 1:
            return left_out.tolist()[0]
    return column.dropna().drop_duplicates().sort_values().tolist()[0]


def factor_variables(data: ModelData) -> list[str]:
    """The variables whose levels have slopes against a reference level."""
    location = data.linear.model_terms.location
    coded = (factor for factor in location.codings if location.reference(factor) is not None)
    names = (factor.expr if factor.is_lookup else declared_variable(factor) for factor in coded)
    return list(dict.fromkeys(filter(None, names)))


def reference_cautions(data: ModelData, names: Iterable[str]) -> Iterator[Caution]:
    """A caution for each of these variables whose reference is so rare that it may be a slip."""
    for name in names:
        column, level = as_typed(data.frame[name]), reference_level(data, name)
        is_reference = (column == level).to_numpy()
        # Most references are plainly common, which spares a count of every level.
        if not is_stray(int(is_reference.sum()), np.inf):
            continue
        counts_people = not data.has_sampling_weights
        people = data.frame_weights if counts_people else np.ones(len(column))
        sizes = column.to_frame("level").assign(n=people)[~is_reference]
        others = sizes.groupby("level", observed=True)["n"].sum()
        if is_stray(size := people[is_reference].sum(), others.median()):
            problem = (
                "The ratios for ",
                variable(name),
                f" are against {show(level)}, which has only {counted(size, 'observation')}.",
            )
            better = f"relevel({quoted(name)}, {show(others.idxmax())})"
            remedy = (
                f"If that value is mistyped, correct it. For another reference, write {better}."
            )
            yield Caution(f"reference of {name}", problem, remedy)
