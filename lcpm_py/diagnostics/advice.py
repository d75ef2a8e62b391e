"""What to do about the findings of the checks."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lcpm_py.arrays import lowest
from lcpm_py.cautions import Phrase, variable
from lcpm_py.diagnostics.confounding import is_associated
from lcpm_py.diagnostics.findings import Evidence
from lcpm_py.effects.arms import ObservedArms, arms_of
from lcpm_py.effects.doubly_robust.clusters import exposed_cluster_size
from lcpm_py.effects.doubly_robust.equations import Weighting
from lcpm_py.effects.doubly_robust.losses import MISSING_THAT_MATTERS
from lcpm_py.effects.doubly_robust.overlap import rows_without_counterparts
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.rows import restricted
from lcpm_py.effects.doubly_robust.study import build_study
from lcpm_py.errors import LcpmError
from lcpm_py.formula.terms import written
from lcpm_py.frames.values import MOST_CODES, is_factor
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.messages import capitalised, either, quoted, spell, spell_call

_MOST_ROWS_TRIED = 20_000  # A flexible propensity model of more rows would slow a summary.
_LARGE_ARM = 1_000  # In a smaller arm, chance alone can leave a few people without counterparts.


@dataclass(frozen=True, eq=False)
class Advice:
    """The analysis that answers all of a fit's findings: for its exposure, and for every ratio."""

    evidence: Evidence

    def worded(self) -> Phrase:
        """The advice as Python or the command line spells it, whichever is in use."""
        evidence, fit = self.evidence, self.evidence.splits.fit
        others = _for_every_ratio(evidence, self._spline_candidate)
        variables = fit.data.encoding.variables
        if self._plan is None:
            return f"{capitalised(others)}."
        call = self._plan.call_with(fit.data, _effect_formula(fit), _event_options(fit))
        first = "For the effect of ", variable(variables[0]), ", use ", call, "."
        if evidence.confounded is not None or len(variables) == 1:
            return first
        return first, f" For every covariate's ratio, {others}."

    @cached_property
    def _plan(self) -> Plan | None:
        return _effect_plan(self.evidence.splits.fit)

    @cached_property
    def _spline_candidate(self) -> str | None:
        """The variable for which a spline might mend the link."""
        link, fit = self.evidence.link, self.evidence.splits.fit
        if link is None or not self.evidence.link_fails:
            return None
        # In real cohorts, the slope furthest from Poisson's nearly always gains most by a spline.
        columns = {slope.position: slope.column for slope in fit.parameters.slopes}
        by_gap = (columns[link._compared.positions[k]] for k in np.argsort(-link._compared.gaps))
        return next((column for column in by_gap if _is_straight_line(fit, column)), None)


def _for_every_ratio(evidence: Evidence, spline_candidate: str | None) -> str:
    fit, cuts, poisson = evidence.splits.fit, evidence.cuts, spell("estimator", "poisson")
    by_cut = evidence.ratios_differ or evidence.is_partial
    ratios = np.ones(1) if cuts is None or not by_cut else cuts.ratios.to_numpy()
    # Modified Poisson has no interval for an infinite estimate, and would send the user back.
    if fit.maximum.limit is not None or not ((ratios > 0) & (ratios < np.inf)).all():
        return "merge the levels that leave an empty cell, and fit again"
    words = f"report modified Poisson ratios ({poisson})"
    if by_cut:
        call = f"{spell_call('lcpm')}{either(' with', '')} {poisson}"
        words = f"report modified Poisson ratios for each cut ({call})"
        sound = evidence.link is not None and not evidence.link_fails and not evidence.rows
        if sound and cuts is not None and cuts.regular:
            words = f"report a ratio for each cut ({spell_call('lcpm')})"
    if spline_candidate is not None:
        spline = f"ns({quoted(spline_candidate)}, df=4)"
        words += f". A spline seldom mends the link, but the one to try is {spline}"
    return words


def _is_straight_line(fit: Fit, column: str) -> bool:
    """Whether a column is a continuous variable that enters the model as it is, and only so."""
    frame, location = fit.data.frame, fit.data.linear.model_terms.location
    if column not in frame or len(location.columns_of(column)) > 1 or is_factor(frame[column]):
        return False
    # Some of the rows decide it, which spares a large fit a sort.
    return len(np.unique(frame[column].to_numpy()[:: len(frame) // 1000 + 1])) > MOST_CODES


def _effect_formula(fit: Fit) -> str:
    """The fit's formula, with any term that has per-cut slopes, since that must still adjust."""
    linear = fit.data.linear
    if not (linear.roles.common and linear.roles.per_cut):
        return fit.formula
    every_term = " + ".join(map(written, linear.model_terms.location.formula_terms))
    return f"{fit.formula.partition('~')[0].strip()} ~ {every_term}"


def _effect_plan(fit: Fit) -> Plan | None:
    """The options under which the first variable's effect is least likely to have a finding.

    It is None if `exposure_effect` does not apply.
    """
    data, terms = fit.data, fit.data.linear.model_terms
    exposure = terms.variables[0]
    if not is_discrete(fit, exposure) or data.encoding.offsets or data.n_added:
        return None
    if len(terms.location.terms_of(exposure)) > len(terms.location.terms_of_only(exposure)):
        return None
    plan = Plan(flexible=len(data.encoding.variables) > 1, correction=fit.settings.correction)
    with suppress(LcpmError):  # Advice that cannot be tried out is still given.
        observed = ObservedArms(data, fit.cov_spec, arms_of(data, exposure, None))
        if data.counts.missing and data.source is None:
            lost = observed.missing["outcome"] / observed.missing["n"]
            plan = replace(plan, missing="weight") if lost.max() > MISSING_THAT_MATTERS else plan
        if plan.flexible and _lacks_overlap(observed, plan):
            plan = replace(plan, population="overlap")
    return plan


def _lacks_overlap(observed: ObservedArms, plan: Plan) -> bool:
    """Whether the plan would meet poor overlap, which needs no model of the outcome to tell.

    A large study is judged by a sample of each arm, weighted to stand for all of it.
    """
    sampled, arm = observed, observed.arms.of_row
    sizes = np.bincount(arm)
    if len(arm) > _MOST_ROWS_TRIED:
        # The arms give equally many rows, as far as they have them.
        order = np.random.default_rng(0).random(len(arm)) * sizes[arm]
        keep = np.zeros(len(arm), dtype=bool)
        keep[lowest(order, _MOST_ROWS_TRIED)] = True
        sampled = restricted(observed, keep, plan)
    if _is_like_a_large_trial(sampled):
        return False
    study = build_study(sampled, plan)
    factors = (sizes / np.bincount(sampled.arms.of_row))[study.arm]
    study = replace(study, weight=study.weight * factors, people=study.people * factors)
    weighting = Weighting.of(study, study.people.sum())
    return bool(rows_without_counterparts(weighting, exposed_cluster_size(observed)).any())


def _is_like_a_large_trial(observed: ObservedArms) -> bool:
    """Whether the arms are large and differ in no covariate, so that they plainly overlap."""
    data, arms = observed.data, observed.arms
    terms = data.linear.model_terms.location
    columns, of_exposure = terms.columns(data.frame, data.labels), terms.columns_of(arms.exposure)
    covariates = [column for k, column in enumerate(columns) if k not in of_exposure]
    shares, n_people = data.frame_weights / data.frame_weights.sum(), observed.people.sum()
    return np.bincount(arms.of_row, observed.people).min() >= _LARGE_ARM and not any(
        is_associated(arms.of_row == arm, covariate, shares, n_people)
        for arm in range(1, len(arms))
        for covariate in covariates
    )


def _event_options(fit: Fit) -> dict[str, Any]:
    """The options that keep the fit's event."""
    response, given = fit.data.response, fit.data.response.options
    if len(response.levels) == 2:
        return {"event": response.levels.tolist()[0]}
    order = None if given.order is None else list(given.order)
    return {"order": order, "reverse": response.reversed or None}
