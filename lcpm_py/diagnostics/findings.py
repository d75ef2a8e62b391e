"""What the checks of a log-link fit measured, and the findings that follow, in words."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lcpm_py.cautions import Mention, Phrase, joined, parameter, variable
from lcpm_py.diagnostics.confounding import Confounding, checked_exposure
from lcpm_py.diagnostics.cuts import Ceiling, CutCheck, ceiling
from lcpm_py.diagnostics.influential import InfluentialRow
from lcpm_py.diagnostics.link import LinkCheck
from lcpm_py.diagnostics.splits import Splits, shown_pair, shown_ratio
from lcpm_py.errors import LcpmError
from lcpm_py.estimation.events import event_mention, slope_mention, slope_mentions, split_mention
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.messages import rounded, show

LEAD = "These ratios may mislead"
_MOST_TERMS = 3  # named after the clearest
# In standard errors. In a small sample some row moves some slope by one even under a true model,
# so a row is a finding by itself only beyond two.
_ALARMING_SHIFT = 2.0


class Evidence(NamedTuple):
    """The results of the checks. A check that does not apply, or could not run, leaves none."""

    splits: Splits
    link: LinkCheck | None = None
    pinned: Sequence[str] = ()
    rows: Sequence[InfluentialRow] = ()
    test: HypothesisTest | None = None
    cuts: CutCheck | None = None
    confounding: Sequence[Confounding] = ()

    @property
    def confounded(self) -> Confounding | None:
        """The cut at which Poisson's ratio for the exposure is furthest off, if any is."""
        findings = (one for one in self.confounding if one.is_finding)
        return max(findings, key=lambda one: one.gap, default=None)

    @property
    def link_fails(self) -> bool:
        return self.link is not None and not self.link.passed

    @property
    def hangs_on_a_row(self) -> bool:
        # A standard error from a few clusters is often far too small, and t allows for that.
        alarming = max(_ALARMING_SHIFT, critical_value(0.05, self.splits.df))
        return bool(self.rows) and (self.rows[0].shift > alarming or self.link_fails)

    @property
    def ratios_differ(self) -> bool:
        """Whether the test rejects that the common ratios hold at every cut."""
        return self.test is not None and self.cuts is not None and self.cuts.rejects

    @property
    def is_partial(self) -> bool:
        """Whether a maximum has both common and per-cut slopes, which is a finding in itself."""
        layout = self.splits.parameters.layout
        both = bool(self.splits.top and layout.n_common and layout.n_by_cut > 1)
        return both and self.splits.fit.settings.estimator.constrained


def row_problem(fit: Fit, row: InfluentialRow) -> Phrase:
    with_it, without = shown_pair(row.ratio, row.ratio_without)
    return (
        "The ratio for ",
        slope_mention(fit, row.parameter),
        f" hangs on row {show(row.row)}: it is {with_it} with that row and {without} without, "
        f"{row.shift:.1f} standard errors away.",
    )


def problems(evidence: Evidence) -> Iterator[tuple[str, Phrase]]:
    """The subject of each finding, and what is wrong."""
    fit = evidence.splits.fit
    if evidence.pinned:
        pinned = slope_mentions(fit, evidence.pinned, 4)
        problem: Phrase = "The constraints, not the outcomes, fix the ratio for ", pinned, "."
        yield "pinned slopes", problem
    if evidence.link_fails:
        yield "log link", _link_problem(evidence)
    if (worst := evidence.confounded) is not None:
        yield "confounding", _confounding_problem(fit, worst)
    if evidence.hangs_on_a_row:
        yield "single row", row_problem(fit, evidence.rows[0])
    if evidence.ratios_differ:
        yield "proportionality", _proportionality_problem(evidence)
    if evidence.is_partial:
        problem = (
            "In a partial model the terms with common slopes adjust only ",
            split_mention(fit),
            ", so the per-cut ratios at the other cuts are close to crude.",
        )
        yield "partial model", problem


def _link_problem(evidence: Evidence) -> Phrase:
    assert evidence.link is not None
    fit, ratios = evidence.splits.fit, evidence.link.ratios
    worst = ratios.iloc[int(np.nanargmax(ratios["gap"]))]
    position = fit.parameters.positions(worst.name)[0]
    [column] = [s.column for s in evidence.splits.parameters.slopes if s.position == position]
    step, per = unit_step(fit, column)
    ours, poisson = shown_pair(worst["ratio"] ** step, worst["poisson"] ** step)
    return (
        "The log link does not fit these risks: the ratio for ",
        slope_mention(fit, worst.name),
        f"{per} is {ours}, against {poisson} by modified Poisson, {worst['gap']:.1f} standard "
        "errors away.",
    )


def _confounding_problem(fit: Fit, worst: Confounding) -> Phrase:
    at: Phrase = (" for ", event_mention(fit, worst.cut)) if len(fit.levels) > 2 else ""
    poisson, robust = shown_pair(worst.poisson, worst.doubly_robust)
    return (
        "The log link does not fit the covariates well enough to adjust ",
        parameter(str(checked_exposure(fit))),
        ": its ratio",
        at,
        f" is {poisson} by modified Poisson, against {robust} by a doubly robust estimate, "
        f"{worst.gap:.1f} standard errors away. Both assume one ratio common to everyone; where "
        "the effect varies, the ratio of everyone's risks can differ from both.",
    )


def _proportionality_problem(evidence: Evidence) -> Phrase:
    assert evidence.test is not None and evidence.cuts is not None
    fit, cuts, shown = evidence.splits.fit, evidence.cuts, shown_pvalue(evidence.test.pvalue)
    meaning: Phrase = "is only their average"
    if fit.settings.estimator.constrained:
        meaning = "describes only ", split_mention(fit)
    first, *others = (term.name for term in cuts.terms)
    listed = joined(others, _MOST_TERMS, variable)
    if 1 < len(others) <= _MOST_TERMS:
        listed = joined(others[:-1], _MOST_TERMS, variable), " and ", variable(others[-1])
    then: Phrase = (", then for ", listed) if others else ""
    problem: Phrase = (
        f"The ratios differ from cut to cut ({shown}), most clearly for ",
        (variable(first), then, ". A common ratio ", meaning, "."),
    )
    with suppress(LcpmError):  # The finding stands even if modified Poisson cannot be fitted.
        problem = problem, _extremes(cuts, cuts.terms[0].columns[0])
        if (broken := ceiling(cuts.splits, cuts.terms)) is not None:
            problem = problem, _ceiling(cuts, *broken)
    return problem


def _extremes(cuts: CutCheck, column: str) -> Phrase:
    """A sentence on the two cuts at which a column's ratios are furthest apart."""
    fit, ratios = cuts.splits.fit, cuts.poisson_ratios.loc[column].to_numpy()
    if np.isnan(ratios).all() or np.nanargmin(ratios) == np.nanargmax(ratios):
        return ""
    step, per = unit_step(fit, column)
    ends = sorted((np.nanargmin(ratios), np.nanargmax(ratios)))
    one, other = (
        (f"{shown} for ", event_mention(fit, cuts.splits.cuts[k]))
        for k, shown in zip(ends, shown_pair(*ratios[ends] ** step), strict=True)
    )
    subject = " By modified Poisson, that of ", parameter(column), per
    return subject, " is ", one, " and ", other, "."


def _ceiling(cuts: CutCheck, limit: Ceiling, cut: int) -> Phrase:
    fit, (step, per) = cuts.splits.fit, unit_step(cuts.splits.fit, limit.column)
    value = f"{limit.value:.4g}" if isinstance(limit.value, float) else limit.value
    share, rises = rounded(limit.share, 4 if 0.99 < limit.share < 1 else 2), limit.span > 0
    if abs(limit.span) == step == 1:
        bound = f"1/{share} = {shown_ratio(1 / share)}" if rises else f"{share}"
    else:
        end = "highest" if rises else "lowest"
        bound = f"{shown_ratio(limit.bound**step)}{per} over the range to its {end} value"
    beyond: Phrase = ""
    if limit.column != cuts.terms[0].columns[0]:  # The sentence before has only the first's ratios.
        ratio = cuts.poisson_ratios.loc[limit.column].iloc[cuts.splits.cuts.index(cut)]
        beyond = f", but it is {shown_ratio(ratio**step)} for ", event_mention(fit, cut)
    return (
        f" A risk cannot pass 1, and {100 * share:g}% of those with ",
        Mention("variable", limit.variable, limit.variable),
        f" {limit.relation} {value} have ",
        event_mention(fit, cuts.splits.top),
        ". So for them no common ratio of ",
        parameter(limit.column),
        (f" can {'exceed' if rises else 'be below'} {bound}", beyond, "."),
    )


def shown_pvalue(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 1e-3 else f"p = {pvalue:.2g}"


def unit_step(fit: Fit, column: str) -> tuple[float, str]:
    """A change in a numeric variable that is large enough for its ratio to show, and its words.

    It is the power of ten nearest to the standard deviation, such as 10 for age in years.
    """
    if column not in fit.data.encoding.variables or is_discrete(fit, column):
        return 1.0, ""
    step = float(10 ** np.round(np.log10(fit.data.frame[column].std())))
    return step, "" if step == 1 else f", per {step:g},"
