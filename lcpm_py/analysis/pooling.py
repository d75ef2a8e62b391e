"""The pooling of fits, after checks that they are one model fitted to different imputations."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.analysis.cautions import pooling_cautions
from lcpm_py.analysis.fits import PooledFit, SingleFit
from lcpm_py.cautions import Cautioned
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.frames.imputations import BOOKKEEPING, unimputed
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.fit import Fit
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import either, listing, quoted, show, spell

_SAME_CALL = "Fit every imputation with the same formula and options."
_SAME_LEVELS = "Give it the same levels in the same order in all, and merge any that are rare."


def pool(parts: Mapping[str, SingleFit]) -> Cautioned[PooledFit]:
    """Pool the fits, and raise InputError unless they are the same model.

    Each key names a fit, as in "imputation 3".
    """
    if len(parts) < 2:
        raise InputError(
            f"Pooling takes two or more fits, one to each imputed data set, and got {len(parts)}."
        )
    fits = {name: part.first for name, part in parts.items()}
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if (difference := _difference(first, fit)) is not None:
            raise InputError(f"The fit to {name} does not match that to {first_name}: {difference}")
    require_imputed({name: fit.data for name, fit in fits.items()})
    for name, fit in fits.items():
        _require_regular(name, fit)
    pooled = PooledFit(tuple(parts.values()))
    return Cautioned(pooled, tuple(pooling_cautions(pooled)))


def only_imputations() -> str:
    """The remedy when the data before imputation are among those to be pooled."""
    how = either("; `split_imputations` does that, and also completes Stata's mlong layout", "")
    return f"Leave out the data as they were before imputation (often numbered 0){how}."


def require_imputed(parts: Mapping[str, ModelData]) -> None:
    """Refuse the data before imputation, even if their missing values are outside the model.

    Subgroups and interactions may use any column of the table. Each key names one data set.
    """
    incomplete: dict[Hashable, pd.Series] = {
        name: table.missing_counts().drop(list(BOOKKEEPING), errors="ignore")
        for name, data in parts.items()
        if (table := data.source_table.table) is not None
    }
    if len(incomplete) > 1 and (original := unimputed(incomplete)):
        name, column = original
        raise InputError(
            f"In {name}, column {show(column)} has missing values that the other data sets "
            f"have filled in. {only_imputations()}"
        )


def _require_regular(name: str, fit: Fit) -> None:
    """Refuse a fit that lacks a finite estimate or a variance, which Rubin's rules need."""
    unknown = ~np.isfinite(fit.values + fit.standard_errors) & ~fit.is_sd
    if fit.settings.cov == "expected" and fit.status is not Status.INTERIOR:
        raise NotAvailableError(
            f"The fit to {name} is on the boundary, where the expected information gives intervals "
            f"that are too narrow to pool. Use {spell('cov', 'observed')}, or "
            f"{spell('estimator', 'poisson')}."
        )
    if unknown.any():
        fault = "no standard error" if np.isfinite(fit.values).all() else "no finite estimate"
        remedy = "Merge sparse levels, or drop the term"
        if fit.settings.link.gives_risk_ratios and fit.settings.estimator.constrained:
            remedy += f"; unless a level has no events, {spell('estimator', 'poisson')} also serves"
        raise NotAvailableError(
            f"The fit to {name} has {fault} for {listing(fit.parameters.names[unknown])}, so "
            f"Rubin's rules do not apply. {remedy}."
        )


def _options(fit: Fit) -> dict[str, Any]:
    """The choices that must be the same in every imputation, under the names that errors use."""
    data, settings = fit.data, fit.settings
    covariance = "robust" if fit.cov_spec.sandwich else settings.cov
    if data.sampling is not None:
        covariance = "design-based" if data.is_survey else "clustered"
    return {
        "response": data.response.name,
        "kind of outcome": data.response.outcome.value,
        "link": settings.link.name,
        "estimator": settings.estimator.name,
        "constraints": settings.constraints,
        "nonpositive_cuts": settings.nonpositive_cuts,
        "covariance": covariance,
        "correction": settings.correction,
        "weights": data.weights_name,
        "offset": ", ".join(data.encoding.offsets) or None,
        "sign": "-" if data.encoding.model_terms.sign < 0 else "+",
    }


def _difference(first: Fit, fit: Fit) -> str | None:
    """The first way in which a fit is another model, with the remedy; None if there is none."""
    for option, ours in _options(fit).items():
        if ours != (theirs := _options(first)[option]):
            return f"its {option} is {show(ours)}, not {show(theirs)}. {_SAME_CALL}"
    if (ours := fit.data.counts.missing) != (theirs := first.data.counts.missing):
        return f"it drops {ours:,} rows with missing values, not {theirs:,}. {only_imputations()}"
    levels = {first.data.response.name: (fit.data.response.labels, first.data.response.labels)}
    for name in first.data.frame.columns.intersection(fit.data.frame.columns):
        levels[name] = (_levels(fit, name), _levels(first, name))
    for name, (ours, theirs) in levels.items():
        if ours != theirs:
            shown = [listing(part, 30) or "none" for part in (ours, theirs)]
            return f"the levels of {show(name)} are {shown[0]}, not {shown[1]}. {_SAME_LEVELS}"
    names, wanted = fit.parameters.names, first.parameters.names
    if not names.equals(wanted):
        parts = {"has": names.difference(wanted), "lacks": wanted.difference(names)}
        said = [f"it {verb} {listing(part)}" for verb, part in parts.items() if len(part)]
        return (
            f"{', and '.join(said) or 'its terms are in another order'}. {_SAME_CALL} Give any "
            "bins fixed limits."
        )
    if (term := _data_dependent_term(first, fit)) is not None:
        return (
            f"the term {show(term)} is built from each data set's own values, so its coefficients "
            f"mean something else in each. {_fixed_form(first, term)}"
        )
    return None


def _fixed_form(fit: Fit, term: str) -> str:
    """Advice on writing the term so that it is the same function in every imputation."""
    terms = fit.data.linear.model_terms
    for spline in (s for name in terms.variables for s in terms.location.knots(name)):
        if spline.term == term and term.startswith(("ns(", "rcs(")):
            knots = ", ".join(f"{knot:.6g}" for knot in spline.values)
            x = quoted(spline.argument) if spline.argument in terms.variables else spline.argument
            if len(spline.values) > 2:
                return f"Fix its knots. With those of the first, it is rcs({x}, [{knots}])."
    return (
        "Fix the centre, scale, knots and bounds, as in I(x - 50) or "
        "bs(x, knots=[40, 60], lower_bound=20, upper_bound=90)."
    )


def _levels(fit: Fit, name: str) -> list[Any]:
    column = fit.data.frame[name]
    if is_factor(column):
        return column.cat.categories.tolist()
    return np.unique(column.dropna()).tolist() if name in fit.data.encoding.factors else []


def _data_dependent_term(first: Fit, fit: Fit) -> str | None:
    """A term whose columns are another function of the variables in the two fits."""
    ours, theirs = first.data.encoding.model_terms, fit.data.encoding.model_terms
    for a, b in ((ours.location, theirs.location), (ours.scale, theirs.scale)):
        for term, state in a.states.items():
            if not _alike(state, b.states.get(term)):
                return term
        if not ours.row_by_row and (dependent := _term_using_other_rows(first, fit, a, b)):
            return dependent
    return None


def _term_using_other_rows(first: Fit, fit: Fit, a: TermColumns, b: TermColumns) -> str | None:
    """A term such as x - x.mean(), whose values change when the two data sets are joined."""
    both = pd.concat([first.data.frame, fit.data.frame], ignore_index=True)
    together = a.columns(both, first.data.labels.append(fit.data.labels))
    of_first = a.columns(first.data.frame, first.data.labels)
    of_other = b.columns(fit.data.frame, fit.data.labels)
    for term, whole, *parts in zip(a.terms, together, of_first, of_other, strict=True):
        if not _alike(whole, np.concatenate(parts)):
            return term
    return None


def _alike(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping):
        return isinstance(b, Mapping) and set(a) == set(b) and all(_alike(a[k], b[k]) for k in a)
    a, b = np.asarray(a), np.asarray(b)
    if a.shape == b.shape and a.dtype.kind == b.dtype.kind == "f":
        return bool(np.allclose(a, b, rtol=1e-9, atol=1e-12 * np.abs(a).max(initial=0)))
    return np.array_equal(a, b)
