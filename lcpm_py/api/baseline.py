"""The public function for the table of baseline characteristics."""

from collections.abc import Mapping

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect
from lcpm_py.api.reported import Reported
from lcpm_py.arguments.types import Column, Data, LevelLabels, Names
from lcpm_py.design.selection import RowOptions
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.errors import InputError, require_choice
from lcpm_py.frames.table import InputTable
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.participants import (
    Variables,
    baseline_of_effects,
    baseline_of_table,
)
from lcpm_py.presentation.tables.table import Table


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
    medians : str or sequence of str, optional
        Those to describe by their median and quartiles.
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
        words = EffectWords(data._comparison, Labels.of([data._comparison.first], labels, levels))
        return baseline_of_effects({"": words}, chosen, differences).table(title)
    if isinstance(data, Reported):
        raise InputError("A fit has no arms. Pass fit.effect(exposure), or the data with `by`.")
    table, rows = InputTable(data), RowOptions(weights, None, design)
    named = Labels.of([], labels, levels).over(table.variable_labels)
    return baseline_of_table(table, by, rows, chosen, named, bool(differences)).table(title)
