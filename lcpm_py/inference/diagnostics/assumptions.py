"""The checks of a log-link fit, what they find, and the warning that tells of it."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lcpm_py.errors import LcpmError, NotAvailableError, collected_warnings, warn
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.coefficients.ratios import ratio_of, slope_names
from lcpm_py.inference.diagnostics.cuts import CutCheck
from lcpm_py.inference.diagnostics.influential import (
    InfluentialRow,
    influential_rows,
    pinned_slopes,
)
from lcpm_py.inference.diagnostics.link import LinkCheck
from lcpm_py.inference.diagnostics.splits import Splits, shown_ratio
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.messages import listing, show, spell, spell_call
from lcpm_py.parallel.cores import BLOCK_ROWS, row_threads
from lcpm_py.parallel.workers import MANY_ROWS, working

Found = TypeVar("Found")

LEAD = "These ratios may mislead."
_ALARMING_SHIFT = 2.0


class Finding(NamedTuple):
    check: str
    problem: str
    remedy: str
    call: str  # how to follow the remedy
    spline: bool = False

    @property
    def advice(self) -> str:
        spline = ", or try a spline such as cr(x, df=4)" if self.spline else ""
        return f"{self.remedy} ({self.call}){spline}."


@dataclass(frozen=True, eq=False, repr=False)
class Assumptions:
    """What the checks of a log-link fit found.

    Attributes
    ----------
    passed : bool
        Whether there is no finding. That does not prove the model.
    findings : list of str
        Each says what is wrong and what to do instead.
    link : LinkCheck or None
        The maximum beside modified Poisson. None for a Poisson fit.
    proportionality : HypothesisTest or None
        The likelihood-ratio test, or under a sandwich the generalised score test. None unless
        slopes are common to several cuts.
    by_cut : DataFrame or None
        For the same fits, by `column` and `cut`: the per-cut model's `ratio`, and the `poisson`
        ratio of that cut with its 95% limits `lower` and `upper`.
    pinned : list of str
        The slopes that the active constraints fix.
    rows : DataFrame
        By row label, each person on whom a ratio hangs: the `parameter`, its `ratio`, its
        `ratio_without` that row, and the `shift` in Poisson standard errors.
    skipped : dict
        Why each check that could not run did not.
    """

    link: LinkCheck | None
    proportionality: HypothesisTest | None
    pinned: list[str]
    skipped: dict[str, str]
    _rows: list[InfluentialRow]
    _cuts: CutCheck | None
    _findings: list[Finding]

    @property
    def passed(self) -> bool:
        return not self._findings

    @property
    def findings(self) -> list[str]:
        return [f"{finding.problem} {finding.advice}" for finding in self._findings]

    @property
    def by_cut(self) -> pd.DataFrame | None:
        return None if self._cuts is None else self._cuts.table(0.05)

    @property
    def rows(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=InfluentialRow._fields).set_index("row")

    def __repr__(self) -> str:
        return "\n".join([*(self.findings or ["No finding."]), *self._skipped_sentences])

    @property
    def _skipped_sentences(self) -> list[str]:
        return [f"The check of {name} could not run. {why}" for name, why in self.skipped.items()]


def assumptions(fit: Fit) -> Assumptions:
    if fit.settings.link.name != "log":
        raise NotAvailableError(
            f"These checks are for the log link, and this fit has the {fit.settings.link.name} "
            "link. Use `proportionality_test` and `goodness_of_fit`."
        )
    if "assumptions" not in fit.memo:
        n_rows = len(fit.data.sample)
        spinner = working("Checking assumptions", None if n_rows > MANY_ROWS else False)
        with collected_warnings(), row_threads(n_rows > BLOCK_ROWS), spinner:
            # The checks keep their fit. With a twin there is no cycle to delay freeing its rows.
            twin = copy(fit)
            vars(twin)["memo"] = {}
            fit.memo["assumptions"] = _check(twin)
    found: Assumptions = fit.memo["assumptions"]
    return found


def automatic_checks(fit: Fit) -> Assumptions | None:
    """For any output with an interval or a p-value. The first call warns of what is found."""
    if not fit.settings.checks_itself:
        return None
    found = assumptions(fit)
    if not found.passed and "warned" not in fit.memo:
        fit.memo["warned"] = True
        problems = [finding.problem for finding in found._findings]
        advice = max(found._findings, key=lambda finding: finding.spline).advice
        warn(" ".join([LEAD, *problems, advice, "See docs/estimates.md."]))
    return found


def automatic_findings(fit: Fit) -> tuple[str, ...]:
    """The same, as sentences for a reader of the paper."""
    found = automatic_checks(fit)
    return () if found is None else tuple(finding.problem for finding in found._findings)


def _check(fit: Fit) -> Assumptions:
    skipped: dict[str, str] = {}

    def attempt(name: str, check: Callable[[], Found]) -> Found | None:
        try:
            return check()
        except (LcpmError, np.linalg.LinAlgError, MemoryError) as error:
            skipped[name] = str(error) or "The memory ran out."
            return None

    if ratio_of(fit) is None or not slope_names(fit):
        skipped["the link"] = "The model has no coefficient that is the logarithm of a risk ratio."
        return Assumptions(None, None, [], skipped, [], None, [])
    splits, link, cuts, test = Splits(fit), None, None, None
    pinned: list[str] = []
    rows: list[InfluentialRow] = []
    if fit.settings.estimator.constrained:
        link = attempt("the link", lambda: _link_check(splits))
        pinned = attempt("pinned slopes", lambda: pinned_slopes(fit)) or []
        rows = attempt("single rows", lambda: influential_rows(splits)) or []
    if splits.top and splits.parameters.layout.n_common:
        check = CutCheck(splits)
        test = attempt("proportionality", lambda: check.test)
        cuts = None if attempt("the ratios by cut", lambda: check.ratios) is None else check
    findings = list(_findings(splits, link, pinned, rows, cuts, test))
    return Assumptions(link, test, pinned, skipped, rows, cuts, findings)


def _link_check(splits: Splits) -> LinkCheck:
    check = LinkCheck(splits)
    if check.passed and np.isnan(check.gap):
        raise NotAvailableError("No Poisson slope is finite and has a standard error.")
    return check


def _findings(
    splits: Splits,
    link: LinkCheck | None,
    pinned: list[str],
    rows: list[InfluentialRow],
    cuts: CutCheck | None,
    test: HypothesisTest | None,
) -> Iterator[Finding]:
    fit, layout = splits.fit, splits.parameters.layout
    constrained, poisson = fit.settings.estimator.constrained, spell("estimator", "poisson")
    unequal = test is not None and cuts is not None and cuts.rejects
    partial = constrained and bool(splits.top and layout.n_common and layout.n_own > 1)
    remedy = "Report modified Poisson ratios", poisson
    if unequal or partial:
        remedy = (
            "Report modified Poisson ratios for each cut",
            f"{spell_call('lcpm')} with {poisson}",
        )
        if constrained and cuts and cuts.regular and link and link.passed and not rows:
            remedy = "Report a ratio for each cut", spell_call("lcpm")
    if pinned:
        problem = f"The constraints, not the outcomes, fix the ratio for {listing(pinned, 4)}."
        yield Finding("pinned", problem, *remedy)
    if link is not None and not link.passed:
        worst = link.ratios.sort_values("gap", ascending=False).iloc[0]
        problem = (
            f"The log link does not fit these risks: {show(worst.name)} has "
            f"{shown_ratio(worst['ratio'])}, against {shown_ratio(worst['poisson'])} by modified "
            "Poisson."
        )
        yield Finding("link", problem, *remedy, spline=_has_continuous_variable(fit))
    # In a small sample some row moves some slope by a standard error even under a true model.
    if rows and (rows[0].shift > _ALARMING_SHIFT or (link is not None and not link.passed)):
        yield Finding("rows", rows[0].sentence, *remedy)
    if unequal and test is not None:
        shown = "p < 0.001" if test.pvalue < 1e-3 else f"p = {test.pvalue:.2g}"
        meaning = "describes the top split only" if constrained else "is only their average"
        problem = f"The ratios differ from cut to cut ({shown}), and a common one {meaning}."
        yield Finding("proportionality", problem, *remedy)
    if partial:
        problem = (
            "In a partial model the common terms adjust the top split only, so the per-cut ratios "
            "at the lower cuts are close to crude."
        )
        yield Finding("partial", problem, *remedy)


def _has_continuous_variable(fit: Fit) -> bool:
    # The first rows decide it, which spares a large fit a sort of every column.
    return any(
        not is_factor(column) and column.head(1000).nunique() > 10
        for _, column in fit.data.frame.items()
    )
