"""Survey designs, and the sampling units that design-based and clustered variances sum over."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design import values
from lcpm_py.design.table import Table
from lcpm_py.errors import InputError, require_choice
from lcpm_py.messages import listing, show, spell

_SINGLE_PSU = ("error", "certainty", "adjust", "average")


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """How a sample was drawn. Each part is a column name, or one value for each row.

    weights: sampling weights; by default from `fpc`, or else equal.
    psu: primary sampling units, nested within strata; by default each row is one.
    strata: by default a single stratum.
    fpc: each stratum's number of PSUs in the population, or its sampling fraction if none is
        above 1; by default sampling is with replacement.
    subpopulation: true for the rows to analyse. The others stay in the design.
    single_psu: what a stratum with one PSU adds to the variance: "error", nothing ("certainty"),
        its distance from the mean of all PSUs ("adjust"), or the other strata's mean ("average").
    df: degrees of freedom for t and F; by default PSUs minus strata.
    """

    weights: Any = None
    psu: Any = None
    strata: Any = None
    fpc: Any = None
    _: KW_ONLY
    subpopulation: Any = None
    single_psu: str = "error"
    df: float | None = None

    def __post_init__(self) -> None:
        require_choice("single_psu", self.single_psu, _SINGLE_PSU)
        if self.df is not None and not self.df > 0:
            raise InputError.about(
                "df", self.df, "is not positive. Leave it out for the default.", flag="design-df"
            )


@dataclass(frozen=True, eq=False)
class Sampling:
    """Clusters are the case of one stratum and no design degrees of freedom."""

    unit: Ints  # the PSU of each row
    stratum: Ints  # the stratum of each PSU, also of those with no row in the fit
    fraction: Floats  # the sampling fraction of each stratum
    single_psu: str = "error"
    df: float | None = None

    @property
    def is_survey(self) -> bool:
        return self.df is not None

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.stratum)

    @property
    def lonely(self) -> Mask:
        return (self.sizes == 1) & (self.fraction < 1)


def design_columns(design: SurveyDesign | None) -> list[str]:
    if design is None:
        return []
    if not isinstance(design, SurveyDesign):
        raise InputError(f"`design` is a {type(design).__name__}. Pass a SurveyDesign.")
    parts = (design.weights, design.psu, design.strata, design.fpc, design.subpopulation)
    return [part for part in parts if isinstance(part, str)]


def resolve_design(design: SurveyDesign, table: Table) -> tuple[Sampling, Floats, Mask | None]:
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
    df = len(stratum) - len(sizes) if design.df is None else design.df
    sampling = Sampling(unit, stratum, fraction, design.single_psu, df)
    _require_two_psus(sampling, names)
    if design.weights is not None:
        weights = values.counts(_complete(table, design.weights, "weights"), "sampling weights")
    else:
        weights = np.ones(len(table)) if design.fpc is None else 1 / fraction[row_stratum]
    return sampling, weights, _subpopulation(design, table)


def cluster_sampling(column: pd.Series) -> Sampling:
    unit, clusters = pd.factorize(column)
    if len(clusters) < 2:
        raise InputError(
            f"Column {show(column.name)} has the one cluster {show(clusters[0])}. A clustered "
            f"covariance needs two or more: leave out {spell('cluster')}."
        )
    return Sampling(unit, np.zeros(len(clusters), dtype=np.intp), np.zeros(1))


def _complete(table: Table, given: Any, option: str) -> pd.Series:
    column = table.column_or_values(given, option)
    missing = values.missing_rows(column)
    if missing is not None:
        raise InputError(
            f"{values.first(column, missing)}, but the design needs {spell(option)} for every row. "
            "Fill it in, or remove rows that were never part of the sample."
        )
    return column


def _fractions(column: pd.Series, row_stratum: Ints, sizes: Ints) -> Floats:
    fpc = values.numbers(column, f"{spell('fpc')}")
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
    if not sampling.df:
        raise InputError(
            "Every stratum has one PSU, which leaves no degrees of freedom. Merge strata, or "
            f"leave out {spell('strata')}."
        )


def _subpopulation(design: SurveyDesign, table: Table) -> Mask | None:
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
