"""Whom and what a baseline table describes, for a table of data, for effects and for fits."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple, Self

from lcpm_py.analysis.baseline import MOST_ARMS, NoCharacteristicError, People, characteristic
from lcpm_py.analysis.fits import Analysis
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.row_record import RowStatus
from lcpm_py.design.selection import RowOptions
from lcpm_py.effects.arms import arms_of
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.frames.table import InputTable, distinct
from lcpm_py.inference.prediction.variables import is_discrete, require_variable
from lcpm_py.messages import counted, listing, series, spell
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.baseline import Baseline
from lcpm_py.presentation.tables.fit_columns import column_names
from lcpm_py.presentation.tables.labels import Labels


class NoVariablesError(NotAvailableError):
    """There is nothing to describe."""


class Variables(NamedTuple):
    """The variables that the user chose for a baseline table."""

    named: tuple[str, ...] | None = None
    medians: tuple[str, ...] = ()
    also: tuple[str, ...] = ()  # those of the subgroups, added to a model's if none are named
    digits: Mapping[str | None, int] = {}  # by variable, and under None for any other measurement

    @classmethod
    def of(cls, variables: Any, medians: Any, by: Any = None, digits: Any = None) -> Self:
        named = None if variables is None else column_names("variables", variables)
        if not isinstance(digits, Mapping):
            digits = {} if digits is None else {None: digits}
        for n in digits.values():
            if isinstance(n, bool) or not (isinstance(n, Integral) and 0 <= int(n) <= 8):
                raise InputError.about("digits", n, "is not a whole number from 0 to 8.")
        return cls(named, column_names("medians", medians), column_names("by", by), dict(digits))


def baseline_of_table(
    table: InputTable,
    by: str | None,
    rows: RowOptions,
    variables: Variables,
    labels: Labels,
    differences: bool,
) -> Baseline:
    if not isinstance(by, str | None):
        raise InputError(f"{spell('by')} takes the name of one column, that of the arms.")
    (people, counts), notes = People.of_table(table, by, rows), []
    if len(people.arms or ()) > MOST_ARMS:
        raise InputError.about(
            "by", by, f"has over {MOST_ARMS} values, and each would get a column. Group them."
        )
    if counts.outside:
        notes.append("The table describes a subpopulation of the sample.")
    if counts.missing:
        needed = [] if by is None else [labels.variable(by)]
        needed += [] if rows.weights is None else ["weight"]
        left = counted(counts.missing, "row")
        notes.append(f"The table leaves out {left} of the data with no {' or '.join(needed)}.")
    if variables.named is None:
        others = [name for name in table.names if name not in (by, *rows.columns)]
        variables = variables._replace(named=tuple(others))
    return _baseline([people], [], variables, labels, differences, notes)


def baseline_of_effects(
    effects: Mapping[str, EffectWords], variables: Variables, differences: bool | None = None
) -> Baseline:
    """The people of the first effect, with the covariates of all. Each key names an outcome."""
    name, words = next(iter(effects.items()))
    observed = words.comparison.observed
    models = [w.comparison.first.data for w in effects.values()]
    imputed = [
        People.compared(one.observed, one.balancing if words.confounders else None)
        for one in words.comparison.weights
    ]
    notes = _whom(name, models)
    if notes and words.weights_dropouts:
        weighting = "inverse-probability weighting"
        notes.append(f"It includes those whose missing outcome is allowed for by {weighting}.")
    if observed[0].subset is not None:
        notes = [f"The table describes {words.population}."]
    incomplete = notes or words.weights_dropouts or observed[0].missing_covariates
    if words.randomized and incomplete and models[0].source_table.table is not None:
        imputed = [People.randomised(one) for one in observed]
        whom = "everyone randomised"
        if models[0].counts.outside or models[0].rows.count(RowStatus.EXCLUDED):
            whom = "those of the randomised to whom the analysis is restricted"
        notes = [f"The table describes {whom}."]
    if observed[0].subset is None and models[0].source_table.table is not None:
        notes += words.without_arm
    compared = not words.randomized if differences is None else differences
    return _baseline(imputed, models, variables, words.labels, compared, notes)


def baseline_of_fits(
    fits: Mapping[str, Analysis], exposure: str | None, variables: Variables, labels: Labels
) -> Baseline:
    """The people of the first fit, by `exposure` or its first variable if that has a few values."""
    name, analysis = next(iter(fits.items()))
    first, data_sets, imputed = analysis.first, [fit.data for fit in analysis.fits], []
    if exposure is not None:
        require_variable(first, exposure)
    elif (names := first.data.encoding.variables) and is_discrete(first, names[0]):
        exposure = names[0]
    if exposure is not None:
        with suppress(InputError):  # The variable has one value, or a great many.
            imputed = [People.analysed(data, arms_of(data, exposure, None)) for data in data_sets]
    arms = {tuple(people.arms.values) for people in imputed if people.arms}
    if len(arms) != 1 or len(arms.pop()) > MOST_ARMS:
        imputed = [People.analysed(data, None) for data in data_sets]
    models = [one.first.data for one in fits.values()]
    return _baseline(imputed, models, variables, labels, True, _whom(name, models))


def _whom(name: str, models: Sequence[ModelData]) -> list[str]:
    """A sentence on who is described, unless that is everyone."""
    if not all(data.labels.equals(models[0].labels) for data in models):
        return [f"The table describes those analysed for {name}."]
    counts = models[0].counts
    return ["The table describes those analysed."] if counts.used < counts.total else []


def _baseline(
    imputed: Sequence[People],
    models: Sequence[ModelData],
    variables: Variables,
    labels: Labels,
    differences: bool,
    notes: Sequence[str],
) -> Baseline:
    arms, names = imputed[0].arms, variables.named
    if names is None:
        model_variables = [name for data in models for name in data.encoding.variables]
        # The covariates of another outcome may come from another table.
        known = {*models[0].frame, *getattr(models[0].source_table.table, "names", ())}
        known -= {arms.exposure} if arms else set()
        names = tuple(name for name in (*model_variables, *variables.also) if name in known)
    factors = {*labels.levels, *(name for data in models for name in data.encoding.factors)}
    characteristics, unlisted = [], []
    for name in distinct([*names, *variables.medians]):
        try:
            characteristics.append(characteristic(imputed, name, variables.medians, factors))
        except NoCharacteristicError:
            if variables.named is not None:
                raise
            unlisted.append(labels.variable(name))
    if not characteristics:
        raise NoVariablesError(
            f"There is no covariate to describe. Name some columns in {spell('variables')}."
        )
    if unlisted:
        notes = [*notes, f"Not shown, for having too many values: {series(unlisted)}."]
    shown = [one.name for one in characteristics]
    if unknown := [name for name in variables.digits if name not in (None, *shown)]:
        raise InputError(
            f"{spell('digits')} names {listing(unknown)}, which the baseline table does not "
            f"describe. Use one of {listing(shown, 30)}."
        )
    units = None if imputed[0].cluster is None else labels.rows_and_clusters(models[0])
    return Baseline(
        imputed, characteristics, labels, differences, notes, bool(models), variables.digits, units
    )
