"""Every caution that goes with the estimates of an analysis."""

from lcpm_py.analysis.pooling import pooling_cautions
from lcpm_py.analysis.protocol import Analysis
from lcpm_py.cautions import Caution, Phrase
from lcpm_py.diagnostics.findings import LEAD
from lcpm_py.estimation.cautions import boundary_cautions, estimate_cautions, zero_sd_cautions
from lcpm_py.estimation.events import event_cautions


def status_cautions(analysis: Analysis) -> tuple[Caution, ...]:
    """The cautions on an estimate that is infinite, not unique, on the boundary or ill pooled."""
    from_pooling = tuple(pooling_cautions(analysis))
    told = {caution.subject for caution in from_pooling}
    own = analysis.cautions(
        lambda fit: [*estimate_cautions(fit), *boundary_cautions(fit), *zero_sd_cautions(fit)]
    )
    return *(caution for caution in own if caution.subject not in told), *from_pooling


def variance_cautions(analysis: Analysis) -> tuple[Caution, ...]:
    """The cautions on standard errors that are missing or doubtful."""
    return analysis.cautions(lambda fit: fit.variance_cautions)


def all_cautions(analysis: Analysis) -> tuple[Caution, ...]:
    """Every caution on the data, the event, the estimate, its variance and its assumptions."""
    return (
        *analysis.cautions(lambda fit: fit.data.cautions),
        *analysis.cautions(event_cautions),
        *status_cautions(analysis),
        *variance_cautions(analysis),
        *analysis.findings,
    )


def cautions_of_refit(original: Analysis, other: Analysis, opening: Phrase) -> list[Caution]:
    """The cautions of a refitted model that the user's own model does not have.

    `opening` says which model that is.
    """
    known = {caution.subject for caution in (*variance_cautions(original), *original.findings)}
    cautions = [c.about(opening) for c in variance_cautions(other) if c.subject not in known]
    if new := [finding for finding in other.findings if finding.subject not in known]:
        problems = tuple((" " if k else "", finding.problem) for k, finding in enumerate(new))
        cautions.append(Caution("checks", problems, new[-1].remedy).about((f"{LEAD}. ", opening)))
    return cautions
