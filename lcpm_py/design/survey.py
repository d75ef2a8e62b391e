"""Survey designs, and the sampling units that design-based and clustered variances sum over."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import compress
from numbers import Real
from typing import get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lcpm_py.arguments.choices import ReplicateMethod, SinglePsu
from lcpm_py.arguments.types import Column
from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design.replicate_weights import (
    ReplicateWeights,
    multipliers_of,
    require_alike_totals,
    true_replicates,
)
from lcpm_py.errors import InputError, require_choice
from lcpm_py.frames import values
from lcpm_py.frames.table import InputTable
from lcpm_py.messages import listing, show, spell


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """How a sample was drawn: its strata and PSUs, or its replicate weights.

    Pass it to a model as `design`, with all rows of the sample. Rows that are outside the
    subpopulation or incomplete stay in the design.

    Parameters
    ----------
    weights : str or array-like, optional
        Sampling or inverse-probability weights. By default from `fpc`, or else equal. They may be
        missing outside the subpopulation. This and the next four are each a column name, or one
        value for each row.
    psu : str or array-like, optional
        Primary sampling units, nested within strata. By default each row is one.
    strata : str or array-like, optional
        By default there is one stratum.
    fpc : str or array-like, optional
        Each stratum's number of PSUs in the population, or its sampling fraction if none is above
        1. By default sampling is with replacement.
    subpopulation : str or array-like, optional
        True or 1 for the rows to analyse.
    single_psu : {"error", "certainty", "adjust", "average"}, default "error"
        What a stratum with one PSU adds to the variance: an error, nothing, its distance from the
        mean of all PSUs, or the mean of what the other strata add.
    df : float, optional
        Degrees of freedom for t and F. By default the PSUs minus the strata, or the independent
        replicates minus one, counted at the rows of the fit.
    replicates : sequence of str, optional
        The columns of replicate weights, in place of `psu`, `strata` and `fpc`. Each holds complete
        weights, not multipliers of `weights`; some may be negative. The model is refitted
        with each.
    method : {"JK1", "JKn", "BRR", "Fay", "bootstrap", "SDR"}, optional
        How the replicates were made: the jackknife without or with strata, balanced repeated
        replication, Fay's form of it, the bootstrap, or successive differences. Required with
        `replicates`.
    scale : float, optional
        The variance is `scale` times the sum of `rscales` times each squared deviation. For R
        replicates the methods' defaults are, in the order above, (R - 1) / R, 1, 1 / R,
        1 / (R (1 - rho)^2), 1 / (R - 1) and 4 / R.
    rscales : float or array-like, optional
        One number for each replicate, by default 1. Required for "JKn".
    rho : float, optional
        Fay's coefficient. Required for "Fay".
    mse : bool, default False
        Whether deviations are from the full sample's estimate, and not from the replicates' mean.

    Examples
    --------
    >>> clinics = {
    ...     "region": [1, 1, 1, 2, 2, 2], "clinic": [1, 2, 3, 1, 2, 3], "w": [8, 8, 8, 3, 3, 3],
    ...     "new": [0, 1, 1, 0, 0, 1], "cured": [9, 14, 17, 6, 10, 15], "ill": [21, 16, 13] * 2,
    ... }
    >>> design = lp.SurveyDesign(weights="w", psu="clinic", strata="region")
    >>> lp.log_binomial("cured + ill ~ new", clinics, design=design).df_design
    4
    """

    weights: Column | None = None
    psu: Column | None = None
    strata: Column | None = None
    fpc: Column | None = None
    _: KW_ONLY
    subpopulation: Column | None = None
    single_psu: SinglePsu = "error"
    df: float | None = None
    replicates: Sequence[str] | None = None
    method: ReplicateMethod | None = None
    scale: float | None = None
    rscales: ArrayLike | None = None
    rho: float | None = None
    mse: bool = False

    def __post_init__(self) -> None:
        require_choice("single_psu", self.single_psu, get_args(SinglePsu))
        require_choice("mse", self.mse, (False, True))
        if self.df is not None and not (isinstance(self.df, Real) and self.df > 0):
            raise InputError.about(
                "df", self.df, "is not positive. Leave it out for the default.", flag="design-df"
            )
        if self.replicates is None:
            option = self._given("method", "scale", "rscales", "rho")
            if option or self.mse:
                raise InputError(
                    f"{option or spell('mse')} is for replicate weights. Name their columns in "
                    f"{spell('replicates')}, or leave it out."
                )
            return
        if option := self._given("psu", "strata", "fpc"):
            raise InputError(
                f"Replicate weights already hold the design, so {option} has no use. Leave out one "
                "or the other."
            )
        multipliers_of(self.replicates, self.method, self.scale, self.rscales, self.rho)

    def _given(self, *options: str) -> str | None:
        """The first of these options that was given, as the user spells it."""
        flags = {"method": "replicate-method", "scale": "replicate-scale"}
        given = (name for name in options if getattr(self, name) is not None)
        return next((spell(name, flag=flags.get(name)) for name in given), None)


@dataclass(frozen=True, eq=False)
class Sampling:
    """The units over which a variance is summed: a survey's PSUs in strata, or clusters.

    Clusters are treated as the PSUs of one stratum. With replicate weights each row is a unit.
    """

    unit: Ints  # the PSU of each row in the fit
    stratum: Ints  # the stratum of each PSU, also of those with no row in the fit
    fraction: Floats  # the sampling fraction of each stratum
    single_psu: str = "error"
    is_survey: bool = False
    given_df: float | None = None
    mean_weight: float = 1.0
    replicates: ReplicateWeights | None = None
    unit_columns: tuple[str, ...] | None = None  # the columns that define the clusters or PSUs

    @cached_property
    def df(self) -> float | None:
        """A survey's degrees of freedom. Units with no row in the fit add none."""
        if not self.is_survey or self.given_df is not None:
            return self.given_df
        if self.replicates is not None:
            return max(self.replicates.rank(self._present) - 1, 1)
        n_psus, n_strata = self.occupied
        return max(n_psus - n_strata, 1)

    @cached_property
    def occupied(self) -> tuple[int, int]:
        """The numbers of PSUs and of strata with a row in the fit."""
        return len(self._present), len(np.unique(self.stratum[self._present]))

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.stratum)

    @property
    def lonely(self) -> Mask:
        """Which strata have a single PSU that was not certain to be sampled."""
        return (self.sizes == 1) & (self.fraction < 1)

    def take(self, keep: Mask) -> "Sampling":
        """The sampling of some rows. A survey keeps its emptied PSUs; clusters do not."""
        unit = self.unit[keep]
        if self.is_survey:
            return replace(self, unit=unit)
        return cluster_sampling(unit, [pd.Series(unit, name="(cluster)")], self.unit_columns)

    @cached_property
    def _present(self) -> Ints:
        return np.flatnonzero(np.bincount(self.unit))


def resolve_design(design: SurveyDesign, table: InputTable) -> tuple[Sampling, Floats, Mask]:
    """The sampling of all rows, their weights, and which are in the subpopulation."""
    row_stratum, names = np.zeros(len(table), dtype=np.intp), pd.Index(["(all rows)"])
    if design.strata is not None:
        row_stratum, names = pd.factorize(_complete(table, design.strata, "strata"))
    unit = np.arange(len(table))
    if design.psu is not None:
        labels, distinct = pd.factorize(_complete(table, design.psu, "psu"))
        unit = pd.factorize(row_stratum * len(distinct) + labels)[0]
    stratum = np.zeros(unit.max() + 1, dtype=np.intp)
    stratum[unit] = row_stratum
    sizes = np.bincount(stratum)
    fraction = np.zeros(len(sizes))
    if design.fpc is not None:
        fraction = _fractions(_complete(table, design.fpc, "fpc"), row_stratum, sizes)
    named = (design.psu,) if isinstance(design.psu, str) else None
    sampling = Sampling(
        unit, stratum, fraction, design.single_psu, True, design.df, unit_columns=named
    )
    _require_two_psus(sampling, names)
    inside = _subpopulation(design, table)
    if design.weights is not None:
        weights = _weights(table, design.weights, "weights", inside)
    else:
        weights = np.ones(len(table)) if design.fpc is None else 1 / fraction[row_stratum]
        weights = weights if inside is None else weights * inside
    mean_weight = weights.sum() / max(np.count_nonzero(weights), 1)
    replicates = _replicates(design, table, weights, inside)
    sampling = replace(sampling, mean_weight=mean_weight, replicates=replicates)
    return sampling, weights, np.ones(len(table), dtype=bool) if inside is None else inside


def cluster_sampling(
    codes: Ints, columns: Sequence[pd.Series], unit_columns: tuple[str, ...] | None
) -> Sampling:
    """Clusters as the PSUs of one stratum. `codes` numbers the combinations of the `columns`."""
    # Clusters are numbered as they first appear. Another order would change a seeded bootstrap.
    unit, clusters = pd.factorize(codes)
    if len(clusters) < 2:
        name = ":".join(str(column.name) for column in columns)
        labels = tuple(column.tolist()[0] for column in columns)
        cluster = show(labels if len(labels) > 1 else labels[0])
        raise InputError(
            f"Column {show(name)} has the one cluster {cluster}. A clustered covariance needs two "
            f"or more: leave out {spell('cluster')}."
        )
    stratum = np.zeros(len(clusters), dtype=np.intp)
    return Sampling(unit, stratum, np.zeros(1), unit_columns=unit_columns)


def _complete(
    table: InputTable, given: Column, option: str, inside: Mask | None = None
) -> pd.Series:
    """A column of the design at the rows `inside`, by default all. None may be missing."""
    column = table.column_or_values(given, option)
    column = column if inside is None else column[inside]
    missing = values.missing_rows(column)
    if missing is not None:
        remedy = "Fill it in, or remove rows that were never part of the sample."
        if option == "weights":
            remedy = (
                f"Fill it in, or mark the rows that have a weight with {spell('subpopulation')}."
            )
        raise InputError(
            f"{values.first(column, missing)}, but the design needs {spell(option)} for every row"
            f"{'' if inside is None else ' of the subpopulation'}. {remedy}"
        )
    return column


def _weights(table: InputTable, given: Column, option: str, inside: Mask | None) -> Floats:
    """A weight for every row. It is zero outside the subpopulation, whatever the column holds."""
    weights = np.zeros(len(table))
    column = _complete(table, given, option, inside)
    # Calibration can make a replicate's weight negative, as in the American Community Survey.
    weights[slice(None) if inside is None else inside] = (
        values.counts(column, "sampling weights")
        if option == "weights"
        else values.weights(column, "replicate weights")
    )
    return weights


def _replicates(
    design: SurveyDesign, table: InputTable, weights: Floats, inside: Mask | None
) -> ReplicateWeights | None:
    if design.replicates is None:
        return None
    names, rscales = list(design.replicates), design.rscales
    stored = np.empty((len(names), len(table)))
    for row, name in zip(stored, names, strict=True):
        row[:] = _weights(table, name, "replicates", inside)
    kept = true_replicates(names, stored, weights, design.weights, design.method)
    if not kept.all():
        names, stored = list(compress(names, kept)), stored[kept]
        rscales = np.asarray(rscales)[kept] if np.asarray(rscales).size > 1 else rscales
    multipliers = multipliers_of(names, design.method, design.scale, rscales, design.rho)
    weightless = weights == 0
    for row, name in zip(stored, names, strict=True):
        if (revived := weightless & (row != 0)).any():
            raise InputError(
                f"{values.first(table.column(name), revived)}, where the full sample's weight is "
                f"zero. Check that {spell('weights')} belongs with these replicates."
            )
    require_alike_totals(names, stored.sum(axis=1), weights.sum())
    stored /= np.where(weightless, 1.0, weights)
    return ReplicateWeights(str(design.method), names, stored, multipliers, design.mse)


def _fractions(column: pd.Series, row_stratum: Ints, sizes: Ints) -> Floats:
    """Each stratum's sampling fraction, from a column of fractions or of population sizes."""
    fpc = values.numbers(column, spell("fpc"))
    by_stratum = np.zeros(len(sizes))
    by_stratum[row_stratum[::-1]] = fpc[::-1]
    varying = ~np.isclose(fpc, by_stratum[row_stratum], rtol=1e-9, atol=0)
    if varying.any():
        raise InputError(
            f"{values.first(column, varying)}, unlike the first row of its stratum. Give "
            f"{spell('fpc')} one value within each stratum."
        )
    with np.errstate(divide="ignore"):
        fraction = by_stratum if fpc.max() <= 1 else sizes / by_stratum
    impossible = ~((fraction > 0) & (fraction <= 1))
    if impossible.any():
        raise InputError(
            f"{values.first(column, impossible[row_stratum])}. Give {spell('fpc')} as the "
            "stratum's number of PSUs in the population (no fewer than were sampled), or as "
            "fractions in (0, 1]."
        )
    return fraction


def _require_two_psus(sampling: Sampling, names: pd.Index) -> None:
    if sampling.single_psu == "error" and sampling.lonely.any():
        raise InputError(
            f"Only one PSU was sampled in stratum {listing(names[sampling.lonely])}, so its "
            "variance cannot be estimated. Merge it with a similar stratum, or pass "
            f"{spell('single_psu', 'certainty')}, 'adjust' or 'average'."
        )
    if sampling.given_df is None and len(sampling.stratum) == len(sampling.sizes):
        raise InputError(
            "Every stratum has one PSU, which leaves no degrees of freedom. Merge strata, or "
            f"leave out {spell('strata')}."
        )


def _subpopulation(design: SurveyDesign, table: InputTable) -> Mask | None:
    if design.subpopulation is None:
        return None
    column = _complete(table, design.subpopulation, "subpopulation")
    inside = values.numbers(column, f"{spell('subpopulation')} flags")
    other = (inside != 0) & (inside != 1)
    if other.any():
        raise InputError(
            f"{values.first(column, other)}. Give {spell('subpopulation')} as true and false, or "
            "1 and 0."
        )
    return inside == 1
