"""The record of what a model is fitted to, and the encoding of further rows in the same way."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Ints, Mask, Sample
from lcpm_py.cautions import Caution
from lcpm_py.design.encoding import ColumnRoles, Encoding, LinearEncoding, ModelTerms, RawColumns
from lcpm_py.design.groups import Groups, patterns
from lcpm_py.design.response import Response
from lcpm_py.design.row_record import RowCounts, RowRecord, RowStatus
from lcpm_py.design.survey import Sampling
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.frames import values
from lcpm_py.frames.table import InputTable, SourceTable, assemble
from lcpm_py.limits import require_cells
from lcpm_py.messages import listing, show, spell, spell_call

# A count made by arithmetic, such as 0.07 * 100, misses a whole number by far less than this share.
_ROUNDING = 1e-9


class NewRows(NamedTuple):
    """Rows to predict for, encoded as the fit's own rows were."""

    frame: pd.DataFrame  # the complete rows
    covariates: Covariates
    index: pd.Index  # of all rows
    complete: Mask
    cluster: Ints | None = None  # with a random intercept, `Groups.codes_in` of the complete rows


@dataclass(frozen=True, eq=False)
class ModelData:
    """The data that a model is fitted to, and how they were chosen and encoded.

    `frame` holds the variables of the rows used, numbered from 0, and `labels` is the user's index
    for those rows. The sample has one observation for each row. With grouped counts it has one for
    each cell that is not empty, and `source` gives each cell's row of `frame`.
    """

    formula: str
    response: Response
    encoding: Encoding
    frame: pd.DataFrame
    labels: pd.Index
    sample: Sample
    source: Ints | None
    rows: RowRecord
    sampling: Sampling | None
    weights_name: str | None
    source_table: SourceTable
    variable_labels: dict[str, str]  # by column, as a Stata, SPSS or SAS file has them
    response_columns: tuple[str, ...]
    added_to_empty: float = 0.0
    n_added: int = 0  # the last rows of the sample, which fill empty cells
    groups: Groups | None = None  # the clusters of a random intercept, by row of `frame`
    cautions: tuple[Caution, ...] = ()  # about what was dropped or assumed in reading the rows

    @property
    def linear(self) -> LinearEncoding:
        if not isinstance(self.encoding, LinearEncoding):
            raise NotAvailableError(
                "A nonlinear model has no terms to add or drop. Fit both models, and use "
                f"{spell_call('compare')} or {spell_call('wald_test')}."
            )
        return self.encoding

    @property
    def counts(self) -> RowCounts:
        return self.rows.counts

    @property
    def clusters(self) -> Ints | None:
        """The cluster of each row of `frame`, from the option or from a random intercept."""
        if self.rows.cluster is not None:
            return self.rows.cluster[self.rows.used]
        return None if self.groups is None else self.groups.codes

    @property
    def is_survey(self) -> bool:
        return self.sampling is not None and self.sampling.is_survey

    @property
    def inputs(self) -> list[str]:
        """The columns that the right-hand side reads, those of offset() terms included."""
        given, variables = self.encoding.offset, self.encoding.variables
        return [name for name in self.frame if name != given or name in variables]

    @cached_property
    def frame_rows(self) -> Ints:
        """The row of `frame` for each row of the sample."""
        return np.arange(len(self.sample)) if self.source is None else self.source

    @cached_property
    def frame_weights(self) -> Floats:
        return np.bincount(self.frame_rows, self.sample.weight, len(self.frame))

    @property
    def has_sampling_weights(self) -> bool:
        """Whether the rows have weights that are not numbers of people."""
        return self.is_survey or self.has_fractional_weights

    @cached_property
    def has_fractional_weights(self) -> bool:
        """Whether any weight or count is not a whole number, apart from those of `add_to_empty`."""
        return not are_whole(self.sample.weight[: len(self.sample) - self.n_added])

    @cached_property
    def frame_covariates(self) -> Covariates:
        if self.source is None:
            return self.sample.covariates
        return self.sample.covariates.take(np.unique(self.source, return_index=True)[1])

    def with_groups(self, groups: Groups) -> "ModelData":
        """The same data with a random intercept's clusters, given for each row of `frame`."""
        sample = replace(self.sample, cluster=groups.codes[self.frame_rows])
        return replace(self, groups=groups, sample=sample)

    def further_column(self, given: Any, option: str) -> pd.Series:
        """A column of the user's table, or a value for each of its rows, at the rows of `frame`.

        It may have missing values. `option` names it in messages.
        """
        if isinstance(given, str) and given in self.frame:
            return self.frame[given]
        return self.source_table.column(given, option).set_axis(self.frame.index)

    def take(self, keep: Mask, reason: RowStatus) -> "ModelData":
        """The data in some rows of `frame`, without any counts that were added to empty cells."""
        cells = np.flatnonzero(keep[self.frame_rows[: len(self.sample) - self.n_added]])
        subset = replace(
            self,
            frame=self.frame[keep].reset_index(drop=True),
            labels=self.labels[keep],
            sample=self.sample.take(cells, self.sample.weight[cells]),
            source=None if self.source is None else (keep.cumsum() - 1)[self.source[cells]],
            rows=self.rows.take(keep, reason),
            sampling=self.sampling and self.sampling.take(keep),
            source_table=self.source_table.take(keep),
            n_added=0,
        )
        return subset if self.groups is None else subset.with_groups(self.groups.take(keep))

    def with_empty_cells_filled(self, count: float) -> "ModelData":
        """The data with `count` at each level that a covariate pattern lacks. Zero adds nothing."""
        if not count:
            return self
        (pattern, first_rows), n_levels = patterns(self.frame), self.sample.n_levels
        require_cells(len(first_rows), 10 * n_levels, spell("add_to_empty"), "Leave it out.")
        empty = np.ones((len(first_rows), n_levels), dtype=bool)
        empty[pattern[self.frame_rows], self.sample.level] = False
        at_pattern, at_level = empty.nonzero()
        source = np.concatenate((self.frame_rows, first_rows[at_pattern]))
        level = np.concatenate((self.sample.level, at_level))
        weight = np.concatenate((self.sample.weight, np.full(len(at_level), count)))
        sample = Sample(self.frame_covariates.take(source), level, weight, n_levels)
        return replace(
            self, sample=sample, source=source, added_to_empty=count, n_added=len(at_level)
        )

    def with_roles(self, roles: ColumnRoles) -> "ModelData":
        """The same rows, with columns dropped or moved between common and per-cut slopes."""
        terms, offset = self.linear.model_terms, self.frame_covariates.offset
        return self.with_columns(terms, roles, terms.columns(self.frame, self.labels), offset)

    def with_columns(
        self, terms: ModelTerms, roles: ColumnRoles, raw: RawColumns, offset: Floats | None
    ) -> "ModelData":
        """The same rows with other terms, whose `raw` columns are given for each row of `frame`."""
        encoding, covariates = LinearEncoding.learn(terms, roles, raw, offset, self.frame_weights)
        if self.source is not None:
            covariates = covariates.take(self.source)
        return replace(self, encoding=encoding, sample=self.sample.with_covariates(covariates))

    def encode(self, data: Any, offset: Any = None, role: str = "new data") -> NewRows:
        """Another table's rows as covariates. Incomplete rows are marked and left out."""
        table = InputTable(data, role)
        columns = {name: table.column(name) for name in self.inputs}
        if (name := self.encoding.offset) is not None:
            if offset is None and name not in table.names:
                raise InputError(
                    f"The model has an offset, which the {role} lacks. Add it as the column "
                    f"{show(name)}."
                )
            columns[name] = table.column_or_values(name if offset is None else offset, "offset")
        elif offset is not None:
            raise InputError(
                f"The model was fitted without {spell('offset')}, so it has no use here. Leave it "
                "out."
            )
        complete = np.ones(len(table), dtype=bool)
        for name in columns.keys() - self.encoding.model_terms.may_be_missing:
            complete &= columns[name].notna().to_numpy()
        frame, covariates = self.frame.iloc[:0], self.sample.covariates.take(slice(0))
        if complete.any():
            cleaned = {
                name: values.converted_where_present(column[complete], partial(self.conform, name))
                for name, column in columns.items()
            }
            frame = assemble(cleaned, int(complete.sum()))
        if (unknown := self.encoding.model_terms.unknown_rows(frame)).any():
            frame = frame[~unknown].reset_index(drop=True)
            complete[complete.nonzero()] = ~unknown
        if complete.any():
            covariates = self.covariates_of(frame, table.index[complete])
        cluster = None if self.groups is None else self.groups.codes_in(table)[complete]
        return NewRows(frame, covariates, table.index, complete, cluster)

    def covariates_of(self, frame: pd.DataFrame, labels: pd.Index) -> Covariates:
        """The covariates of other rows, whose variables already have the types of the fit."""
        encoding = self.encoding
        if encoding.model_terms.row_by_row:
            return encoding.covariates(frame, labels)
        # The user's own code may depend on other rows, so check that it gives each row the same
        # values whether the new rows stand alone or beside the fitted ones.
        both = pd.concat([self.frame, frame], ignore_index=True)
        together = encoding.covariates(both, self.labels.append(labels))
        _require_alike(together.take(slice(len(self.frame))), self.frame_covariates)
        alone = encoding.covariates(frame, labels)
        _require_alike(together.take(slice(len(self.frame), None)), alone)
        return alone

    def conform(self, name: str, column: pd.Series) -> pd.Series:
        """A complete column in the type that the variable had in the fit."""
        fitted = self.frame[name]
        if not values.is_factor(fitted):
            converted = values.numbers(column, f"the values of {show(name)}")
            if values.plain(column).dtype == np.float32:
                return values.plain(column)
            whole = (
                fitted.dtype.kind in "biu" and (converted.astype(fitted.dtype) == converted).all()
            )
            return pd.Series(converted.astype(fitted.dtype) if whole else converted, column.index)
        if values.is_factor_of_dates(fitted):
            return values.plain_or_dates(column)
        codes = fitted.cat.categories.get_indexer(column.astype(object))
        if (codes < 0).any():
            raise InputError(
                f"{values.first(column, codes < 0)}, a level that the fit has not seen. Use one of "
                f"{listing(fitted.cat.categories, 30)}."
            )
        return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype), column.index)


def are_whole(weights: Floats) -> bool:
    """Whether every weight is a whole number, up to rounding."""
    return not (np.abs(weights - weights.round()) > _ROUNDING * weights).any()


def counts_rows(data: ModelData) -> bool:
    """Whether sample sizes should count rows, since the weights are not numbers of people."""
    n_observed = len(data.sample) - data.n_added
    if n_observed != len(data.frame) or data.response.count_columns is not None:
        return False
    return data.has_sampling_weights


def _require_alike(a: Covariates, b: Covariates) -> None:
    pairs = (a.columns, b.columns), (a.scale, b.scale), (a.offset, b.offset)
    if not all(x is None or y is None or np.allclose(x, y, 1e-7, 1e-7) for x, y in pairs):
        raise NotAvailableError(
            "A term of the formula depends on the other rows, as x - x.mean() does, so it would "
            "mean something else for other data. Use center(x) or scale(x), or make it a column."
        )
