"""The public function that takes fits and effects to the tables of a paper."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect
from lcpm_py.api.given import AnyFit, effects_among, warner_of
from lcpm_py.arguments.choices import Benefit, IntervalMethod
from lcpm_py.arguments.types import LevelLabels, Names
from lcpm_py.errors import InputError, require_choice
from lcpm_py.presentation.effects.table import outcomes_of, table_of_effects
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.fit_columns import FitColumns, TableOptions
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
    alpha: float = 0.05,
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
    for option, value in {"counts": counts, "crude": crude, "pvalues": pvalues}.items():
        require_choice(option, value, (False, True))
    shown = [variables] if isinstance(variables, str) else variables
    options = TableOptions(
        alpha, method, digits, counts, crude, pvalues, shown, {} if per is None else per
    )
    if (effects := effects_among(fits)) is not None:
        firsts = [effect._comparison.first for _, effect in effects]
        words = Labels.of(firsts, labels, levels, prevalence, units)
        parts = [(name, EffectWords(effect._comparison, words)) for name, effect in effects]
        return table_of_effects(outcomes_of(parts, options, benefit), title)
    if benefit is not None:
        raise InputError.about(
            "benefit", benefit, "is for a table of effects. Pass fit.effect(exposure) for the fit."
        )
    if isinstance(fits, list | tuple):
        fits = {f"Model {k}": fit for k, fit in enumerate(fits, 1)}
    named = fits if isinstance(fits, Mapping) else {"Model 1": fits}
    warners = {str(name): warner_of(fit, "table") for name, fit in named.items()}
    if not (analyses := {name: warner.analysis for name, warner in warners.items()}):
        raise InputError("`table` was given no fit. Pass one, or a list of them.")
    words = Labels.of([one.first for one in analyses.values()], labels, levels, prevalence, units)
    blocks = [FitColumns(name, analysis, words, options) for name, analysis in analyses.items()]
    made = regression_table(blocks, title)
    for warner, block in zip(warners.values(), blocks, strict=True):
        warner.of_inference()
        warner.of(block.crude_cautions)
    return made
