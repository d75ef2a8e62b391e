"""What to do about the findings of the checks."""

import shlex
from typing import Any

import numpy as np

from lcpm_py.cautions import Phrase, code, variable
from lcpm_py.design.response import Outcome
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.formula.terms import written
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.diagnostics.evidence import Evidence
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.messages import either, quoted, same_data, series, show, spell, spell_call

_FEWEST_VALUES = 10  # A variable with no more distinct values is better a factor than a spline.


def advice(evidence: Evidence) -> Phrase:
    """The analysis that answers all of a fit's findings: for its exposure, and for every ratio."""
    fit, call = evidence.splits.fit, _effect_call(evidence.splits.fit)
    others = _for_every_ratio(evidence)
    if call is None:
        return f"{others[0].upper()}{others[1:]}."
    first = "For the effect of ", variable(fit.data.encoding.variables[0]), ", use ", call, "."
    if evidence.confounded is not None or len(fit.data.encoding.variables) == 1:
        return first
    return first, f" For every covariate's ratio, {others}."


def _for_every_ratio(evidence: Evidence) -> str:
    fit, cuts, poisson = evidence.splits.fit, evidence.cuts, spell("estimator", "poisson")
    by_cut = evidence.ratios_differ or evidence.is_partial
    own = np.ones(1) if cuts is None or not by_cut else cuts.ratios.to_numpy()
    # Modified Poisson has no interval for an infinite estimate, and would send the user back.
    if fit.maximum.limit is not None or not ((own > 0) & (own < np.inf)).all():
        return "merge the levels that leave an empty cell, and fit again"
    words = f"report modified Poisson ratios ({poisson})"
    if by_cut:
        words = f"report modified Poisson ratios for each cut ({spell_call('lcpm')} with {poisson})"
        sound = evidence.link is not None and not evidence.link_fails and not evidence.rows
        if sound and cuts is not None and cuts.regular:
            words = f"report a ratio for each cut ({spell_call('lcpm')})"
    if evidence.link_fails and (name := _strongest_straight_line(fit)) is not None:
        words += f", or try a spline such as ns({quoted(name)}, df=4)"
    return words


def _strongest_straight_line(fit: Fit) -> str | None:
    """Of the continuous variables that enter as they are, the one that moves the risk most."""
    assert isinstance(fit.parameters, LinearParameterMap)
    location, sizes = fit.data.linear.model_terms.location, {}
    for slope in fit.parameters.slopes:
        if slope.column in fit.data.frame and len(location.columns_of(slope.column)) == 1:
            # Some of the rows decide it, which spares a large fit a sort of every column.
            column = fit.data.frame[slope.column].iloc[:: len(fit.data.frame) // 1000 + 1]
            if not is_factor(column) and column.nunique() > _FEWEST_VALUES:
                sizes[slope.column] = abs(fit.values[slope.position]) * column.std()
    return max(sizes, key=sizes.__getitem__, default=None)


def _effect_call(fit: Fit) -> Phrase | None:
    """The call of `exposure_effect` for the formula's first variable; None if it does not apply."""
    data, terms = fit.data, fit.data.linear.model_terms
    exposure = terms.variables[0]
    if not is_discrete(fit, exposure) or data.encoding.offsets or data.n_added:
        return None
    if len(terms.location.terms_of(exposure)) > len(terms.location.terms_of_only(exposure)):
        return None
    formula = fit.formula
    if data.linear.roles.common and data.linear.roles.per_cut:
        # A term with per-cut slopes need not be in the formula, and must still adjust.
        every_term = " + ".join(map(written, terms.location.formula_terms))
        formula = f"{formula.partition('~')[0].strip()} ~ {every_term}"
    options, same = _options(fit)
    flags = [
        f"--{name}" if value is True and name == "reverse" else spell(name, value)
        for name, value in options.items()
    ]
    arguments = [f"{name}={show(value)}" for name, value in options.items()]
    call = either(
        f"lcpm_py.exposure_effect({', '.join([show(formula), 'data', *arguments])})",
        f"`{' '.join(['lcpm effect', same_data(), shlex.quote(formula), *flags])}`",
    )
    return code(call), f", with the same {series(same)}" if same else ""


def _options(fit: Fit) -> tuple[dict[str, Any], list[str]]:
    """The options that keep the fit's event and sampling, and words for those that have no name."""
    data, response, same = fit.data, fit.data.response, []
    given, options = response.options, dict[str, Any]()
    if len(response.levels) == 2 and response.count_columns is None:
        options["event"] = response.levels.tolist()[0]
    else:
        order = None if given.order is None else list(given.order)
        options = {"order": order, "reverse": response.reversed or None}
        if response.outcome is Outcome.BINARY:
            options["event"] = given.event
    if data.is_survey:
        same.append("design")
    elif data.weights_name == "(weights)":
        same.append("weights")
    else:
        options["weights"] = data.weights_name
    if data.sampling is not None and not data.is_survey:
        columns = data.sampling.unit_columns
        same += ["clusters"] if columns is None else []
        options["cluster"] = columns and (columns[0] if len(columns) == 1 else list(columns))
    options["correction"] = fit.settings.correction
    return {name: value for name, value in options.items() if value is not None}, same
