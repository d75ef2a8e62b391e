"""What the checks of assumptions found and measured, as blocks of a summary or report."""

from collections.abc import Sequence

from lcpm_py.cautions import Caution, Vocabulary, code_in, worded
from lcpm_py.errors import LcpmError
from lcpm_py.estimation.events import ratio_event
from lcpm_py.inference.diagnostics.assumptions import Assumptions
from lcpm_py.inference.diagnostics.confounding import checked_exposure
from lcpm_py.inference.diagnostics.findings import LEAD, row_problem
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import headline
from lcpm_py.messages import show
from lcpm_py.presentation.description import rests_on_last_split
from lcpm_py.presentation.document import Block, Grid, Paragraph, confidence
from lcpm_py.presentation.estimate_grids import by_event


def finding_blocks(findings: Sequence[Caution]) -> list[Block]:
    """Each finding once, and then the one remedy that they share."""
    if not findings:
        return []
    return [
        Paragraph(f"{LEAD}:", [finding.stated() for finding in findings]),
        Paragraph(f"Next: {findings[-1].advice()}", unbroken=code_in(findings[-1].remedy)),
    ]


def beside_poisson(found: Assumptions, fit: Fit, alpha: float) -> list[Block]:
    """The evidence of the link check, where there is any finding."""
    if found.link is None or found.passed:
        return []
    table = found.link.table(alpha).rename(columns={"ratio": "ML", "poisson": "Poisson"})
    split = f", for {fit.data.response.last_split}" if rests_on_last_split(fit) else ""
    caption = (
        f"Ratios by maximum likelihood (ML) beside modified Poisson and its {confidence(alpha)} "
        f"limits{split}; the gap is in standard errors"
    )
    return [Grid(caption, by_event(fit, table))]


def by_cut(found: Assumptions, fit: Fit) -> list[Block]:
    """The ratios that the cuts have when each has its own, with a column for each event."""
    if (cuts := found._cuts) is None:
        return []
    headings = [ratio_event(fit, cut) for cut in cuts.splits.cuts]
    chosen = "each cut" if len(headings) > cuts.splits.top else f"{len(headings)} of the cuts"
    caption = f"Risk ratios at {chosen}, when each has its own"
    blocks: list[Block] = [Grid(caption, cuts.ratios.set_axis(headings, axis=1))]
    about_cuts = {"proportionality", "partial model", "pinned slopes"}
    if found.link is not None and about_cuts & {finding.subject for finding in found._cautions}:
        try:
            poisson = cuts.poisson_ratios.set_axis(headings, axis=1)
            blocks.append(Grid("The same by modified Poisson", poisson))
        except LcpmError as error:
            blocks.append(Paragraph(f"Modified Poisson could not be fitted at each cut. {error}"))
    return blocks


def outcome(found: Assumptions, fit: Fit, vocabulary: Vocabulary | None = None) -> list[Block]:
    """What was checked without a finding, and what could not be checked."""
    lines, evidence = [], found._evidence
    if found.link is not None and found.link.passed:
        lines.append(
            f"Log link: no finding. Every slope is within {found.link.gap:.2f} standard errors of "
            "modified Poisson's."
        )
    if evidence and evidence.confounding and evidence.confounded is None:
        gap = max(one.gap for one in evidence.confounding)
        lines.append(
            f"Confounding: no finding. The ratio for {show(checked_exposure(fit))} is within "
            f"{gap:.2f} standard errors of a doubly robust one."
        )
    differ = not found.passed if evidence is None else evidence.ratios_differ
    if (test := found.proportionality) is not None and not differ:
        lines.append(headline(test) + (" (approximate)." if test.doubtful else "."))
    if evidence and evidence.rows and not evidence.hangs_on_a_row:
        lines.append(worded(row_problem(fit, evidence.rows[0]), vocabulary))
    # A model with no ratio to check is no news.
    lines += found._skipped_sentences if evidence or fit.has_common_slopes else []
    return [Paragraph("Checks:", lines)] if lines else []
