"""Numeric variables that enter a model as a curve, and the round values at which to show them."""

import ast

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import InputError
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import show, spell

_MOST_VALUES = 6  # So many lines show the shape of a curve, and leave room for other variables.
_MOST_ASKED = 30  # A spacing that gives more lines is probably in the wrong unit.
_SPAN = (0.05, 0.95)  # Beyond these quantiles a curve rests on few people.


def curves_of(fit: Fit) -> dict[str, list[Term]]:
    """Each variable whose numeric terms have several columns, such as a spline or age + age^2."""
    location, curves = fit.data.encoding.model_terms.location, {}
    for name in fit.data.encoding.variables:
        terms = [
            term
            for term in location.terms_of_only(name)
            if all(location.levels(f) is None and not _is_comparison(f) for f in term.factors)
        ]
        n_columns = sum(location.terms.count(term_name(term)) for term in terms)
        if n_columns > 1 and not is_factor(fit.data.frame[name]):
            curves[name] = terms
    return curves


def round_values(fit: Fit, name: str, spacing: float | None = None) -> tuple[list[float], float]:
    """A few round values across the bulk of a variable, and the one nearest to its median."""
    column = fit.data.frame[name].to_numpy(float)
    low, median, high = np.quantile(
        column, (_SPAN[0], 0.5, _SPAN[1]), weights=fit.data.frame_weights, method="inverted_cdf"
    )
    if low == high:
        low, high = column.min(), column.max()
    if spacing is not None:
        values = _spaced_as_asked(name, abs(spacing), (low, high), (column.min(), column.max()))
    elif len(values := np.unique(column)) > _MOST_VALUES + 1:
        power = 10.0 ** np.floor(np.log10((high - low) / _MOST_VALUES))
        choices = (_multiples(power * factor, low, high) for factor in (1, 2, 5, 10, 20))
        values = next(choice for choice in choices if len(choice) <= _MOST_VALUES)
    shown = [int(value) if value.is_integer() else value for value in values.tolist()]
    return shown, shown[int(np.abs(values - median).argmin())]


def _is_comparison(factor: Factor) -> bool:
    """Whether a factor is an indicator such as I(dose > 0), which is no part of a curve."""
    if factor.is_lookup:
        return False
    node = factor.tree()
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and node.args:
        node = node.args[0]
    return isinstance(node, ast.Compare)


def _spaced_as_asked(name: str, spacing: float, *spans: tuple[float, float]) -> Floats:
    """The multiples of `spacing` in the first of the spans that holds at least two."""
    for low, high in spans:
        if (high - low) / spacing > _MOST_ASKED:
            continue
        if len(values := _multiples(spacing, low, high)) > 1:
            return values
    raise InputError(
        f"{show(name)} is a curve, so {spell('per')} sets the spacing of its values. They run from "
        f"{low:g} to {high:g}, which a spacing of {spacing:g} does not suit. Give another, or none."
    )


def _multiples(step: float, low: float, high: float) -> Floats:
    counts = np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    # Writing them out drops the rounding error of, say, 3 * 0.1.
    return np.array([float(f"{count * step:.12g}") for count in counts])
