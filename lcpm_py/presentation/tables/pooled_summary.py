"""The summary of pooled fits."""

from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.combined.contrasts import ratio_table
from lcpm_py.inference.combined.pooling import PooledFit, boundary_note, pooled_table
from lcpm_py.inference.diagnostics.assumptions import LEAD
from lcpm_py.presentation import description
from lcpm_py.presentation.document import (
    Block,
    Facts,
    Grid,
    Heading,
    Paragraph,
    Summary,
    confidence,
)


def pooled_summary(pooled: PooledFit, alpha: float) -> Summary:
    fit = pooled.fits[0]
    facts = {
        "Formula": fit.formula,
        "Equation": description.equation(fit),
        "Levels": description.levels(fit),
        "Rows": description.rows(fit),
        "Estimator": fit.settings.estimator.title,
        "Standard errors": f"Rubin's rules; within each imputation, {description.covariance(fit)}",
        "Intervals": f"{confidence(alpha)} t, with Barnard-Rubin degrees of freedom",
    }
    title = f"{description.title(fit)}, pooled over {len(pooled.fits)} imputations"
    blocks: list[Block] = [Heading(title), Facts(facts)]
    if pooled.findings:
        blocks.insert(1, Paragraph(" ".join([LEAD, *pooled.findings])))
    if (ratio := ratio_of(fit)) is not None:
        caption = f"{ratio.measure.capitalize()}s for the event {ratio.event}"
        blocks.append(
            Grid(caption, ratio_table(pooled, alpha, "wald").rename(columns={"pvalue": "p"}))
        )
    table = pooled_table(pooled, None, alpha)[["estimate", "se", "pvalue", "df", "fmi"]]
    caption = "Coefficients, with the fraction of missing information (fmi)"
    blocks.append(Grid(caption, table.rename(columns={"pvalue": "p"})))
    remarks = (boundary_note(pooled), *fit.variance_cautions)
    return Summary.of([*blocks, *(Paragraph(remark) for remark in remarks if remark)])
