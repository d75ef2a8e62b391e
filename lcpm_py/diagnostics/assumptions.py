"""Runs the checks of a fit, and holds their evidence and findings for the user."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from lcpm_py.cautions import Caution, Phrase
from lcpm_py.diagnostics.advice import Advice
from lcpm_py.diagnostics.confounding import Confounding, confounding
from lcpm_py.diagnostics.cuts import CutCheck
from lcpm_py.diagnostics.findings import Evidence, problems
from lcpm_py.diagnostics.influential import InfluentialRow, influential_rows, pinned_slopes
from lcpm_py.diagnostics.link import LinkCheck
from lcpm_py.diagnostics.parallel_slopes import ParallelCheck
from lcpm_py.diagnostics.splits import Splits
from lcpm_py.errors import LcpmError, NotAvailableError
from lcpm_py.inference.coefficients.ratios import ratio_of, slope_names
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.parallel.cores import BLOCK_ROWS, row_threads
from lcpm_py.parallel.workers import working_on

Checked = TypeVar("Checked")


@dataclass(frozen=True, eq=False, repr=False)
class Assumptions:
    """What the checks of a fit found. Under any link but the log, they are of proportionality.

    Attributes
    ----------
    passed : bool
        Whether there is no finding. That does not prove the model.
    findings : list of str
        Each says what is wrong and what to do instead.
    link : LinkCheck or None
        The maximum beside modified Poisson. None for a Poisson fit.
    proportionality : HypothesisTest or None
        The likelihood-ratio test, or under a sandwich or another link the score test. None unless
        slopes are common to several cuts.
    by_cut : DataFrame or None
        For such fits under the log link, by `column` and `cut`: the per-cut model's `ratio`, and
        the `poisson` ratio of that cut with its 95% limits `lower` and `upper`.
    pinned : list of str
        The slopes that the active constraints fix.
    rows : DataFrame
        By row label, each person on whom a ratio hangs: the `parameter`, its `ratio`, its
        `ratio_without` that row, and the `shift` in Poisson standard errors.
    confounding : DataFrame
        For a Poisson fit whose first variable has two values, by `cut`: its `poisson` ratio, a
        `doubly_robust` one, their `gap` in Poisson standard errors and its `pvalue`. It is empty
        if that exposure is unrelated to the fitted risk, since no misfit can then reach it.
    skipped : dict
        Why each check that could not run did not.
    """

    link: LinkCheck | None
    proportionality: HypothesisTest | None
    pinned: list[str]
    skipped: dict[str, str]
    _evidence: Evidence | None
    _parallel: ParallelCheck | None = None

    @property
    def passed(self) -> bool:
        return not (self._problems or (self._parallel and self._parallel.terms))

    @property
    def findings(self) -> list[str]:
        return [str(caution) for caution in self._cautions]

    @property
    def by_cut(self) -> pd.DataFrame | None:
        return None if self._cuts is None else self._cuts.table(0.05)

    @property
    def rows(self) -> pd.DataFrame:
        rows = [] if self._evidence is None else self._evidence.rows
        return pd.DataFrame(rows, columns=InfluentialRow._fields).set_index("row")

    @property
    def confounding(self) -> pd.DataFrame:
        if (evidence := self._evidence) is None:
            return pd.DataFrame(columns=Confounding._fields).set_index("cut")
        cuts = evidence.splits.fit.data.response.cuts
        rows = [(cuts[one.cut], *one[1:]) for one in evidence.confounding]
        return pd.DataFrame(rows, columns=Confounding._fields).set_index("cut")

    def __repr__(self) -> str:
        return "\n".join([*(self.findings or ["No finding."]), *self._skipped_sentences])

    @cached_property
    def _problems(self) -> list[tuple[str, Phrase]]:
        return [] if self._evidence is None else list(problems(self._evidence))

    @cached_property
    def _advice(self) -> Advice | None:
        return Advice(self._evidence) if self._evidence and self._problems else None

    @property
    def _cautions(self) -> tuple[Caution, ...]:
        """The findings as records, with the one remedy that answers them all.

        It is worded afresh, since Python and the command line spell its options differently.
        """
        if self._parallel is not None and self._parallel.terms:
            return (self._parallel.caution(),)
        if self._advice is None:
            return ()
        remedy = self._advice.worded()
        return tuple(Caution(subject, problem, remedy) for subject, problem in self._problems)

    @property
    def _cuts(self) -> CutCheck | None:
        return None if self._evidence is None else self._evidence.cuts

    @property
    def _skipped_sentences(self) -> list[str]:
        return [f"The check of {name} could not run. {why}" for name, why in self.skipped.items()]


def check_assumptions(fit: Fit) -> Assumptions:
    """Run every check that applies. One that cannot run is listed as skipped, with the reason."""
    log_link = fit.settings.link.gives_risk_ratios
    if not (log_link or fit.has_common_slopes):
        other = "goodness_of_fit" if fit.has_independent_rows else "cells"
        raise NotAvailableError(
            "These checks are for the log link, and for slopes that are common to several cuts "
            f"without scale terms. This fit has the {fit.settings.link.name} link. Use `{other}`."
        )
    if log_link and (ratio_of(fit) is None or not slope_names(fit)):
        reason = "The model has no coefficient that is the logarithm of a risk ratio."
        return Assumptions(None, None, [], {"the link": reason}, None)
    shape = fit.data.sample.covariates.columns.shape
    with row_threads(shape[1] > BLOCK_ROWS), working_on("Checking assumptions", shape):
        return _check(Splits(fit))


def _check(splits: Splits) -> Assumptions:
    fit, evidence = splits.fit, Evidence(splits)
    skipped: dict[str, str] = {}

    def attempt(name: str, check: Callable[[], Checked]) -> Checked | None:
        try:
            return check()
        except (LcpmError, np.linalg.LinAlgError, ArithmeticError, MemoryError) as error:
            skipped[name] = str(error) or "The memory ran out."
            return None

    if not fit.settings.link.gives_risk_ratios:
        parallel = attempt("proportionality", lambda: ParallelCheck.of(fit))
        return Assumptions(None, parallel.test if parallel else None, [], skipped, None, parallel)
    if fit.settings.estimator.constrained:
        evidence = evidence._replace(
            link=attempt("the link", lambda: _link_check(splits)),
            pinned=attempt("pinned slopes", lambda: pinned_slopes(fit)) or (),
            rows=attempt("single rows", lambda: influential_rows(splits)) or (),
        )
    else:
        comparisons = attempt("confounding", lambda: confounding(splits))
        evidence = evidence._replace(confounding=comparisons or ())
    if splits.top and splits.parameters.layout.n_common:
        check = CutCheck(splits)
        evidence = evidence._replace(
            test=attempt("proportionality", lambda: check.test),
            cuts=None if attempt("the ratios by cut", lambda: check.ratios) is None else check,
        )
    return Assumptions(evidence.link, evidence.test, list(evidence.pinned), skipped, evidence)


def _link_check(splits: Splits) -> LinkCheck:
    check = LinkCheck(splits)
    if check.passed and np.isnan(check.gap):
        raise NotAvailableError("No Poisson slope is finite and has a standard error.")
    return check
