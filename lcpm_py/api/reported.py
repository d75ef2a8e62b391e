"""The outputs that every kind of result offers."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lcpm_py.analysis.cautions import all_cautions
from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.analysis.fits import Analysis
from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import IntervalMethod
from lcpm_py.arguments.types import LevelLabels, Names
from lcpm_py.cautions import Caution
from lcpm_py.errors import InputError
from lcpm_py.inference.distributions import require_alpha
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.messages import show
from lcpm_py.presentation.document import LEAST_PVALUE
from lcpm_py.presentation.effects.json_content import effect_content
from lcpm_py.presentation.effects.table import OutcomeRows, outcomes_of
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.json_text import analysis_content, json_text
from lcpm_py.presentation.report.effects import results_of_effects
from lcpm_py.presentation.report.fits import results_of_fits
from lcpm_py.presentation.report.page import Report
from lcpm_py.presentation.report.study import Additions, study_report
from lcpm_py.presentation.tables.fit_columns import FitColumns, TableOptions
from lcpm_py.presentation.tables.labels import Labels


class Reported(ABC):
    """The base of `Result`, `Pooled` and `Effect`."""

    @property
    @abstractmethod
    def _subject(self) -> Analysis | ArmComparison: ...

    @property
    def _alpha(self) -> float:
        """The alpha of outputs that are given none."""
        return 0.05

    def _warn_of_inference(self) -> None:  # noqa: B027
        """Give any warnings that are held back until an interval or a p-value is shown."""

    @property
    def cautions(self) -> tuple[str, ...]:
        """Every reason to doubt the estimates, each with its remedy.

        Among them are all the warnings given while the result was made, and what its checks find.
        """
        return tuple(map(str, self._cautions))

    @property
    def _cautions(self) -> tuple[Caution, ...]:
        subject = self._subject
        return subject.cautions if isinstance(subject, ArmComparison) else all_cautions(subject)

    def to_json(self, alpha: float | None = None) -> str:
        """The estimates, their intervals and the cautions, as the command's `--json` gives them.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level; by default an effect's own, and 0.05 for a fit.

        Returns
        -------
        str
            Strict JSON, in which NaN is null and an infinity is text.
        """
        return json_text(self._content(IntervalOptions(self._alpha if alpha is None else alpha)))

    @with_shared_parameters
    def report(
        self,
        alpha: float | None = None,
        method: IntervalMethod = "auto",
        *,
        labels: Mapping[str, str] | None = None,
        levels: LevelLabels | None = None,
        prevalence: bool = False,
        units: Names | None = None,
    ) -> Report:
        """The report of this result alone. `lcpm_py.report` takes several, and adds subgroups.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level; by default an effect's own, and 0.05 for a fit.

        Returns
        -------
        Report
            The text of a self-contained HTML page. Its `save` writes that, or a Word file.
        """
        if isinstance(alpha, str | os.PathLike):
            raise InputError(
                "`report` takes no file name: it returns the page as text. Save it with "
                f"report().save({show(os.fspath(alpha))})."
            )
        words = Labels.of([self._subject.first], labels, levels, prevalence, units)
        alpha = self._alpha if alpha is None else alpha
        return report_of([(None, self)], words, Additions(), alpha=alpha, method=method)

    def _content(self, options: IntervalOptions) -> dict[str, Any]:
        require_alpha(options.alpha)
        if isinstance(subject := self._subject, ArmComparison):
            return effect_content(subject, options.alpha)
        content = analysis_content(subject, options)
        self._warn_of_inference()
        return content


Named = Sequence[tuple[str | None, Reported]]  # Each result has the user's name for it, if any.


def outcome_rows(results: Named, options: TableOptions, labels: Labels) -> list[OutcomeRows]:
    """The part of a table that each effect has; none if the results are fits."""
    parts = [
        (name, EffectWords(subject, labels))
        for name, result in results
        if isinstance(subject := result._subject, ArmComparison)
    ]
    outcomes = outcomes_of(parts, options) if parts else []
    responses = [one.words.comparison.response for one in outcomes]
    for one in outcomes:
        data = one.words.comparison.data
        warn_of(one.benefit.cautions(data, responses) if one.benefit else (), data.response)
    return outcomes


def fit_columns(results: Named, options: TableOptions, labels: Labels) -> list[FitColumns]:
    """The part of a table that each fit has; none if the results are effects."""
    fits = [
        (name, fit) for name, one in results if not isinstance(fit := one._subject, ArmComparison)
    ]
    return [
        FitColumns(f"Model {k}" if name is None else name, fit, labels, options)
        for k, (name, fit) in enumerate(fits, 1)
    ]


def report_of(results: Named, labels: Labels, more: Additions, **choices: Any) -> Report:
    """The report of any effects and fits, for Python and the command alike.

    `choices` are the `TableOptions` that the user gave.
    """
    defaults = TableOptions(nnt=None, overall=True, least_pvalue=LEAST_PVALUE)
    options = replace(defaults, **choices)
    outcomes, fits = outcome_rows(results, options, labels), fit_columns(results, options, labels)
    replace(options, overall=False).require_a_use(bool(outcomes), bool(fits))
    exposures = [one.words.comparison.arms.exposure for one in outcomes]
    if not fits and more.exposure not in (None, *exposures):
        raise InputError.about("exposure", more.exposure, "is for fits. An effect has its own.")
    parts = [results_of_effects(outcomes, more)] if outcomes else []
    if fits:
        place = int(isinstance(results[0][1]._subject, ArmComparison))
        parts.insert(place, results_of_fits(fits, more))
    of_effects, of_fits = iter(outcomes), iter(fits)
    names = [
        next(of_effects).name if isinstance(one._subject, ArmComparison) else next(of_fits).name
        for _, one in results
    ]
    told = [caution.stated() for _, result in results for caution in result._cautions]
    notes = [note for note in more.notes if not any(problem in note for problem in told)]
    report, cautions = study_report(parts, names, replace(more, notes=notes))
    warn_of(cautions, results[0][1]._subject.first.data.response)
    for _, result in results:
        result._warn_of_inference()
    return report
