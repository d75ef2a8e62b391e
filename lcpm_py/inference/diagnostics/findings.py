"""The findings of the checks in words, each with the size of its evidence."""

from collections.abc import Iterator

import numpy as np

from lcpm_py.cautions import Phrase, parameter
from lcpm_py.estimation.events import event_mention, slope_mention, slope_mentions, split_mention
from lcpm_py.inference.diagnostics.confounding import Confounding, checked_exposure
from lcpm_py.inference.diagnostics.evidence import Evidence
from lcpm_py.inference.diagnostics.influential import InfluentialRow
from lcpm_py.inference.diagnostics.splits import shown_ratio
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.messages import show

LEAD = "These ratios may mislead"


def row_problem(fit: Fit, row: InfluentialRow) -> Phrase:
    return (
        "The ratio for ",
        slope_mention(fit, row.parameter),
        f" hangs on row {show(row.row)}: it is {shown_ratio(row.ratio)} with that row and "
        f"{shown_ratio(row.ratio_without)} without, {row.shift:.1f} standard errors away.",
    )


def problems(evidence: Evidence) -> Iterator[tuple[str, Phrase]]:
    """The subject of each finding, and what is wrong."""
    fit = evidence.splits.fit
    if evidence.pinned:
        pinned = slope_mentions(fit, evidence.pinned, 4)
        yield (
            "pinned slopes",
            ("The constraints, not the outcomes, fix the ratio for ", pinned, "."),
        )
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
    return (
        "The log link does not fit these risks: the ratio for ",
        slope_mention(fit, worst.name),
        f"{per} is {shown_ratio(worst['ratio'] ** step)}, against "
        f"{shown_ratio(worst['poisson'] ** step)} by modified Poisson, {worst['gap']:.1f} standard "
        "errors away.",
    )


def _confounding_problem(fit: Fit, found: Confounding) -> Phrase:
    at: Phrase = (" for ", event_mention(fit, found.cut)) if len(fit.levels) > 2 else ""
    return (
        "The log link does not fit the covariates well enough to adjust ",
        parameter(str(checked_exposure(fit))),
        ": its ratio",
        at,
        f" is {shown_ratio(found.poisson)} by modified Poisson, against "
        f"{shown_ratio(found.doubly_robust)} by a doubly robust estimate, {found.gap:.1f} standard "
        "errors away. Both assume one ratio common to everyone; where the effect varies, the ratio "
        "of everyone's risks can differ from both.",
    )


def _proportionality_problem(evidence: Evidence) -> Phrase:
    assert evidence.test is not None and evidence.cuts is not None
    fit, shown = evidence.splits.fit, shown_pvalue(evidence.test.pvalue)
    meaning: Phrase = "is only their average"
    if fit.settings.estimator.constrained:
        meaning = "describes only ", split_mention(fit)
    # The first slope is usually the exposure's, and so the one that the reader asks about.
    column, ratios = next(evidence.cuts.ratios.iterrows())
    step, per = unit_step(fit, column)
    example: Phrase = ""
    if len(known := ratios.dropna()) > 1:
        low, high = (shown_ratio(value**step) for value in (known.min(), known.max()))
        example = " Those for ", parameter(column), f"{per} run from {low} to {high}."
    return f"The ratios differ from cut to cut ({shown}), and a common one ", meaning, ".", example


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
