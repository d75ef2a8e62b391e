"""The model with two variables' product, and their additive and multiplicative interaction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.analysis.cautions import cautions_of_refit
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.terms.contrasts import (
    Setting,
    contrast_intervals,
    differences_between,
    require_only,
    weights_by_cut,
)
from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned, variable
from lcpm_py.design.interactions import Interaction, with_interaction
from lcpm_py.design.references import reference_level
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.frames.values import is_factor, label
from lcpm_py.inference.coefficients.ratios import require_ratio
from lcpm_py.inference.estimates import Estimates, IntervalOptions
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.prediction.variables import levels_of, require_variable
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import either, list_entry, listing, show, spell, spell_call

ValuePair = tuple[Any, Any]  # a value of each of the two variables
_MEASURES = ("RERI", "AP", "synergy", "multiplicative")


class Crossed(NamedTuple):
    """A model that has the interaction of two variables."""

    analysis: Analysis
    first: str
    second: str
    cautions: tuple[Caution, ...] = ()

    def setting(self, pairs: Sequence[ValuePair]) -> Setting:
        """The pairs' first and second values, under the names of the two variables."""
        return dict(zip((self.first, self.second), zip(*pairs, strict=True), strict=True))

    def differences(self, at: Sequence[ValuePair], versus: Sequence[ValuePair]) -> Floats:
        """The design matrix at `at` minus that at `versus`; NaN where a cell has no rows."""
        differences = differences_between(self.analysis, self.setting(at), self.setting(versus))
        for k in np.flatnonzero(np.isnan(differences).any(axis=1)).tolist():
            if self._has_rows(at[k]) and self._has_rows(versus[k]):
                self._refuse_derived_variables()
        return differences

    def _has_rows(self, pair: ValuePair) -> bool:
        """Whether every imputation has rows with both of these values."""
        frames = (fit.data.frame for fit in self.analysis.fits)
        return all(((f[self.first] == pair[0]) & (f[self.second] == pair[1])).any() for f in frames)

    def _refuse_derived_variables(self) -> None:
        """Refuse a model in which another variable is made from these two, as a product is."""
        data, pair = self.analysis.first.data, [self.first, self.second]
        others = [name for name in data.encoding.variables if name not in pair]
        n_values = data.frame.groupby(pair, observed=True)[others].nunique().max()
        if made := n_values.index[n_values == 1].tolist():
            raise NotAvailableError(
                f"The model has {listing(made)}, which {show(self.first)} and {show(self.second)} "
                "determine, so they cannot change while it stays fixed. Remove it from the "
                "formula: their product is added for you."
            )


def crossed(analysis: Analysis, first: str, second: Any, option: str, as_factor: bool) -> Crossed:
    """Refit with the interaction of two variables. `with_interaction` explains the arguments."""
    require_variable(analysis.first, first)
    added: list[Interaction] = []

    def add(fit: Fit) -> Fit:
        added.append(new := with_interaction(fit.data, first, second, option, as_factor))
        if new.data.formula == fit.data.formula:
            return fit
        settings = fit.settings
        if (valid_at := settings.valid_at) is not None:
            rows = valid_at.frame
            if new.second not in rows:
                levels = levels_of(column := new.data.frame[new.second])
                # A straight line is valid throughout if it is so at its ends.
                levels = levels if is_factor(column) else [min(levels), max(levels)]
                rows = rows.merge(pd.DataFrame({new.second: levels}), how="cross")
            settings = replace(settings, valid_at=new.data.encode(rows))
        return refit(fit, new.data, settings)

    larger = analysis.refitted(add)
    second, cautions = added[0].second, []
    if n_dropped := max(new.n_dropped for new in added):
        problem = variable(second), f" is missing in {n_dropped:,} rows, which are left out."
        cautions.append(Caution("rows left out", problem))
    opening = "In the model with ", variable(first), " by ", variable(second), ":"
    cautions += cautions_of_refit(analysis, larger, opening)
    return Crossed(larger, first, second, tuple(cautions))


def interaction_table(
    analysis: Analysis,
    first: str,
    second: str,
    values: Mapping[str, Any] | None,
    alpha: float,
    method: str,
) -> Cautioned[pd.DataFrame]:
    """The measures of interaction, by cut if the slopes are, from the model with the product."""
    ratio = require_ratio(analysis.first, "Additive interaction")
    if ratio.measure != "risk ratio":
        raise NotAvailableError(
            f"Additive interaction is defined by risk ratios, and this model gives "
            f"{ratio.measure}s. Fit it with {spell_call('ppm')} or {spell_call('log_binomial')}."
        )
    model = crossed(analysis, first, second, "second", as_factor=False)
    for name in (model.first, model.second):
        require_only(model.analysis.first, name, (model.first, model.second))
    (a0, a1), (b0, b1) = pairs = _pairs(model, values or {})
    differences = model.differences([(a1, b0), (a0, b1), (a1, b1)], [(a0, b0)] * 3)
    if np.isnan(differences).any():
        raise NotAvailableError(
            f"Some combination of {show(model.first)} and {show(model.second)} has no rows, so "
            "their interaction cannot be estimated. Merge levels, or choose others with "
            f"{either('`values`', '--exposure and --interaction, as COLUMN=A,B')}."
        )
    by_cut = ratio.sign * weights_by_cut(model.analysis.first, differences).swapaxes(0, 1)
    tables = [_measures(model.analysis, part, alpha, method) for part in by_cut]
    table = tables[0]
    if len(tables) > 1:
        table = pd.concat(tables, keys=analysis.first.data.response.cuts, names=["cut"]).swaplevel()
        table = table.loc[list(_MEASURES)]
    estimates = [model.analysis.estimates(partial(Fit.combinations, weights=w)) for w in by_cut]
    logs = np.array([one.values for one in estimates])
    cautions = *model.cautions, *_cautions(model, pairs, logs)
    ratios = np.exp(logs.T if len(logs) > 1 else logs[0]).tolist()
    table.attrs = {
        "event": ratio.event,
        "values": {model.first: pairs[0], model.second: pairs[1]},
        "ratios": dict(zip(("first", "second", "both"), ratios, strict=True)),
        "method": model.analysis.interval_method(method),
        "notes": tuple(map(str, cautions)),
    }
    return Cautioned(table, cautions)


def _pairs(model: Crossed, values: Mapping[str, Any]) -> list[ValuePair]:
    """The unexposed and the exposed value of each variable."""
    data, names, pairs = model.analysis.first.data, (model.first, model.second), []
    if not isinstance(values, Mapping) or not set(values) <= set(names):
        raise InputError(
            f"`values` must be a dict with the keys {listing(names)} or one of them, and for each "
            "the unexposed and the exposed value."
        )
    for name in names:
        known = levels_of(data.frame[name])
        if name in values:
            pair = tuple(values[name]) if np.ndim(values[name]) == 1 else ()
        elif len(pair := tuple(known)) == 2 and reference_level(data, name) == known[1]:
            pair = pair[::-1]
        if len(pair) != 2 or pair[0] == pair[1]:
            example = {name: (known[len(known) // 4], known[3 * len(known) // 4])}
            raise InputError(
                f"{show(name)} takes {len(known):,} values. Name an unexposed and an exposed one, "
                f"as in {_spelled(model, example)}."
            )
        pairs.append((pair[0], pair[1]))
    return pairs


def _spelled(model: Crossed, values: Mapping[str, ValuePair]) -> str:
    """The option `values` as its reader types it. The command has a flag for each variable."""
    flags = {model.first: "exposure", model.second: "interaction"}
    typed = (
        spell(flags[name], f"{name}={','.join(list_entry(label(value)) for value in pair)}")
        for name, pair in values.items()
    )
    return either(f"values={values}", " ".join(typed))


def _measures(analysis: Analysis, weights: Floats, alpha: float, method: str) -> pd.DataFrame:
    """The measures at one cut. `weights` @ params are the log ratios of each exposure and both."""
    table = analysis.estimates(lambda fit: _delta_method(fit, weights)).table(alpha)
    product = (weights[2] - weights[1] - weights[0])[None]
    limits = ["estimate", "lower", "upper"]
    log_ratio = contrast_intervals(analysis, product, IntervalOptions(alpha, method))[0]
    table.loc["multiplicative", [*limits, "pvalue"]] = [*log_ratio.with_limits, log_ratio.pvalue]
    logged = list(_MEASURES[2:])
    with np.errstate(over="ignore"):
        table.loc[logged, limits] = np.exp(table.loc[logged, limits])
    table.loc[logged, "se"] *= table.loc[logged, "estimate"]
    return table.rename_axis("measure")


@np.errstate(all="ignore")  # a ratio may be 0 or infinite, and the synergy index negative
def _delta_method(fit: Fit, weights: Floats) -> Estimates:
    """RERI, AP, and the logs of the synergy index and the ratio of ratios, with covariance."""
    logs = fit.combinations(weights).values
    a, b, both = np.exp(logs)
    reri, apart = both - a - b + 1, a + b - 2
    values = np.array([reri, reri / both, np.log((both - 1) / apart), logs @ [-1, -1, 1]])
    of_ap = [-a / both, -b / both, (a + b - 1) / both]
    of_synergy = [-a / apart, -b / apart, both / (both - 1)]
    gradients = np.array([[-a, -b, both], of_ap, of_synergy, [-1, -1, 1]])
    known = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
    linear = fit.combinations(np.where(known[:, None], gradients, [-1, -1, 1]) @ weights, _MEASURES)
    covariance = np.where(np.outer(known, known), linear.covariance, np.nan)
    return Estimates(linear.names, values, covariance, linear.df, linear.joint_df)


def _cautions(model: Crossed, pairs: list[ValuePair], logs: Floats) -> Iterator[Caution]:
    """Why the measures may mislead. `logs` holds the three log ratios, in a row for each cut."""
    names = model.first, model.second
    if not np.isfinite(logs).all():
        yield Caution(
            "empty cell",
            "Some combination of the exposures has no events, so a ratio is 0 or infinite and the "
            "measures have no interval.",
            "Merge levels.",
        )
    elif (protective := (logs[:, :2] < -1e-9).any(axis=0)).any():
        lowest = int(np.argmin([0, *logs.mean(axis=0)]))
        turned = (lowest in (1, 3), lowest in (2, 3))
        recoded = {
            name: pair[::-1] if turn else pair
            for name, pair, turn in zip(names, pairs, turned, strict=True)
        }
        which = " and ".join(map(show, np.array(names)[protective]))
        subject = f"On their own, {which} are" if protective.all() else f"On its own, {which} is"
        remedy = f"Take the group of lowest risk as the reference: {_spelled(model, recoded)}."
        yield Caution(
            "protective exposure",
            f"{subject} protective "
            f"(risk ratio below 1{' at some cut' if len(logs) > 1 else ''}). RERI, AP and the "
            "synergy index are meant for exposures that raise the risk.",
            remedy if lowest else "",
        )
    if any(fit.status is Status.BOUNDARY for fit in model.analysis.fits):
        yield Caution(
            "boundary",
            "The model with the interaction is on the boundary, and the delta-method intervals "
            "ignore its constraints.",
            f"Compare them with {spell('estimator', 'poisson')}.",
        )
