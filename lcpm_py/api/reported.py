"""The outputs that every kind of result offers, for Python and the command alike."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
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
from lcpm_py.design.event_levels import Preference
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError
from lcpm_py.inference.distributions import require_alpha
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.messages import listing, show
from lcpm_py.parallel.workers import MANY_ROWS
from lcpm_py.presentation.document import LEAST_PVALUE
from lcpm_py.presentation.effects.table import OutcomeRows, outcomes_of
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.json_text import analysis_content, effect_content, json_text
from lcpm_py.presentation.report.effects import results_of_effects
from lcpm_py.presentation.report.fits import results_of_fits
from lcpm_py.presentation.report.study import Additions, Report, study_report
from lcpm_py.presentation.tables.fit_columns import FitColumns, TableOptions
from lcpm_py.presentation.tables.labels import Labels


@with_shared_parameters
class Reported(ABC):
    """The base of `Result`, `Pooled` and `Effect`."""

    @property
    @abstractmethod
    def _subject(self) -> Analysis | ArmComparison:
        """The internal record of what was estimated."""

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

        Returns
        -------
        str
            Strict JSON, in which NaN is null and an infinity is text.
        """
        return json_text(json_content(self, IntervalOptions(alpha_for([self], alpha))))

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
        words = labels_of([self], labels, levels, prevalence, units)
        alpha = alpha_for([self], alpha)
        return report_of([(None, self)], words, Additions(), alpha=alpha, method=method)


NamedResults = Sequence[tuple[str | None, Reported]]  # each with the user's name for it, if any


def model_data_of(result: Reported) -> ModelData:
    """The data that were analysed; of a pooled result, those of its first imputation."""
    return result._subject.first.data


def alpha_for(results: Iterable[Any], alpha: float | None) -> float:
    """The alpha that was asked for; by default the one that the effects have, or else 0.05."""
    if alpha is not None:
        return alpha
    effects = [one for one in results if isinstance(one, Reported) and hasattr(one, "alpha")]
    if len(alphas := sorted({effect.alpha for effect in effects})) > 1:
        raise InputError(
            f"The effects have different values of alpha: {listing(alphas)}. Pass `alpha` to "
            "choose one for all."
        )
    return alphas[0] if alphas else 0.05


def labels_of(
    results: Iterable[Reported],
    labels: Mapping[str, str] | None,
    levels: LevelLabels | None,
    prevalence: bool = False,
    units: Names | None = None,
) -> Labels:
    """The words for these results: the labels in their data, overridden by those given."""
    return Labels.of([one._subject.first for one in results], labels, levels, prevalence, units)


def preference_of(result: Reported, benefit: str) -> Preference:
    """Which end of a result's outcome is better, after any warning that this is in doubt."""
    subject, data = result._subject, model_data_of(result)
    estimated = subject if isinstance(subject, ArmComparison) else subject.first
    preference = Preference(estimated.event_levels, benefit)
    warn_of(preference.cautions(data), data.response)
    return preference


def json_content(result: Reported, options: IntervalOptions) -> dict[str, Any]:
    """The keys and values of a result's JSON."""
    require_alpha(options.alpha)
    if isinstance(subject := result._subject, ArmComparison):
        return effect_content(subject, options.alpha)
    content = analysis_content(subject, options)
    result._warn_of_inference()
    return content


def outcome_rows(results: NamedResults, options: TableOptions, labels: Labels) -> list[OutcomeRows]:
    """The rows of a table for each effect among the results."""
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


def fit_columns(results: NamedResults, options: TableOptions, labels: Labels) -> list[FitColumns]:
    """The columns of a table for each fit among the results."""
    fits = [
        (name, fit) for name, one in results if not isinstance(fit := one._subject, ArmComparison)
    ]
    return [
        FitColumns(f"Model {k}" if name is None else name, fit, labels, options)
        for k, (name, fit) in enumerate(fits, 1)
    ]


def report_of(results: NamedResults, labels: Labels, more: Additions, **choices: Any) -> Report:
    """The report of any effects and fits. `choices` are the `TableOptions` that the user gave."""
    defaults = TableOptions(
        nnt=None, overall=True, least_pvalue=LEAST_PVALUE, most_rows_checked=MANY_ROWS
    )
    options = replace(defaults, **choices)
    outcomes, fits = outcome_rows(results, options, labels), fit_columns(results, options, labels)
    replace(options, overall=False).require_a_use(bool(outcomes), bool(fits))
    exposures = [one.words.comparison.arms.exposure for one in outcomes]
    if not fits and more.exposure not in (None, *exposures):
        raise InputError.about("exposure", more.exposure, "is for fits. An effect has its own.")
    parts = [results_of_effects(outcomes, more)] if outcomes else []
    parts += [results_of_fits(fits, more)] if fits else []
    first = results[0][1]
    if not isinstance(first._subject, ArmComparison):
        parts.reverse()  # The kind of result that was given first leads the report.
    of_effects, of_fits = iter(outcomes), iter(fits)
    names = [
        next(of_effects).name if isinstance(one._subject, ArmComparison) else next(of_fits).name
        for _, one in results
    ]
    stated = [caution.stated() for _, result in results for caution in result._cautions]
    notes = [note for note in more.notes if not any(problem in note for problem in stated)]
    report, cautions = study_report(parts, names, replace(more, notes=notes))
    warn_of(cautions, model_data_of(first).response)
    for _, result in results:
        result._warn_of_inference()
    return report
