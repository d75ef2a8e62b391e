"""Whether common slopes plainly fail under a link other than the log, as proportional odds may."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, joined, parameter, variable
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.diagnostics.findings import shown_pvalue, unit_step
from lcpm_py.diagnostics.splits import Splits, shown_pair
from lcpm_py.errors import LcpmError
from lcpm_py.formula.terms import term_name, written
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.hypotheses.proportionality.common_slopes import hypothesis_of
from lcpm_py.inference.hypotheses.proportionality.size import (
    cluster_pvalue,
    require_confirmation,
    working_pvalue,
)
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.messages import spell

# The significance levels for a test that holds its size, and for one that may reject too often.
_LEVEL, _LEVEL_IN_DOUBT = 0.01, 0.0001
# A large sample rejects any model, so slopes must also differ by this much between two cuts, for a
# column's two values or over two of its standard deviations. It is a quarter of an odds ratio.
_MATERIAL = float(np.log(1.25))
_MOST_NAMED = 4


@dataclass(frozen=True, eq=False)
class ParallelCheck:
    """The score test of a fit's common slopes, which needs one pass over the rows and no refit.

    Where a level is rare that test rejects far too often, so the likelihood ratio decides.
    """

    fit: Fit  # with the levels of a long scale merged
    merged: bool
    test: HypothesisTest
    terms: list[str]  # those whose slopes plainly differ between cuts, the clearest first
    column: str | None  # the column of the first of them whose slopes differ most

    @classmethod
    def of(cls, fit: Fit) -> "ParallelCheck":
        splits = Splits(fit)
        if merged := len(splits.cuts) <= splits.top:
            fit = refit(fit, splits.merged(splits.cuts))
        hypothesis, sample = hypothesis_of(fit, None), fit.data.sample
        test = hypothesis.test_with_doubts("score")
        level = _LEVEL_IN_DOUBT if test.doubtful else _LEVEL
        sparse = hypothesis.sparseness("score") > 1
        if sparse and fit.cov_spec.sandwich:
            require_confirmation(test, partial(_likelihood_ratio, fit), sample, fit.cov_spec)
        elif sparse and test.pvalue < 0.05:
            test, level = _likelihood_ratio(fit), _LEVEL
        if cluster_pvalue(test, fit.cov_spec) >= level:
            return cls(fit, merged, test, [], None)
        location, tested = fit.data.linear.model_terms.location, list(hypothesis.tested)
        columns = location.columns(fit.data.frame, fit.data.labels)
        spreads = np.ptp(hypothesis.changes_by_cut(), axis=0)
        spreads *= [_typical_change(columns[k], fit.data.frame_weights) for k in tested]
        of_column, pvalues = np.array(location.terms)[tested], {}
        for term in dict.fromkeys(of_column[spreads > _MATERIAL].tolist()):
            at = np.flatnonzero(of_column == term)
            pvalues[term] = hypothesis.test("score", at).pvalue
            if pvalues[term] < 0.05 and hypothesis.sparseness("score", at) > 1:
                by_likelihood = _likelihood_ratio(fit, term)
                pvalues[term] = working_pvalue(by_likelihood, sample, fit.cov_spec)
        terms = sorted((t for t in pvalues if pvalues[t] < 0.05), key=pvalues.__getitem__)
        if not terms:
            return cls(fit, merged, test, [], None)
        widest = tested[int(np.where(of_column == terms[0], spreads, 0).argmax())]
        return cls(fit, merged, test, terms, location.names[widest])

    def caution(self) -> Caution:
        """The finding. It is worded afresh, as Python and the command spell options differently."""
        ratio, (freed, suffices) = ratio_of(self.fit), self._freed
        what = "slopes" if ratio is None else f"{ratio.measure}s"
        problem = (
            f"The {what} differ from cut to cut ({shown_pvalue(self.test.pvalue)}) for ",
            joined(self.terms, _MOST_NAMED, variable),
            ", so the assumption of proportionality fails, and a common one is only their average.",
        )
        if freed is None or self.column is None:
            return Caution("proportionality", problem, "Merge sparse levels, and fit again.")
        slopes, (step, per) = Splits(freed).parameters.slopes, unit_step(self.fit, self.column)
        values = step * freed.values[[s.position for s in slopes if s.column == self.column]]
        by_cut = np.sort(values if ratio is None else ratio.at(values))
        low, high = shown_pair(by_cut[0], by_cut[-1])
        example = " Those for ", parameter(self.column), f"{per} run from {low} to {high}."
        location = freed.data.linear.model_terms.location
        free = {location.terms[k] for k in freed.data.linear.roles.per_cut}
        terms = [t for t in location.formula_terms if term_name(t) in free or not suffices]
        option = spell("nonparallel", f"~ {' + '.join(map(written, terms))}")
        first = "Group the outcome into a few levels, and give" if self.merged else "Give"
        remedy = f"{first} each cut its own slopes, with {option}."
        return Caution("proportionality", (problem, example), remedy)

    @cached_property
    def _freed(self) -> tuple[Fit | None, bool]:
        """The fit with per-cut slopes for the terms at fault, and whether it passes this check.

        The fit is None if it has no finite maximum.
        """
        roles, terms = self.fit.data.linear.roles, self.fit.data.linear.model_terms.location.terms
        moved = tuple(k for k in roles.common if terms[k] in self.terms)
        common = tuple(k for k in roles.common if k not in moved)
        roles = ColumnRoles(common, tuple(sorted((*roles.per_cut, *moved))), roles.scale)
        try:
            fit = refit(self.fit, self.fit.data.with_roles(roles))
            if fit.maximum.limit is None:
                return fit, not (common and self.of(fit).terms)
        except LcpmError:
            pass
        return None, False


def _likelihood_ratio(fit: Fit, term: str | None = None) -> HypothesisTest:
    """The likelihood-ratio test of one term's common slopes, or of them all."""
    return hypothesis_of(fit, term).test_with_doubts("lr")


def _typical_change(column: Floats, weights: Floats) -> float:
    """The distance between a column's values if it has two, and else two standard deviations."""
    low, high = float(column.min()), float(column.max())
    if ((column == low) | (column == high)).all():
        return high - low
    return 2 * float(np.sqrt(np.cov(column, aweights=weights, ddof=0)))
