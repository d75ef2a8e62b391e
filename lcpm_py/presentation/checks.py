"""What the checks of assumptions found, as blocks of a summary or report."""

from lcpm_py.errors import LcpmError
from lcpm_py.inference.coefficients.ratios import ratio_of, slope_names
from lcpm_py.inference.diagnostics.assumptions import LEAD, automatic_checks
from lcpm_py.inference.fit import Fit
from lcpm_py.presentation.document import WIDTH, Block, Grid, Paragraph, confidence


def lead(fit: Fit, alpha: float, with_calls: bool = True) -> list[Block]:
    """The chief finding, the robust ratios beside ours, and then any other finding."""
    found = automatic_checks(fit)
    if found is None or found.passed:
        return []
    first, *others = found._findings
    blocks: list[Block] = [
        Paragraph(f"{LEAD} {first.problem} {first.advice if with_calls else f'{first.remedy}.'}")
    ]
    if found.link is not None:
        split = (
            ", at the top split"
            if fit.maximum.model.layout.n_common and len(fit.levels) > 2
            else ""
        )
        table = (
            found.link.table(alpha)
            .drop(columns="gap")
            .rename(columns={"ratio": "maximum", "poisson": "Poisson"})
        )
        blocks.append(
            Grid(
                f"The maximum beside modified Poisson and its {confidence(alpha)} limits{split}",
                table,
            )
        )
    if others:
        blocks.append(Paragraph("The checks also found:", [finding.problem for finding in others]))
    return blocks


def by_cut(fit: Fit) -> list[Block]:
    """Shown whatever the test says, because it has little power."""
    found = automatic_checks(fit)
    if found is None or (cuts := found._cuts) is None:
        return []
    ratios = cuts.ratios
    relation = ">=" if fit.data.response.reversed else "<="
    headings = [f"{relation} {fit.data.response.labels[cut]}" for cut in cuts.splits.cuts]
    chosen = "each cut" if len(headings) > cuts.splits.top else f"{len(headings)} of the cuts"
    caption = f"Risk ratios at {chosen}, when each has its own"
    if max(map(len, ratios.index)) + sum(len(heading) + 2 for heading in headings) > WIDTH:
        caption += f" ({'; '.join(f'{k}: {words}' for k, words in enumerate(headings, 1))})"
        headings = [f"cut {k}" for k in range(1, len(headings) + 1)]
    blocks: list[Block] = [Grid(caption, ratios.set_axis(headings, axis=1))]
    if found.link is not None and any(
        f.check in ("proportionality", "partial", "pinned") for f in found._findings
    ):
        try:
            blocks.append(
                Grid("The same by modified Poisson", cuts.poisson_ratios.set_axis(headings, axis=1))
            )
        except LcpmError as error:
            blocks.append(Paragraph(f"Modified Poisson could not be fitted at each cut. {error}"))
    return blocks


def outcome(fit: Fit) -> list[Block]:
    """What was checked without a finding, and what could not be checked."""
    found = automatic_checks(fit)
    if found is None or ratio_of(fit) is None or not slope_names(fit):
        return []
    lines = []
    if found.link is not None and found.link.passed:
        lines.append(
            f"Log link: no finding. Every slope is within {found.link.gap:.2f} standard errors of "
            "modified Poisson's."
        )
    if (test := found.proportionality) is not None:
        lines.append(str(test).splitlines()[0] + (" (approximate)." if test.doubtful else "."))
    if found._rows and not any(finding.check == "rows" for finding in found._findings):
        lines.append(found._rows[0].sentence)
    lines += found._skipped_sentences
    return [Paragraph("Checks:", lines)] if lines else []
