"""The public function that takes fits and effects to the tables of a paper."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect
from lcpm_py.api.given import AnyFit, alpha_of, results_among
from lcpm_py.api.reported import fit_columns, outcome_rows
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import Benefit, IntervalMethod
from lcpm_py.arguments.types import LevelLabels, Names
from lcpm_py.presentation.effects.table import table_of_effects
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.regression import regression_table
from lcpm_py.presentation.tables.table import Table

Tabulated: TypeAlias = AnyFit | Effect


@with_shared_parameters
def table(
    fits: Tabulated | Sequence[Tabulated] | Mapping[str, Tabulated],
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
    benefit: Benefit | Mapping[str, Benefit] | None = None,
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
    benefit : {"fewer", "more"} or dict, optional
        For effects, whether fewer or more events are better; in a dict, for each of them. Numbers
        needed to treat are then marked as benefit or harm, and otherwise have a sign.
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
    results = results_among(fits, "table")
    options = TableOptions(
        alpha_of(results, alpha),
        method,
        digits,
        counts,
        crude,
        pvalues,
        [variables] if isinstance(variables, str) else variables,
        {} if per is None else per,
        benefit=benefit,
    )
    words = Labels.of([one._subject.first for _, one in results], labels, levels, prevalence, units)
    if outcomes := outcome_rows(results, options, words):
        return table_of_effects(outcomes, title)
    columns = fit_columns(results, options, words)
    made = regression_table(columns, title)
    for (_, fit), own in zip(results, columns, strict=True):
        fit._warn_of_inference()
        warn_of(own.crude_cautions, own.analysis.first.data.response)
    return made
