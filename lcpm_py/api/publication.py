"""The public functions that take fits and effects to the tables and the report of a paper."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect, are_effects
from lcpm_py.api.fitted import warner_of
from lcpm_py.api.followups import subgroup_table
from lcpm_py.api.pooled import AnyFit
from lcpm_py.api.reported import (
    Reported,
    alpha_for,
    fit_columns,
    labels_of,
    model_data_of,
    outcome_rows,
    report_of,
)
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import Benefit, IntervalMethod
from lcpm_py.arguments.types import Column, Data, LevelLabels, Names
from lcpm_py.design.selection import RowOptions
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.errors import InputError, require_choice
from lcpm_py.frames.table import InputTable
from lcpm_py.presentation.effects.table import table_of_effects
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.report.study import Additions, Report
from lcpm_py.presentation.tables.baseline import Variables, baseline_of_effects, baseline_of_table
from lcpm_py.presentation.tables.fit_columns import TableOptions, column_names
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.regression import regression_table
from lcpm_py.presentation.tables.table import Table

Tabulated: TypeAlias = AnyFit | Effect
Results: TypeAlias = Tabulated | Sequence[Tabulated] | Mapping[str, Tabulated]
Benefits: TypeAlias = Benefit | Sequence[Benefit] | Mapping[str, Benefit]


@with_shared_parameters
def table(
    fits: Results,
    *,
    labels: Mapping[str, str] | None = None,
    levels: LevelLabels | None = None,
    prevalence: bool = False,
    units: Names | None = None,
    variables: Names | None = None,
    per: Mapping[str, float] | None = None,
    title: str | None = None,
    counts: bool = True,
    crude: bool = True,
    pvalues: bool = True,
    digits: int = 2,
    alpha: float | None = None,
    method: IntervalMethod = "auto",
    benefit: Benefits | None = None,
    nnt: bool = True,
    risks: bool = False,
    overall: bool = False,
) -> Table:
    """A table of counts and of crude and adjusted ratios, for Word, LaTeX and other formats.

    The adjusted ratios, intervals and p-values are those of `ratios()`. A model whose coefficients
    are not logarithms of ratios shows the coefficients.

    Effects, from `exposure_effect` or a fit's `effect`, give the table that a trial prints: a row
    for each outcome or cut, with events/N in each arm, the risk ratio, the risk difference and the
    number needed to treat.

    Parameters
    ----------
    fits : fit, Effect, list or dict
        Several fits stand side by side, and several effects one below the other, under the keys of
        a dict. Either may be pooled.
    nnt : bool
        For effects, whether to show numbers needed to treat. There is one only where the interval
        of the risk difference excludes zero.
    variables : str or sequence of str, optional
        The variables to show; by default all. The footnote still names the adjustment set.
    title : str, optional
        By default the measure and the event.
    counts : bool
        Whether to show events/N (%).
    crude : bool
        Whether to fit each term alone, on the same rows and with the same options.
    pvalues : bool
        Whether to show p-values, for each ratio and for each term as a whole.

    Returns
    -------
    Table
        With `frame`, `estimates`, `notes`, `methods`, `save(path)`, `render(format)` and `plot()`.

    Examples
    --------
    >>> fit = lp.log_binomial("death ~ qsmk + age", lp.datasets.nhefs(), estimator="poisson")
    >>> lp.table(fit).frame.iloc[2].tolist()[:4]
    ['Quit smoking', 'yes', '102/428 (23.8%)', '1.33 (1.08 to 1.63)']
    """
    named = _named(fits, "table")
    results = [one for _, one in named]
    effects = are_effects(results)
    options = TableOptions(
        alpha_for(results, alpha),
        method,
        digits,
        counts,
        crude,
        pvalues,
        None if variables is None else column_names("variables", variables),
        {} if per is None else per,
        benefit=benefit,
        nnt=nnt,
        risks=risks,
        overall=overall,
    )
    words = labels_of(results, labels, levels, prevalence, units)
    options.require_a_use(effects=effects, fits=not effects)
    if effects:
        return table_of_effects(outcome_rows(named, options, words), title)
    columns = fit_columns(named, options, words)
    tabulated = regression_table(columns, title)
    for fit, part in zip(results, columns, strict=True):
        fit._warn_of_inference()
        warn_of(part.crude_cautions, part.analysis.first.data.response)
    return tabulated


@with_shared_parameters
def report(
    results: Results,
    by: Names | None = None,
    exposure: str | None = None,
    *,
    variables: Names | None = None,
    medians: Names | None = None,
    digits: int | Mapping[str, int] | None = None,
    per: Mapping[str, float] | None = None,
    crude: bool = True,
    benefit: Benefits | None = None,
    nnt: bool | None = None,
    risks: bool = False,
    overall: bool = True,
    labels: Mapping[str, str] | None = None,
    levels: LevelLabels | None = None,
    prevalence: bool = False,
    units: Names | None = None,
    title: str | None = None,
    alpha: float | None = None,
) -> Report:
    """The results of a study in one file, for Word or a browser.

    It says who was analysed and who was not, and has the baseline table, the outcomes, any
    subgroups with their forest plot, a cohort's balance and overlap, each caution once, and the
    methods. Fits also get an appendix on the model and its checks.

    Parameters
    ----------
    results : fit, Effect, list or dict
        Effects, fits or both, under the keys of a dict. The baseline table is that of the first.
    by : str or sequence of str, optional
        The columns that define subgroups, each in turn.
    exposure : str, optional
        For fits, the variable whose values are the arms; by default that of the first effect, or
        else the formula's first.
    variables : str or sequence of str, optional
        The columns of the baseline table; by default the covariates and `by`.
    digits : int or dict, optional
        Its decimals, as in `baseline_table`.
    crude : bool
        Whether to show crude ratios beside the adjusted ones, for fits and for a cohort's effects.
    nnt : bool, optional
        For effects, whether to show numbers needed to treat; by default if there is any.
    title : str, optional
        By default the effect or the model.

    Returns
    -------
    Report
        Its `save(path)` writes .docx or .html.

    Examples
    --------
    >>> effect = lp.exposure_effect("outcome ~ arm", lp.datasets.streptomycin(), randomized=True)
    >>> "Win odds" in lp.report(effect, variables=["condition"])
    True
    """
    named = _named(results, "report")
    given = [one for _, one in named]
    alpha, chosen = alpha_for(given, alpha), Variables.of(variables, medians, by, digits)
    words = labels_of(given, labels, levels, prevalence, units)
    effects = [one for one in given if isinstance(one, Effect)]
    arms = effects[0]._comparison.arms.exposure if effects else None

    def exposure_of(one: Reported) -> str | None:
        """The exposure of a fit: the one given, or else the first effect's if the fit has it."""
        if isinstance(one, Effect):
            return None
        return exposure or (arms if arms in model_data_of(one).encoding.variables else None)

    subgroups = []
    if chosen.also:
        options: dict[str, Any] = {"by": list(chosen.also), "alpha": alpha, "units": units}
        options |= {"labels": labels, "levels": levels, "prevalence": prevalence}
        subgroups = [subgroup_table(one, exposure_of(one), **options) for one in given]
    return report_of(
        named,
        words,
        Additions(title, exposure_of(given[0]) or exposure, chosen, subgroups),
        alpha=alpha,
        per={} if per is None else per,
        crude=crude,
        benefit=benefit,
        nnt=nnt,
        risks=risks,
        overall=overall,
    )


@with_shared_parameters
def baseline_table(
    data: Data | Effect,
    by: str | None = None,
    *,
    variables: Names | None = None,
    medians: Names | None = None,
    differences: bool | None = None,
    weights: Column | None = None,
    design: SurveyDesign | None = None,
    labels: Mapping[str, str] | None = None,
    levels: LevelLabels | None = None,
    title: str | None = None,
    digits: int | Mapping[str, int] | None = None,
) -> Table:
    """The characteristics of each arm and of everyone: mean (SD), n (%) and the number missing.

    There are no p-values. Text, categories, two whole numbers and those in `levels` are
    counted by level. An identifier or free text is refused.

    Parameters
    ----------
    data : DataFrame, dict or Effect
        A table, or an effect, which brings its own rows, arms and weights. Those of a trial are
        everyone randomised, and those of a cohort the people analysed.
    by : str, optional
        For a table, the column of the arms.
    variables : str or sequence of str, optional
        The columns to describe; by default an effect's covariates, or a table's other columns.
    differences : bool, optional
        Whether to give standardised differences from the first arm. By default only an effect that
        is not randomised has them, before and after its weighting.
    title : str, optional
        By default it names the arms' variable.
    digits : int or dict, optional
        The decimals of means, standard deviations and quartiles, for all variables or by variable.
        In a dict, a variable with levels gets them for its percentages.

    Returns
    -------
    Table
        Its `estimates` have a line for each variable, level and arm, where None is everyone.

    Examples
    --------
    >>> table = lp.baseline_table(lp.datasets.nhefs(), by="qsmk", variables=["age", "sex"])
    >>> table.frame.iloc[0].tolist()
    ['Age in 1971 (years), mean (SD)', '', '42.9 (11.9)', '46.7 (12.5)', '43.9 (12.2)']
    """
    require_choice("differences", differences, (None, False, True))
    chosen = Variables.of(variables, medians, digits=digits)
    if isinstance(data, Effect):
        if by is not None or weights is not None or design is not None:
            raise InputError(
                "An effect brings its own arms and weights. Leave out `by`, `weights` and "
                "`design`, or pass the data in its place."
            )
        words = EffectWords(data._comparison, labels_of([data], labels, levels))
        return baseline_of_effects({"": words}, chosen, differences).table(title)
    if isinstance(data, Reported):
        raise InputError("A fit has no arms. Pass fit.effect(exposure), or the data with `by`.")
    source, rows = InputTable(data), RowOptions(weights, None, design)
    named = Labels.of([], labels, levels).over(source.variable_labels)
    return baseline_of_table(source, by, rows, chosen, named, bool(differences)).table(title)


def _named(results: Results, function: str) -> list[tuple[str | None, Tabulated]]:
    """The fits and effects that `function` was given, each with its key if they are in a dict."""
    named: list[tuple[str | None, Any]]
    if isinstance(results, Mapping):
        named = [(str(key), one) for key, one in results.items()]
    else:
        listed = results if isinstance(results, list | tuple) else [results]
        named = [(None, one) for one in listed]
    if not named:
        raise InputError(f"`{function}` was given no fit. Pass one, or a list of them.")
    for _, one in named:
        if not isinstance(one, Effect):
            warner_of(one, function)  # This refuses whatever is no fit either.
    return named
