"""What the checks of assumptions found and measured, as blocks of a summary or report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.cautions import Caution, Vocabulary, code_in, worded
from lcpm_py.diagnostics.assumptions import Assumptions
from lcpm_py.diagnostics.confounding import checked_exposure
from lcpm_py.diagnostics.cuts import CutCheck
from lcpm_py.diagnostics.findings import LEAD, row_problem
from lcpm_py.diagnostics.splits import Splits
from lcpm_py.errors import LcpmError
from lcpm_py.estimation.events import ratio_event
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import headline
from lcpm_py.messages import show
from lcpm_py.presentation.description import rests_on_last_split
from lcpm_py.presentation.document import Block, Grid, Paragraph, number
from lcpm_py.presentation.estimate_grids import by_event
from lcpm_py.presentation.tables.formats import confidence, with_interval
from lcpm_py.presentation.tables.labels import NO_LABELS, Labels

_MOST_COLUMNS = 6
_ABOUT_CUTS = ("proportionality", "partial model", "pinned slopes")
_NO_POISSON = "Modified Poisson could not be fitted at each cut."


def finding_blocks(findings: Sequence[Caution], told: Sequence[Caution] = ()) -> list[Block]:
    """The findings but those already `told`, and then the one remedy that they all share."""
    if not findings:
        return []
    others = [finding.stated() for finding in findings if finding not in told]
    lead = f"{LEAD} for other reasons too:" if told else f"{LEAD}:"
    return [
        *([Paragraph(lead, others)] if others else []),
        Paragraph(f"Next: {findings[-1].advice()}", unbroken=code_in(findings[-1].remedy)),
    ]


def differing_ratios(analysis: Analysis, alpha: float, labels: Labels | None = None) -> list[Block]:
    """If risk ratios differ from cut to cut, each cut's Poisson ratios for the terms at fault."""
    fit = analysis.first
    differ = any(finding.subject == "proportionality" for finding in analysis.findings)
    if not (differ and fit.settings.link.gives_risk_ratios):
        return []
    # The checks have made most of these refits already.
    checks = {p.first: p.assumptions._cuts or CutCheck(Splits(p.first)) for p in analysis.parts}
    splits, terms = checks[fit].splits, checks[fit].terms
    names = [slope.column for slope in splits.parameters.slopes_at(splits.top)]
    at_fault = [column for term in terms for column in term.columns]
    clearest = at_fault[:_MOST_COLUMNS]
    shown = [n for term in terms for n in names if n in term.columns and n in clearest]

    def at(cut: int) -> list[str]:
        slopes = analysis.estimates(lambda one: checks[one].splits.poisson(cut))
        ratios = splits.ratio.of(Intervals.of(slopes.table(alpha)))
        return [_ratio_text(ratios[names.index(column)]) for column in shown]

    try:
        table = pd.DataFrame({cut: at(cut) for cut in splits.cuts}, shown)
    except LcpmError as error:
        return [Paragraph(f"{_NO_POISSON} {error}")]
    if labels is None:
        labels, prefix = NO_LABELS, f"{fit.data.response.name} "
        table = table.rename(columns=lambda cut: ratio_event(fit, cut).removeprefix(prefix))
    else:
        events = dict(enumerate(labels.cuts(fit)))
        table = table.rename(index=labels.parameters(fit), columns=events)
    caption = (
        f"{labels.measure('risk ratio').capitalize()}s at {_which_cuts(splits)} of "
        f"{labels.response(fit)}, by modified Poisson, with {confidence(alpha)} limits"
    )
    if len(at_fault) > len(shown):
        caption += f" ({len(shown)} of those terms' {len(at_fault):,} slopes)"
    # With few slopes and many cuts, a line for each cut fits the page better.
    return [Grid(caption, table.T if len(shown) <= 3 < len(splits.cuts) else table)]


def _which_cuts(splits: Splits) -> str:
    return "each cut" if len(splits.cuts) > splits.top else f"{len(splits.cuts)} of the cuts"


def _ratio_text(ratio: Intervals) -> str:
    """A ratio with its limits, or with the reason why it has none."""
    if 0 < ratio.estimate < np.inf:
        return with_interval(ratio)
    return f"{number(ratio.estimate)} (empty cell)"


def beside_poisson(assumptions: Assumptions, fit: Fit, alpha: float) -> list[Block]:
    """The table of maximum-likelihood ratios beside Poisson ones, if any check has a finding."""
    if assumptions.link is None or assumptions.passed:
        return []
    table = assumptions.link.table(alpha).rename(columns={"ratio": "ML", "poisson": "Poisson"})
    split = f", for {fit.data.response.last_split}" if rests_on_last_split(fit) else ""
    caption = (
        f"Ratios by maximum likelihood (ML) beside modified Poisson and its {confidence(alpha)} "
        f"limits{split}; the gap is in standard errors"
    )
    return [Grid(caption, by_event(fit, table))]


def by_cut(assumptions: Assumptions, fit: Fit) -> list[Block]:
    """The ratios of the model with a slope for each cut, with a column for each event."""
    if (cuts := assumptions._cuts) is None:
        return []
    headings = [ratio_event(fit, cut) for cut in cuts.splits.cuts]
    caption = f"Risk ratios at {_which_cuts(cuts.splits)}, when each has its own"
    blocks: list[Block] = [Grid(caption, cuts.ratios.set_axis(headings, axis=1))]
    about_cuts = any(finding.subject in _ABOUT_CUTS for finding in assumptions._cautions)
    if about_cuts and assumptions.link is not None:
        try:
            poisson = cuts.poisson_ratios.set_axis(headings, axis=1)
            blocks.append(Grid("The same by modified Poisson", poisson))
        except LcpmError as error:
            blocks.append(Paragraph(f"{_NO_POISSON} {error}"))
    return blocks


def without_finding(
    assumptions: Assumptions, fit: Fit, vocabulary: Vocabulary | None = None
) -> list[Block]:
    """What was checked without a finding, and what could not be checked."""
    lines, evidence = [], assumptions._evidence
    if assumptions.link is not None and assumptions.link.passed:
        lines.append(
            f"Log link: no finding. Every slope is within {assumptions.link.gap:.2f} standard "
            "errors of modified Poisson's."
        )
    if evidence and evidence.confounding and evidence.confounded is None:
        gap = max(one.gap for one in evidence.confounding)
        lines.append(
            f"Confounding: no finding. The ratio for {show(checked_exposure(fit))} is within "
            f"{gap:.2f} standard errors of a doubly robust one."
        )
    differ = not assumptions.passed if evidence is None else evidence.ratios_differ
    if (test := assumptions.proportionality) is not None and not differ:
        lines.append(headline(test) + (" (approximate)." if test.doubtful else "."))
    if evidence and evidence.rows and not evidence.hangs_on_a_row:
        lines.append(worded(row_problem(fit, evidence.rows[0]), vocabulary))
    # A model with no ratio to check is no news.
    lines += assumptions._skipped_sentences if evidence or fit.has_common_slopes else []
    return [Paragraph("Checks:", lines)] if lines else []
