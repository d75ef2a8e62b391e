"""The public functions that take fits and effects to the tables and the report of a paper."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect
from lcpm_py.api.followups import subgroup_table
from lcpm_py.api.given import AnyFit, alpha_of, effects_among, results_among
from lcpm_py.api.reported import Reported, fit_columns, outcome_rows, report_of
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import Benefit, IntervalMethod
from lcpm_py.arguments.types import LevelLabels, Names
from lcpm_py.presentation.effects.table import table_of_effects
from lcpm_py.presentation.report.page import Report
from lcpm_py.presentation.report.study import Additions
from lcpm_py.presentation.tables.fit_columns import TableOptions, column_names
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.participants import Variables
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
    per : dict, optional
        The unit of a numeric term's ratio, as in {"age": 10}. For a curve, such as a spline, it is
        the distance between the values shown.
    title : str, optional
        By default the measure and the event.
    counts : bool
        Whether to show events/N (%).
    crude : bool
        Whether to fit each term alone, on the same rows and with the same options.
    pvalues : bool
        Whether to show p-values, for each ratio and for each term as a whole.
    digits : int
        Decimals. An interval that would show no width gets more.
    alpha : float, optional
        One minus the confidence level; by default that of the effects, and 0.05 for fits.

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
    results, effects = results_among(fits, "table"), effects_among(fits)
    options = TableOptions(
        alpha_of(results, alpha),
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
    words = Labels.of([one._subject.first for _, one in results], labels, levels, prevalence, units)
    options.require_a_use(effects=bool(effects), fits=not effects)
    if effects:
        return table_of_effects(outcome_rows(results, options, words), title)
    columns = fit_columns(results, options, words)
    made = regression_table(columns, title)
    for (_, fit), part in zip(results, columns, strict=True):
        fit._warn_of_inference()
        warn_of(part.crude_cautions, part.analysis.first.data.response)
    return made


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
    medians : str or sequence of str, optional
        Those that it describes by their median and quartiles.
    digits : int or dict, optional
        Its decimals, as in `baseline_table`.
    per : dict, optional
        For fits, the unit of a numeric term's ratio, as in {"age": 10}.
    crude : bool
        Whether to show crude ratios beside the adjusted ones, for fits and for a cohort's effects.
    nnt : bool, optional
        For effects, whether to show numbers needed to treat; by default if there is any.
    title : str, optional
        By default the effect or the model.
    alpha : float, optional
        One minus the confidence level; by default that of the effects, and 0.05 for fits.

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
    given = results_among(results, "report")
    alpha, chosen = alpha_of(given, alpha), Variables.of(variables, medians, by, digits)
    words = Labels.of([one._subject.first for _, one in given], labels, levels, prevalence, units)
    arms = [one._comparison.arms.exposure for _, one in given if isinstance(one, Effect)][:1]

    def exposure_of(one: Reported) -> str | None:
        if isinstance(one, Effect):
            return None
        shared = (name for name in arms if name in one._subject.first.data.encoding.variables)
        return exposure or next(shared, None)

    subgroups = [
        subgroup_table(
            cast(Tabulated, one),
            exposure_of(one),
            by=list(chosen.also),
            labels=labels,
            levels=levels,
            prevalence=prevalence,
            units=units,
            alpha=alpha,
        )
        for _, one in (given if chosen.also else ())
    ]
    return report_of(
        given,
        words,
        Additions(title, exposure_of(given[0][1]) or exposure, chosen, subgroups),
        alpha=alpha,
        per={} if per is None else per,
        crude=crude,
        benefit=benefit,
        nnt=nnt,
        risks=risks,
        overall=overall,
    )
