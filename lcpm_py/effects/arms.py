"""The arms of an exposure: the values that are compared, and who is in each."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import Mention
from lcpm_py.design.model_data import ModelData, are_whole, counts_rows
from lcpm_py.design.references import reference_level
from lcpm_py.design.row_record import RowRecord, RowStatus
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.formula.terms import term_name, written
from lcpm_py.frames.levels import without_blanks
from lcpm_py.frames.table import InputTable
from lcpm_py.frames.values import MOST_CODES, as_typed, is_factor, label
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.inference.wilson import people_in_rows
from lcpm_py.messages import either, listing, quoted, same_data, shell_word, show, suggestion


@dataclass(frozen=True, eq=False)
class Arms:
    """The values of an exposure, with the reference first."""

    exposure: str
    values: list[Any]
    of_row: Ints  # the position in `values` of each row of the data's frame

    def __len__(self) -> int:
        return len(self.values)

    @property
    def indicators(self) -> Mask:
        """Whether each row is in each arm; shape (arms, rows)."""
        return self.of_row == np.arange(len(self))[:, None]

    def name(self, arm: int) -> str:
        """An arm as a sentence names it, such as "smoker = yes"."""
        return f"{self.exposure} = {label(self.values[arm])}"

    def mention(self, arm: int) -> Mention:
        """An arm as a caution names it, so that a table can put the reader's label in its place."""
        return Mention("arm", arm, self.name(arm))


def arms_of(data: ModelData, exposure: str, reference: Hashable | None) -> Arms:
    """The arms of one of the model's variables. A continuous variable is refused."""
    column = data.frame[exposure]
    codes, levels = pd.factorize(column if is_factor(column) else as_typed(column), sort=True)
    values = levels.tolist()
    if len(values) < 2:
        raise InputError(
            f"The exposure {show(exposure)} is {show(values[0])} in all the rows used, so there is "
            "nothing to compare. Check the rows that were dropped or filtered out."
        )
    declared = is_factor(column) or exposure in data.encoding.factors
    if len(values) > MOST_CODES and not declared:
        raise _continuous(data, exposure, len(values))
    if reference is None:
        first = values.index(reference_level(data, exposure)) if declared else 0
    elif reference in values:
        first = values.index(reference)
    else:
        raise InputError.about(
            "reference",
            reference,
            f"is not among the values of {show(exposure)} in the rows "
            f"used.{suggestion(reference, values)} Use one of {listing(values, 30)}.",
        )
    order = np.array([first, *(k for k in range(len(values)) if k != first)])
    return Arms(exposure, [values[k] for k in order], order.argsort()[codes] if first else codes)


def _continuous(data: ModelData, exposure: str, n_values: int) -> InputError:
    location = data.encoding.model_terms.location
    involved = location.terms_of(exposure)
    others = [t for t in location.formula_terms if t.factors and term_name(t) not in involved]
    terms = [f"ns({quoted(exposure)}, df=4)", *map(written, others)]
    formula = f"{data.formula.partition('~')[0].strip()} ~ {' + '.join(terms)}"
    model = "log_binomial" if len(data.response.levels) == 2 else "lcpm"
    instead = either(
        f"fit = lcpm_py.{model}({show(formula)}, data, estimator='poisson') and then "
        f"lcpm_py.dose_response(fit, {show(exposure)})",
        f"`lcpm fit {same_data()} {shell_word(formula)} --model {model.replace('_', '-')} "
        f"--estimator poisson --dose-response {shell_word(exposure)}`",
    )
    return InputError(
        f"The exposure {show(exposure)} takes {n_values:,} values, and this analysis compares a "
        f"few arms. For a continuous exposure, fit a curve: {instead}. Keep any options for the "
        f"event, the weights and the variance. If its values are arms, write C({quoted(exposure)})."
    )


@dataclass(frozen=True, eq=False)
class Enrolment:
    """Everyone in the user's table, analysed or not. Each array has an entry for every row."""

    rows: RowRecord
    arms: Arms
    arm: Ints  # -1 for a row in none of the arms
    people: Floats  # how many people the row stands for
    lost_values: list[Any]  # the exposure of each incomplete row whose value is none of the arms
    has_frequencies: bool  # whether the weights count people

    @classmethod
    def of(cls, data: ModelData, arms: Arms, table: InputTable | None) -> Self:
        """Assign every row to an arm. Those that were not used are looked up in `table`."""
        rows, lost = data.rows, []
        arm, unused = np.full(len(rows.status), -1), ~rows.used
        arm[~unused] = arms.of_row
        if table is not None and unused.any():
            values = as_typed(table.column(arms.exposure)[unused]).astype(object)
            arm[unused] = pd.Index(arms.values, dtype=object).get_indexer(values)
            lost = values[(rows.left_out & (arm < 0) & (rows.weight > 0))[unused]].dropna().tolist()
        elif data.counts.missing:
            raise NotAvailableError(
                "The rows that this fit dropped cannot be counted by arm, since it does not hold "
                "its table (a pickle leaves that out). Fit it again."
            )
        weight = rows.weight.round() if are_whole(rows.weight) else rows.weight
        has_frequencies = not counts_rows(data)
        people = weight if has_frequencies else np.sign(weight)
        return cls(rows, arms, arm, people, lost, has_frequencies)

    def unknown_weights(self, among: Mask) -> list[str]:
        """A sentence on how rows without a frequency weight are counted, if these include any."""
        lacking = self.rows.lacks_weight
        if lacking is None or not self.has_frequencies or not (lacking & among).any():
            return []
        return ["A row without its frequency weight is counted as if that were 1."]

    def by_arm(self, rows: Mask) -> Floats:
        """The number of people in some rows, in each arm."""
        return np.bincount(self.arm + 1, self.people * rows, len(self.arms) + 1)[1:]

    @property
    def without_arm(self) -> Mask:
        """The rows that were left out for a missing value, and that no arm counts."""
        return self.rows.left_out & (self.arm < 0) & (self.people > 0)

    @property
    def counted_as_lost(self) -> Mask:
        """The rows that were left out for a missing value, and that an arm counts."""
        return self.rows.left_out & (self.arm >= 0)


def clusters_by_arm(cluster: Ints, arm: Ints, n_arms: int) -> Ints:
    """Count the clusters in each arm, and then in all. A row with a code of -1 is left out."""
    known = (cluster >= 0) & (arm >= 0)
    groups = [*(arm == k for k in range(n_arms)), known]
    return np.array([len(pd.unique(cluster[rows & known])) for rows in groups])


@dataclass(frozen=True, eq=False)
class ObservedArms:
    """The rows of a study, divided into the arms of its exposure.

    Arrays have an entry for each row of the data's frame. Where incomplete rows are kept, the data
    hold placeholders for their missing values, which `has_outcome` and `missing_covariates` mark.
    """

    data: ModelData
    cov_spec: CovarianceSpec
    arms: Arms
    enrolment: Enrolment | None = None  # given where the table may not be at hand later
    has_outcome: Mask | None = None
    missing_covariates: Mapping[str, Mask] = field(default_factory=dict)  # by covariate
    subset: Mask | None = None  # the rows that are counted, if they are not all

    def column(self, given: Any, option: str) -> pd.Series:
        """A column of the user's table at these rows. Placeholders and blank text are missing."""
        column = without_blanks(self.data.further_column(given, option))
        if isinstance(given, str) and given in self.missing_covariates:
            return column.mask(self.missing_covariates[given])
        return column

    @cached_property
    def group(self) -> Ints:
        """Each row's arm, or the number after the last arm if its outcome is not counted."""
        group = self.arms.of_row.copy()
        for counted in (self.has_outcome, self.subset):
            if counted is not None:
                group[~counted] = len(self.arms)
        return group

    @cached_property
    def cells(self) -> Ints | slice:
        """The index that takes an array from the sample's rows (cells of counts) to the frame's."""
        source = self.data.source
        return slice(None) if source is None else np.unique(source, return_index=True)[1]

    @cached_property
    def people(self) -> Floats:
        """How many people each row stands for."""
        return np.bincount(self.data.frame_rows, people_in_rows(self.data))

    @cached_property
    def enrolled(self) -> Enrolment:
        """Everyone in the user's table, with their arms."""
        return self.enrolment or Enrolment.of(self.data, self.arms, self.data.source_table.table)

    @cached_property
    def missing(self) -> pd.DataFrame:
        """The people in each arm before any was dropped, what they lack, and how they were used."""
        enrolled, rows = self.enrolled, self.data.rows
        kinds = {
            "n": rows.eligible,
            "outcome": rows.lacks_outcome,
            "covariates": (rows.status != RowStatus.ANALYSED) & ~rows.lacks_outcome,
            "analysed": rows.status <= RowStatus.FILLED_IN,
            "weighted": rows.status == RowStatus.WEIGHTED_FOR,
            "left_out": rows.left_out,
        }
        counts = {name: enrolled.by_arm(kind & rows.eligible) for name, kind in kinds.items()}
        return pd.DataFrame(counts, pd.Index(self.arms.values, name="value"))
