"""Constraints in the user's terms: which covariate values, which cut, which rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Ints, Layout, Mask
from lcpm_py.design.model_data import ModelData, NewRows
from lcpm_py.maximum.boundary import Constraint
from lcpm_py.messages import row_list, spell
from lcpm_py.model.linear_functions import FunctionBlock
from lcpm_py.model.parameter_space import ConstraintBlock, Kind, ParameterSpace, Source


@dataclass(frozen=True, eq=False)
class ConstraintLabels:
    """Describes the constraints of a model by the rows of the data, or of `valid_at`."""

    data: ModelData
    valid_at: NewRows | None

    @property
    def covariates(self) -> Covariates:
        return self.data.frame_covariates

    def describe(self, space: ParameterSpace, chosen: Ints) -> tuple[list[Constraint], Ints]:
        """The distinct constraints among `chosen`, and the place of each chosen one among them."""
        distinct: list[Constraint] = []
        place = np.empty(len(chosen), dtype=np.intp)
        for block, in_block, within in space.locate(chosen):
            group = group_rows(_constraint_rows(block, within))
            place[in_block] = len(distinct) + group
            rows, group = self._rows_under(block, within, group)
            for pattern, labels in self._patterns(block.source, rows, group):
                kind, source = block.kind.value, block.source.value
                distinct.append(Constraint(pattern, self._cut(block), kind, source, labels))
        return distinct, place

    def row_mask(self, space: ParameterSpace, chosen: Ints) -> Mask:
        """Marks the rows of the data to which the chosen constraints apply."""
        marked = np.zeros(len(self.data.frame), dtype=bool)
        for block, _, within in space.locate(chosen):
            if block.source is Source.DATA:
                rows, _ = self._rows_under(block, within, within)
                marked[self.data.frame_rows[rows]] = True
        return marked

    def row_labels(self, marked: Mask) -> list[Any]:
        return self.data.labels[marked].tolist()

    def describe_risks(self, rows: Ints, eta: Floats, cut: Ints) -> pd.DataFrame:
        """A line for each pattern among `rows`; `eta` holds every row's log risk, at its `cut`."""
        data = self.data
        group = group_rows(np.vstack((self.covariates.columns[:, rows], eta[rows].round(12))).T)
        firsts = rows[np.unique(group, return_index=True)[1]]
        described = shared_values(data.frame, data.labels, rows, group)
        records = [
            (pattern, data.response.cuts[cut[row]], float(np.exp(eta[row])), labels)
            for (pattern, labels), row in zip(described, firsts, strict=True)
        ]
        return pd.DataFrame(records, columns=["pattern", "cut", "probability", "rows"])

    def sentence(self, constraint: Constraint) -> str:
        """What it means that a fit lies on a constraint."""
        if constraint.kind == Kind.MEET:
            return f"the cuts {constraint.cut} meet {where(constraint)}"
        if constraint.kind == Kind.SD:
            return "the standard deviation between clusters is 0"
        event = self.data.response.event(self.data.response.cuts.index(constraint.cut))
        return f"P({event}) is {0 if constraint.kind == Kind.ZERO else 1} {where(constraint)}"

    def worst_breach(self, space: ParameterSpace, theta: Floats) -> str:
        """The constraint that a point breaks by the most, as a clause."""
        slack = space.slack(theta)
        worst = self.describe(space, np.array([slack.argmin()]))[0][0]
        by = f"{-slack.min():.4g}"
        return f"the constraint '{worst.kind}' for {worst.cut} is broken by {by} {where(worst)}"

    def _rows_under(self, block: ConstraintBlock, within: Ints, group: Ints) -> tuple[Ints, Ints]:
        """The rows to which some constraints of a block apply, each with its constraint's group.

        A block over the rows of one level also applies to other rows with the same covariates.
        """
        if block.rows is None or block.source is not Source.DATA:
            return within if block.rows is None else block.rows[within], group
        sample = self.data.sample
        layout = Layout.of(sample)
        above = block.cut + 1 if block.kind is Kind.MEET else layout.n_cuts
        everywhere = FunctionBlock.between(layout, sample.covariates, block.cut, above)
        pattern = group_rows(_constraint_rows(everywhere, slice(None)))
        group_of_pattern = np.full(len(sample), -1)
        group_of_pattern[pattern[block.rows[within]]] = group
        rows = np.flatnonzero(group_of_pattern[pattern] >= 0)
        return rows, group_of_pattern[pattern[rows]]

    def _cut(self, block: ConstraintBlock) -> str:
        if block.kind is Kind.SD:
            return ""
        cuts = self.data.response.cuts
        if block.kind is Kind.MEET:
            return f"{cuts[block.cut]} and {cuts[block.cut + 1]}"
        return cuts[block.cut]

    def _patterns(
        self, source: Source, rows: Ints, group: Ints
    ) -> list[tuple[dict[str, Any], list[Any]]]:
        if source in (Source.ORIGIN, Source.INTERCEPT):
            return [({}, [])]
        if source is Source.DATA:
            data = self.data
            return shared_values(data.frame, data.labels, data.frame_rows[rows], group)
        assert self.valid_at is not None
        labels = self.valid_at.index[self.valid_at.complete]
        return shared_values(self.valid_at.frame, labels, rows, group)


def _constraint_rows(block: FunctionBlock, within: Ints | slice) -> Floats:
    columns = block.columns[:, within]
    return (columns if block.offset is None else np.vstack((columns, block.offset[within]))).T


def group_rows(matrix: Floats) -> Ints:
    """A number for each row, the same for rows that are equal."""
    return np.unique(matrix + 0.0, axis=0, return_inverse=True)[1].ravel()


def shared_values(
    frame: pd.DataFrame, labels: pd.Index, rows: Ints, group: Ints
) -> list[tuple[dict[str, Any], list[Any]]]:
    """For each group of rows: the variables on which they all agree, and their labels."""
    values = {str(name): np.asarray(column.array[rows]).tolist() for name, column in frame.items()}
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


def where(constraint: Constraint) -> str:
    """Where a constraint applies, as a phrase."""
    if constraint.source == Source.ORIGIN:
        return f"where all covariates are 0 ({spell('nonpositive_cuts')})"
    table = f" of {spell('valid_at')}" if constraint.source == Source.VALID_AT else ""
    return at_rows(constraint.pattern, constraint.rows, table)


def at_rows(pattern: dict[str, Any], labels: list[Any], table: str = "") -> str:
    """Some rows and the values that they share, as in "where x = 10 (row 9)"."""
    values = ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in pattern.items()
    )
    rows = row_list(labels, 5) + table
    return f"where {values} ({rows})" if values else f"in {rows}"
