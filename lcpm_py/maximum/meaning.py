"""Constraints in the user's terms: which covariate values, which cut, which rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.design.arrays import Floats, Ints, Layout
from lcpm_py.design.design import Design, NewRows
from lcpm_py.design.response import Response
from lcpm_py.errors import row_list
from lcpm_py.model.forms import Band
from lcpm_py.model.parameter_space import Fence, Kind, ParameterSpace, Source

COLUMNS = ["pattern", "cut", "kind", "source", "rows"]


@dataclass(frozen=True, eq=False)
class Glossary:
    design: Design
    valid_at: NewRows | None

    def describe(self, space: ParameterSpace, chosen: Ints) -> tuple[pd.DataFrame, Ints]:
        """A line for each distinct constraint among `chosen`, and the line of each chosen one."""
        records: list[tuple[Any, ...]] = []
        line = np.empty(len(chosen), dtype=np.intp)
        for fence, place, within in space.locate(chosen):
            group = group_rows(_constraint_rows(fence, within))
            line[place] = len(records) + group
            rows, group = self.rows_under(fence, within, group)
            meanings = self._patterns(fence.source, rows, group)
            records += [
                (pattern, self._cut(fence), fence.kind.value, fence.source.value, labels)
                for pattern, labels in meanings
            ]
        return pd.DataFrame(records, columns=COLUMNS), line

    def rows_under(self, fence: Fence, within: Ints, group: Ints) -> tuple[Ints, Ints]:
        """All rows that some constraints of a fence speak of, each with its constraint's group.

        A fence over the rows of one level speaks also of other rows with the same covariates.
        """
        if fence.rows is None or fence.source is not Source.DATA:
            return within if fence.rows is None else fence.rows[within], group
        sample = self.design.sample
        layout = Layout.of(sample)
        above = fence.cut + 1 if fence.kind is Kind.MEET else layout.n_cuts
        everywhere = Band.between(layout, sample.covariates, fence.cut, above)
        pattern = group_rows(_constraint_rows(everywhere, slice(None)))
        group_of_pattern = np.full(len(sample), -1)
        group_of_pattern[pattern[fence.rows[within]]] = group
        rows = np.flatnonzero(group_of_pattern[pattern] >= 0)
        return rows, group_of_pattern[pattern[rows]]

    def _cut(self, fence: Fence) -> str:
        cuts = self.design.response.cuts
        return (
            f"{cuts[fence.cut]} and {cuts[fence.cut + 1]}"
            if fence.kind is Kind.MEET
            else cuts[fence.cut]
        )

    def _patterns(
        self, source: Source, rows: Ints, group: Ints
    ) -> list[tuple[dict[str, Any], list[Any]]]:
        if source is Source.ORIGIN:
            return [({}, [])]
        if source is Source.DATA:
            design = self.design
            return shared_values(design.frame, design.labels, design.frame_rows[rows], group)
        assert self.valid_at is not None
        labels = self.valid_at.index[self.valid_at.complete]
        return shared_values(self.valid_at.frame, labels, rows, group)


def _constraint_rows(band: Band, within: Ints | slice) -> Floats:
    columns = band.columns[:, within]
    return (columns if band.offset is None else np.vstack((columns, band.offset[within]))).T


def group_rows(matrix: Floats) -> Ints:
    """Numbers equal rows alike."""
    return np.unique(matrix + 0.0, axis=0, return_inverse=True)[1].ravel()


def shared_values(
    frame: pd.DataFrame, labels: pd.Index, rows: Ints, group: Ints
) -> list[tuple[dict[str, Any], list[Any]]]:
    """For each group of rows: the variables on which they all agree, and their labels."""
    values = {str(name): column.iloc[rows].tolist() for name, column in frame.items()}
    names = labels[rows].tolist()
    members: list[dict[int, int]] = [{} for _ in range(int(group.max(initial=-1)) + 1)]
    for position, (row, number) in enumerate(zip(rows.tolist(), group.tolist(), strict=True)):
        members[number].setdefault(row, position)  # grouped counts repeat a row for each level
    described = []
    for member in members:
        positions = list(member.values())
        pattern = {
            name: column[positions[0]]
            for name, column in values.items()
            if all(column[position] == column[positions[0]] for position in positions)
        }
        described.append((pattern, [names[position] for position in positions]))
    return described


def words(line: Any, response: Response) -> str:
    """One line of `Glossary.describe`, said of a fit that lies on it."""
    if line.kind == Kind.MEET:
        return f"the cuts {line.cut} meet {where(line)}"
    return f"P({response.event(response.cuts.index(line.cut))}) is 1 {where(line)}"


def where(line: Any) -> str:
    if line.source == Source.ORIGIN:
        return "where all covariates are 0 (nonpositive_cuts)"
    pattern = ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in line.pattern.items()
    )
    table = " of valid_at" if line.source == Source.VALID_AT else ""
    rows = row_list(line.rows, 5) + table
    return f"where {pattern} ({rows})" if pattern else f"in {rows}"
