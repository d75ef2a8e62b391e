"""What to do about the findings of the checks."""

from lcpm_py.frames.values import is_factor
from lcpm_py.inference.diagnostics.evidence import Evidence
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import spell, spell_call

_FEWEST_VALUES = 10  # A variable with no more distinct values is better a factor than a spline.


def advice(evidence: Evidence) -> str:
    """The one analysis that answers all of a fit's findings."""
    fit, cuts, poisson = evidence.splits.fit, evidence.cuts, spell("estimator", "poisson")
    words = f"Report modified Poisson ratios ({poisson})"
    if evidence.ratios_differ or evidence.is_partial:
        words = f"Report modified Poisson ratios for each cut ({spell_call('lcpm')} with {poisson})"
        sound = evidence.link is not None and not evidence.link_fails and not evidence.rows
        if sound and cuts is not None and cuts.regular:
            words = f"Report a ratio for each cut ({spell_call('lcpm')})"
    if evidence.link_fails and _has_continuous_variable(fit):
        words += ", or try a spline such as cr(x, df=4)"
    return f"{words}."


def _has_continuous_variable(fit: Fit) -> bool:
    # The first rows decide it, which spares a large fit a sort of every column.
    return any(
        not is_factor(column) and column.head(1000).nunique() > _FEWEST_VALUES
        for _, column in fit.data.frame.items()
    )
