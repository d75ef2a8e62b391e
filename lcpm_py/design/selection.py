"""Which rows enter a fit, with what weights, and why the others do not."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design.row_record import RowRecord, RowStatus
from lcpm_py.design.survey import Sampling, SurveyDesign, cluster_sampling, resolve_design
from lcpm_py.errors import InputError, require_choice
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.missing_values import may_be_missing, unknown_rows
from lcpm_py.formula.scope import Scope
from lcpm_py.frames import values
from lcpm_py.frames.imputations import note_stacking
from lcpm_py.frames.levels import note_doubtful_levels, note_empty_levels
from lcpm_py.frames.table import InputTable, SourceTable, assemble
from lcpm_py.messages import show, spell


@dataclass(frozen=True, eq=False)
class RowOptions:
    """The options that weight, group or leave out rows."""

    weights: Any = None
    offset: Any = None
    design: SurveyDesign | None = None
    cluster: Any = None
    missing: str = "drop"
    add_to_empty: float = 0.0

    def __post_init__(self) -> None:
        require_choice("missing", self.missing, ("drop", "raise"))
        if self.design is not None and (self.weights is not None or self.cluster is not None):
            raise InputError(
                f"`design` cannot be combined with {spell('weights')} or {spell('cluster')}. Pass "
                "them as SurveyDesign(weights=..., psu=...)."
            )
        if not isinstance(self.design, SurveyDesign | None):
            raise InputError(f"`design` is a {type(self.design).__name__}. Pass a SurveyDesign.")
        if not (isinstance(self.add_to_empty, int | float) and 0 <= self.add_to_empty < 1):
            raise InputError.about("add_to_empty", self.add_to_empty, "is not in [0, 1). Try 0.5.")
        if self.add_to_empty and (self.design is not None or self.cluster is not None):
            raise InputError(
                "Counts added to empty cells belong to no cluster or PSU. Leave out "
                f"{spell('add_to_empty')}."
            )

    @property
    def columns(self) -> list[str]:
        """The columns that these options name. A dot in a formula leaves them out."""
        given, design = [self.weights, self.offset], self.design
        if design is not None:
            given += [design.weights, design.psu, design.strata, design.fpc, design.subpopulation]
            given += [] if design.replicates is None else list(design.replicates)
        clusters = _listed_names(self.cluster)
        # A list with repeats holds a label for each row, even if the labels are also column names.
        clusters = clusters if len(set(clusters)) == len(clusters) else []
        return [name for name in given if isinstance(name, str)] + clusters


class Inputs(NamedTuple):
    """The columns that one side of a formula reads."""

    names: Sequence[str] = ()
    factors: Sequence[Factor] = ()  # These read them, and may accept missing values.
    scope: Scope = Scope()


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows used, with their weights and sampling. The columns keep the user's index."""

    columns: dict[str, pd.Series]
    labels: pd.Index
    weights: Floats
    weights_name: str | None
    offset_name: str | None
    sampling: Sampling | None
    rows: RowRecord
    source_table: SourceTable
    variable_labels: dict[str, str]
    response_columns: tuple[str, ...]

    def frame(self, variables: Sequence[str], bare: Collection[str]) -> pd.DataFrame:
        """The variables, each as finite numbers or a factor, and then any offset column.

        Those in `bare` stand in the formula without a transform, so their text must not look like
        numbers or dates.
        """
        columns = {}
        for name in variables:
            clean = partial(_cleaned, bare=name in bare)
            columns[name] = values.converted_where_present(self.columns[name], clean)
        if self.offset_name is not None:
            columns.setdefault(self.offset_name, self.columns[self.offset_name])
        return assemble(columns, len(self.labels))


def select_rows(
    table: InputTable,
    responses: Inputs,
    variables: Inputs,
    options: RowOptions,
    count_columns: Sequence[str] = (),
) -> Selection:
    """The rows of the table that are complete, in the subpopulation and of positive weight.

    A row whose `count_columns` are all zero has no weight.
    """
    columns = {name: table.column(name) for name in (*responses.names, *variables.names)}
    weights_name = _add_column(columns, table, options.weights, "weights")
    offset_name = _add_column(columns, table, options.offset, "offset")
    clusters = _cluster_columns(table, options.cluster)
    columns |= clusters
    if not len(table):
        raise InputError("The data has no rows. Check the file, or the filter that was applied.")
    status = np.zeros(len(table), dtype=np.int8)
    sampling, weights = None, np.ones(len(table))
    if options.design is not None:
        sampling, weights, inside = resolve_design(options.design, table)
        status[~inside] = RowStatus.OUTSIDE
    if table.selected is not None:
        status[~table.selected] = RowStatus.EXCLUDED
    needs = [
        (RowStatus.NO_OUTCOME, responses),
        (RowStatus.NO_COVARIATE, variables),
        (RowStatus.NO_COVARIATE, Inputs([] if offset_name is None else [offset_name])),
        (RowStatus.NO_CLUSTER, Inputs(list(clusters))),
        (RowStatus.NO_WEIGHT, Inputs([] if weights_name is None else [weights_name])),
    ]
    for reason, inputs in needs:
        status[_incomplete(columns, inputs, status == RowStatus.ANALYSED, options.missing)] = reason
    keep, lacks_weight = status == RowStatus.ANALYSED, None
    if weights_name is not None:
        weights = _weights_of_all(columns[weights_name], keep)
        lacks_weight = columns[weights_name].isna().to_numpy()
    elif options.design is not None:
        weights[status == RowStatus.OUTSIDE] = 1.0
    keep &= weights > 0
    if count_columns:
        keep &= sum(_counts_where(columns[name], keep, "counts") for name in count_columns) > 0
    status[(status == RowStatus.ANALYSED) & ~keep] = RowStatus.ZERO_WEIGHT
    cluster = _cluster_codes(clusters)
    record = RowRecord(status, status == RowStatus.NO_OUTCOME, weights, cluster, lacks_weight)
    if not keep.any():
        raise _nothing_left(record, columns)
    note_stacking(table, keep, columns)
    used = None if keep.all() else keep
    if used is not None:
        columns = {name: column[used] for name, column in columns.items()}
    if offset_name is not None:
        values.numbers(columns[offset_name], "offsets")
        columns[offset_name] = values.plain(columns[offset_name])
    if sampling is not None:
        sampling = sampling.take(keep)
    elif cluster is not None:
        named = tuple(clusters) if set(clusters) <= set(table.names) else None
        sampling = cluster_sampling(cluster[keep], [columns[name] for name in clusters], named)
    return Selection(
        columns=columns,
        labels=table.index if used is None else table.index[used],
        weights=weights if used is None else weights[used],
        weights_name=weights_name,
        offset_name=offset_name,
        sampling=sampling,
        rows=record,
        source_table=SourceTable(table.snapshot(), table.index, used),
        variable_labels=table.variable_labels,
        response_columns=tuple(responses.names),
    )


def plain_frame(columns: Mapping[str, pd.Series], n_rows: int) -> pd.DataFrame:
    """Columns, which may have missing values, as NumPy numbers or factors."""
    convert = partial(values.converted_where_present, convert=values.plain_or_dates)
    return assemble({name: convert(column) for name, column in columns.items()}, n_rows)


def _add_column(
    columns: dict[str, pd.Series], table: InputTable, given: Any, option: str
) -> str | None:
    """Add the column that an option names or holds, if it is given, and return its name."""
    if given is None:
        return None
    column = table.column_or_values(given, option)
    columns[str(column.name)] = column
    return str(column.name)


def _cluster_columns(table: InputTable, given: Any) -> dict[str, pd.Series]:
    """The columns that `cluster` names, or the one that it holds as a value for each row."""
    if given is None:
        return {}
    names = _listed_names(given)
    # A list of labels for the rows is as long as the table, and is not all column names.
    if names and (len(names) != len(table) or len(set(names) & set(table.names)) == len(names)):
        return {name: table.column_or_values(name, "cluster") for name in names}
    column = table.column_or_values(given, "cluster")
    return {str(column.name): column}


def _cluster_codes(clusters: Mapping[str, pd.Series]) -> Ints | None:
    """A number for the cluster of each row, or -1 where any of its columns is missing."""
    codes = None
    for column in clusters.values():
        part, levels = pd.factorize(column)
        if codes is not None:
            part = np.where((codes < 0) | (part < 0), -1, codes * len(levels) + part)
        codes = part
    return codes


def _listed_names(given: Any) -> list[str]:
    """The texts of an option that is one text or a list of them; otherwise none."""
    listed = given if isinstance(given, list | tuple) else [given]
    return list(listed) if all(isinstance(name, str) for name in listed) else []


def _cleaned(column: pd.Series, bare: bool) -> pd.Series:
    """A complete column as finite numbers, or as a factor without empty levels."""
    if values.is_factor(column):
        levels = column.cat.categories
        empty = levels[np.bincount(column.cat.codes, minlength=len(levels)) == 0]
        note_empty_levels(column.name, empty)
        column = column.cat.remove_unused_categories() if len(empty) else column
    else:
        column = values.plain(column) if bare else values.plain_or_dates(column)
        if not values.is_factor(column):
            values.require_finite(column)
            return column
        if bare:
            values.require_real_text(column)
    note_doubtful_levels(str(column.name), column.cat.categories, column.cat.codes.to_numpy())
    return column


def _incomplete(columns: Mapping[str, pd.Series], inputs: Inputs, among: Mask, policy: str) -> Mask:
    """Which of the rows `among` lack a value that they need."""
    dispensable = may_be_missing(inputs.factors)
    optional = [columns[name] for name in inputs.names if name in dispensable]
    needed = [columns[name] for name in inputs.names if name not in dispensable]
    incomplete = _missing_in(needed, among, policy)
    rest = among & ~incomplete
    if any(column[rest].hasnans for column in optional):
        frame = plain_frame({name: columns[name][rest] for name in inputs.names}, int(rest.sum()))
        rest[rest.nonzero()] = unknown_rows(inputs.factors, frame, inputs.scope)
        incomplete |= _missing_in(optional, rest, policy)
    return incomplete


def _missing_in(columns: Sequence[pd.Series], among: Mask, policy: str) -> Mask:
    incomplete = np.zeros(len(among), dtype=bool)
    for column in columns:
        missing = values.missing_rows(column)
        if missing is None or not (missing := missing & among).any():
            continue
        if policy == "raise":
            raise InputError(
                f"{values.first(column, missing)}, a missing value. Fill it in, or pass "
                f"{spell('missing', 'drop')} to leave such rows out."
            )
        incomplete |= missing
    return incomplete


def _weights_of_all(column: pd.Series, keep: Mask) -> Floats:
    """Every row's weight. An invalid one is refused in the rows kept, and elsewhere taken as 1."""
    weights = _counts_where(column, keep, "weights")
    others = pd.to_numeric(column[~keep].astype(object), errors="coerce").astype(float)
    weights[~keep] = others.where(others.between(0, values.LARGEST), 1.0)
    return weights


def _counts_where(column: pd.Series, keep: Mask, role: str) -> Floats:
    counts = np.zeros(len(column))
    counts[keep] = values.counts(column if keep.all() else column[keep], role)
    return counts


def _nothing_left(record: RowRecord, columns: Mapping[str, pd.Series]) -> InputError:
    counts = record.counts
    missing = {name: column[record.left_out].isna().sum() for name, column in columns.items()}
    reasons = [f"column {show(name)} is missing in {n:,}" for name, n in missing.items() if n]
    if counts.zero_weight:
        reasons.append(f"{counts.zero_weight:,} have zero weight or counts")
    if counts.outside:
        reasons.append(f"{counts.outside:,} are outside the subpopulation")
    return InputError(
        f"No rows are left of {counts.total:,}: {'; '.join(reasons)}. Fill in those values, or "
        "leave the column out of the model."
    )
