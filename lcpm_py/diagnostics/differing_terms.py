"""Which terms' risk ratios differ from cut to cut, and whether the ceiling at 1 explains it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lcpm_py.arrays import Floats, weighted_gram
from lcpm_py.diagnostics.splits import Splits
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.hypotheses.proportionality.size import working_pvalue
from lcpm_py.inference.hypotheses.record import chi_square_test

_LEVEL, _ROUNDING = 0.05, 1e-9
_LEAST_SHARE = 0.2  # A lower risk is too far from 1 for the ceiling to be the plain cause.


class DifferingTerm(NamedTuple):
    name: str
    columns: list[str]  # that whose ratios differ most clearly is first


class Ceiling(NamedTuple):
    """A group whose risk at the last cut leaves no room for a ratio that a lower cut has."""

    column: str
    variable: str
    relation: str  # "=", "<=" or ">=", which with `value` defines the group
    value: Any
    share: float  # the group's observed risk
    span: float  # from the group to the far end of the column; negative if that is downwards

    @property
    def bound(self) -> float:
        """The ratio that would take the group's risk to 1."""
        return float(self.share ** (-1 / self.span))


def differing_terms(splits: Splits) -> list[DifferingTerm]:
    """The terms whose ratios differ, the clearest first. There is always at least one.

    Common slopes cancel from every lower split. So each term gets the score test that it has no
    slope in those, adjusted for the other terms. That needs no refit, and survives an empty cell.
    """
    fit, parameters = splits.fit, splits.parameters
    slopes, n_common = parameters.slopes_at(splits.top), parameters.layout.n_common
    of_column = np.array([slope.term for slope in slopes[:n_common]])
    places = {term: np.flatnonzero(of_column == term) for term in of_column.tolist()}
    statistics, by_column = dict.fromkeys(places, 0.0), np.zeros(n_common)
    for steps, covariance in _scoring_steps(splits):
        by_column += steps[:n_common] ** 2 / covariance.diagonal()[:n_common].clip(1e-300)
        for term, at in places.items():
            precision = np.linalg.pinv(covariance[np.ix_(at, at)])
            statistics[term] += float(steps[at] @ precision @ steps[at])

    def clarity(term: str) -> tuple[float, float]:
        test = chi_square_test("", statistics[term], len(places[term]) * (len(splits.cuts) - 1))
        return working_pvalue(test, fit.data.sample, fit.cov_spec), -statistics[term]

    first, *others = sorted(places, key=clarity)
    return [
        DifferingTerm(
            term, [slopes[k].column for k in sorted(places[term], key=lambda k: -by_column[k])]
        )
        for term in (first, *(term for term in others if clarity(term)[0] < _LEVEL))
    ]


def ceiling(splits: Splits, terms: list[DifferingTerm]) -> tuple[Ceiling, int] | None:
    """The first bound on these terms' common ratios that a cut's ratio is beyond, and that cut."""
    slopes, broken = splits.parameters.slopes_at(splits.top), []
    for limit in (one for term in terms for one in _ceilings(splits, term)):
        place = [slope.column for slope in slopes].index(limit.column)
        common = splits.fit.values[slopes[place].position]
        logs = np.array([*(splits.poisson(cut).values[place] for cut in splits.cuts[:-1]), common])
        with np.errstate(divide="ignore"):
            *by_cut, of_common = splits.ratio.sign * logs * limit.span + np.log(limit.share)
        # Under confounding the fit's own ratio can pass the bound, which then explains nothing.
        if limit.share > _LEAST_SHARE and of_common < _ROUNDING and (np.array(by_cut) > 0).any():
            broken.append((limit, splits.cuts[int(np.nanargmax(by_cut))]))
    # That a ratio cannot rise is easier to see than that it cannot fall.
    return min(broken, key=lambda one: one[0].span < 0, default=None)


def _scoring_steps(splits: Splits) -> Iterator[tuple[Floats, Floats]]:
    """For each lower split, one step of its slopes from zero, and that step's covariance."""
    sample, to_slopes = splits.fit.data.sample, splits.parameters.to_slopes
    columns = sample.covariates.packed
    for low, high in pairwise(splits.cuts):
        weight, event = sample.weight * (sample.level <= high), sample.level <= low
        risk = weight @ event / weight.sum()
        inverse = to_slopes @ np.linalg.pinv(weighted_gram(columns, weight), 1e-12, hermitian=True)
        yield (
            inverse @ (columns @ (weight * (event - risk))),
            risk * (1 - risk) * inverse @ to_slopes.T,
        )


def _ceilings(splits: Splits, term: DifferingTerm) -> Iterator[Ceiling]:
    """The ceilings on a variable that enters as it is, or as a factor with a reference level."""
    data = splits.fit.data
    if term.name not in data.encoding.variables:
        return
    location, variable = data.linear.model_terms.location, data.frame[term.name]
    raw = dict(zip(location.names, location.columns(data.frame, data.labels), strict=True))
    events = np.bincount(data.frame_rows, data.sample.weight * (data.sample.level <= splits.top))

    def of_group(column: str, rows: Any, relation: str, value: Any, span: float) -> Ceiling:
        share = events[rows].sum() / data.frame_weights[rows].sum()
        return Ceiling(column, term.name, relation, value, float(share), span)

    if is_factor(variable):
        reference = ~np.any([raw[column] for column in term.columns], axis=0)
        for column in term.columns:
            for rows, span in ((reference, 1), (raw[column] == 1, -1)):
                if variable[rows].nunique() == 1:
                    yield of_group(column, rows, "=", variable[rows].iloc[0], span)
        return
    for sign, relation in ((1, "<="), (-1, ">=")):
        values = sign * raw[term.name].astype(float)
        edge = np.quantile(values[values < values.max()], 0.25, method="lower")
        relation = "=" if edge == values.min() else relation
        yield of_group(
            term.name, values <= edge, relation, sign * edge, sign * (values.max() - edge)
        )
