"""Turns cautions into warnings. Only the public calls do so."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import pandas as pd

from lcpm_py.analysis.cautions import variance_cautions
from lcpm_py.analysis.estimate_tables import stated_findings
from lcpm_py.analysis.fits import Analysis
from lcpm_py.cautions import Caution
from lcpm_py.design.response import Response
from lcpm_py.diagnostics.findings import LEAD
from lcpm_py.errors import warn
from lcpm_py.estimation.events import event_cautions
from lcpm_py.messages import either, show

Output = TypeVar("Output")


def warn_of(cautions: Iterable[Caution], response: Response) -> None:
    """Warn of each caution, naming the outcome, since a script may fit many."""
    for caution in cautions:
        warn(f"{caution} (Outcome: {_outcome(response)}.)")


def _outcome(response: Response) -> str:
    return show(" + ".join(response.count_columns or [response.name]))


@dataclass(frozen=True, eq=False, repr=False)
class Warner:
    """Gives the warnings of one analysis. Those about the fit as a whole are given once."""

    analysis: Analysis
    _given: set[str] = field(default_factory=set)

    def of(self, cautions: Iterable[Caution]) -> None:
        """Warn of each caution, whether or not it has been given before."""
        warn_of(cautions, self.analysis.first.data.response)

    def passing(self, output: Output, cautions: Iterable[Caution]) -> Output:
        """Warn of an output's cautions, and return the output."""
        self.of(cautions)
        return output

    def passing_inference(self, output: Output, cautions: Iterable[Caution] = ()) -> Output:
        """The same for an output with intervals or p-values, which also needs `of_inference`."""
        self.of(cautions)
        self.of_inference()
        return output

    def with_findings(self, table: pd.DataFrame, cautions: Iterable[Caution] = ()) -> pd.DataFrame:
        """As `passing_inference`, for a frame that carries what the checks found in `.attrs`."""
        table.attrs["findings"] = stated_findings(self.analysis)
        return self.passing_inference(table, cautions)

    def of_standard_errors(self) -> None:
        """Warn of missing or doubtful standard errors, unless fitting has already done so."""
        at_fitting = self.analysis.cautions(lambda fit: fit.option_cautions)
        self._given.update(caution.subject for caution in at_fitting)
        self._once(variance_cautions(self.analysis))

    def of_findings(self) -> None:
        """Run the checks of assumptions if they are on, and give one warning of all they find."""
        if LEAD in self._given:
            return
        findings = self.analysis.findings
        self._given.add(LEAD)
        if findings:
            problems = " ".join(finding.stated() for finding in findings)
            more = either("help(lcpm_py.Result.assumptions)", "--detail")
            outcome = _outcome(self.analysis.first.data.response)
            warn(f"{LEAD} (outcome: {outcome}). {problems} {findings[-1].advice()} See {more}.")

    def of_inference(self) -> None:
        """Give every warning that an output with an interval or a p-value needs."""
        self._once(self.analysis.cautions(event_cautions))
        self.of_standard_errors()
        self.of_findings()

    def _once(self, cautions: Iterable[Caution]) -> None:
        new = [caution for caution in cautions if caution.subject not in self._given]
        self._given.update(caution.subject for caution in new)
        self.of(new)
