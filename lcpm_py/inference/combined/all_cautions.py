"""Every caution that goes with the estimates of an analysis."""

from lcpm_py.cautions import Caution
from lcpm_py.estimation.cautions import boundary_cautions, estimate_cautions
from lcpm_py.estimation.events import event_cautions
from lcpm_py.inference.combined.analysis import Analysis
from lcpm_py.inference.combined.pooling import pooling_cautions


def status_cautions(analysis: Analysis) -> tuple[Caution, ...]:
    """Where the estimate is not regular: infinite, not unique, on the boundary, or badly pooled."""
    from_pooling = tuple(pooling_cautions(analysis))
    told = {caution.subject for caution in from_pooling}
    own = analysis.cautions(lambda fit: [*estimate_cautions(fit), *boundary_cautions(fit)])
    return *(caution for caution in own if caution.subject not in told), *from_pooling


def variance_cautions(analysis: Analysis) -> tuple[Caution, ...]:
    """Why standard errors are missing or doubtful."""
    return analysis.cautions(lambda fit: fit.variance_cautions)


def all_cautions(analysis: Analysis) -> tuple[Caution, ...]:
    """What a table's footnote must say: those, an unexpected event, and the checks' findings."""
    return (
        *analysis.cautions(event_cautions),
        *status_cautions(analysis),
        *variance_cautions(analysis),
        *analysis.findings,
    )
