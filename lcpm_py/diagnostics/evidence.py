"""What the checks of a log-link fit measured, and which of it amounts to a finding."""

from collections.abc import Sequence
from typing import NamedTuple

from lcpm_py.diagnostics.confounding import Confounding
from lcpm_py.diagnostics.cuts import CutCheck
from lcpm_py.diagnostics.influential import InfluentialRow
from lcpm_py.diagnostics.link import LinkCheck
from lcpm_py.diagnostics.splits import Splits
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.hypotheses.record import HypothesisTest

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
