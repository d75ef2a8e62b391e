"""Likelihood-ratio tests between nested fits, and summaries built on the intercept-only fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcpm_py.design.arrays import Covariates, Floats, Ints
from lcpm_py.design.encoding import Structure
from lcpm_py.design.response import Outcome
from lcpm_py.errors import ConvergenceError, InputError, require_choice, warn
from lcpm_py.estimation.coordinates import LinearCoordinates
from lcpm_py.estimation.fitting import named_estimate
from lcpm_py.inference.analysis import Analysis
from lcpm_py.inference.hypothesis import HypothesisTest, as_table, refer
from lcpm_py.inference.wald import wald_test
from lcpm_py.maximum.estimate import Estimate

_USE_WALD = "Use `wald_test`, or term_tests(method='wald')."


def likelihood_ratio(
    smaller: Estimate, larger: Estimate, name: str = "Likelihood-ratio test"
) -> HypothesisTest:
    statistic = 2 * (larger.llf - smaller.llf)
    if statistic < -1e-8 * (abs(larger.llf) + larger.model.sample.total):
        raise ConvergenceError(
            "The larger model has the lower likelihood: it is at a local maximum, or the models "
            "are not nested. Refit it with other start values."
        )
    return refer(name, statistic, larger.model.size - smaller.model.size, fits=(smaller, larger))


def compare(smaller: Analysis, larger: Analysis, assume_nested: bool) -> HypothesisTest:
    for fit in (smaller, larger):
        fit.require_likelihood("A likelihood-ratio test", _USE_WALD)
    if smaller.settings.link != larger.settings.link:
        raise _not_nested("their links differ")
    ours, theirs = _matching_rows(smaller, larger)
    if len(smaller.values) >= len(larger.values):
        raise _not_nested(
            f"the first has {len(smaller.values)} parameters and the second {len(larger.values)}"
        )
    if not assume_nested:
        _require_nested(smaller, larger, ours, theirs)
    test = likelihood_ratio(smaller.estimate, larger.estimate)
    for note in test.notes:
        warn(note)
    return test


def model_tests(fit: Analysis) -> pd.DataFrame:
    fit.require_likelihood("A model chi-square", _USE_WALD)
    structure, tests = fit.design.linear.structure, {}
    null = _refit(fit, Structure((), (), ()))
    tests["model against intercept-only"] = likelihood_ratio(null, fit.estimate)
    if structure.scale:
        location = _refit(fit, structure._replace(scale=()))
        tests["location-only against intercept-only"] = likelihood_ratio(null, location)
        tests["model against location-only"] = likelihood_ratio(location, fit.estimate)
    return as_table(tests, "test")


def term_tests(fit: Analysis, method: str) -> pd.DataFrame:
    require_choice("method", method, ("lr", "wald"))
    if method == "lr":
        fit.require_likelihood("A likelihood-ratio test", _USE_WALD)
    tests = {}
    for term, without, names in _droppable(fit):
        if method == "lr":
            tests[term] = likelihood_ratio(_refit(fit, without), fit.estimate)
        else:
            tests[term] = wald_test(fit, names, None)
    return as_table(tests, "term")


def pseudo_r2(fit: Analysis) -> pd.Series:
    fit.require_likelihood("A pseudo R-squared", "Report effects with `standardize` instead.")
    sample = fit.design.sample
    if sample.covariates.offset is None:
        shares = sample.level_totals / sample.total
        null = float(sample.level_totals @ np.log(shares))
    else:
        null = _refit(fit, Structure((), (), ())).llf
    cox_snell = -np.expm1(2 * (null - fit.llf) / sample.total)
    nagelkerke = cox_snell / -np.expm1(2 * null / sample.total)
    return pd.Series(
        {"cox_snell": cox_snell, "nagelkerke": nagelkerke, "mcfadden": 1 - fit.llf / null}
    )


def _refit(fit: Analysis, structure: Structure) -> Estimate:
    _, model, coordinates = fit.variant(structure)
    return named_estimate(model, coordinates)


def _droppable(fit: Analysis) -> Iterator[tuple[str, Structure, list[str]]]:
    """Terms within no interaction, for which alone the test does not depend on the coding."""
    structure, blueprint = fit.design.linear.structure, fit.design.linear.blueprint
    coordinates = fit.coordinates
    assert isinstance(coordinates, LinearCoordinates)
    terms = blueprint.location.terms
    for term in blueprint.location.outermost(sorted((*structure.common, *structure.per_cut))):
        common, per_cut = (tuple(k for k in part if terms[k] != term) for part in structure[:2])
        names = [coordinates.names[s.position] for s in coordinates.slopes if s.term == term]
        yield term, Structure(common, per_cut, structure.scale), names
    scale = blueprint.scale
    for term in scale.outermost(structure.scale):
        rest = tuple(k for k in structure.scale if scale.terms[k] != term)
        names = [f"scale:{scale.names[k]}" for k in structure.scale if k not in rest]
        yield f"scale:{term}", structure._replace(scale=rest), names


def _not_nested(reason: str) -> InputError:
    return InputError(
        f"The fits are not nested: {reason}. Pass the smaller model first, fitted with the same "
        "options as the larger; compare other models by `aic`."
    )


def _matching_rows(smaller: Analysis, larger: Analysis) -> tuple[Ints, Ints]:
    """Orders of the two samples in which they agree row by row."""
    responses = [fit.design.response for fit in (smaller, larger)]
    nominal = [response.outcome is Outcome.NOMINAL for response in responses]
    levels = [sorted(r.labels) if nominal[0] else r.labels for r in responses]
    if nominal[0] != nominal[1] or levels[0] != levels[1]:
        raise _not_nested("their responses differ in kind, levels or order")
    labels = [fit.design.labels for fit in (smaller, larger)]
    same = labels[0].equals(labels[1])
    if same or (labels[0].is_unique and labels[0].sort_values().equals(labels[1].sort_values())):
        rows = [smaller.design.frame_rows, larger.design.frame_rows]
        rows[1] = rows[1] if same else labels[0].get_indexer(labels[1])[rows[1]]
        recode = pd.Index(responses[0].labels).get_indexer(responses[1].labels)
        level = [smaller.design.sample.level, recode[larger.design.sample.level]]
        ours, theirs = (np.lexsort((level[k], rows[k])) for k in (0, 1))
        if np.array_equal(level[0][ours], level[1][theirs]) and np.allclose(
            smaller.design.sample.weight[ours], larger.design.sample.weight[theirs], 1e-12, 0
        ):
            return ours, theirs
    raise InputError(
        f"The fits are on different rows, outcomes or weights ({len(labels[0]):,} and "
        f"{len(labels[1]):,} rows). Drop the rows that are incomplete for either model, and "
        "refit both."
    )


def _require_nested(smaller: Analysis, larger: Analysis, ours: Ints, theirs: Ints) -> None:
    if not all(isinstance(fit.coordinates, LinearCoordinates) for fit in (smaller, larger)):
        raise InputError(
            "Whether a nonlinear model is nested in another cannot be checked. Pass "
            "assume_nested=True if it is."
        )
    a, b = smaller.settings, larger.settings
    extra = [None if s.valid_at is None else s.valid_at.index.tolist() for s in (a, b)]
    same_extra = extra[0] == extra[1] and (
        a.valid_at is None
        or b.valid_at is None
        or all(
            column.equals(b.valid_at.frame.get(name, column))
            for name, column in a.valid_at.frame.items()
        )
    )
    if (a.constraints, a.nonpositive_cuts) != (b.constraints, b.nonpositive_cuts) or not same_extra:
        raise _not_nested("their constraints differ")
    small, large = (
        smaller.design.sample.covariates.take(ours),
        larger.design.sample.covariates.take(theirs),
    )
    offsets = [_offset(covariates) for covariates in (small, large)]
    for part, within, what in (
        (small.common, large.columns, "a covariate"),
        (small.own, large.own, "a per-cut slope"),
        (small.scale, np.concatenate((large.own[:1], large.scale)), "a scale term"),
        ((offsets[0] - offsets[1])[None], large.columns, "an offset"),
    ):
        if not _spanned(part, within):
            raise _not_nested(f"the first has {what} that the second lacks")


def _offset(covariates: Covariates) -> Floats:
    return np.zeros(len(covariates)) if covariates.offset is None else covariates.offset


def _spanned(columns: Floats, by: Floats) -> bool:
    if not len(columns):
        return True
    residual = columns - np.linalg.lstsq(by.T, columns.T)[0].T @ by
    return bool((np.linalg.norm(residual, axis=1) <= 1e-7 * np.linalg.norm(columns, axis=1)).all())
