"""Which levels of an outcome are the event at each cut, and which level is the best."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from lcpm_py.arguments.choices import Benefit
from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.response import End, Outcome, Response
from lcpm_py.errors import InputError, require_choice
from lcpm_py.frames.values import is_factor
from lcpm_py.messages import show, spell

_OPPOSITE: dict[str, End] = {"higher": "lower", "lower": "higher"}


@dataclass(frozen=True, eq=False)
class EventLevels:
    """The levels whose risk or odds a ratio is about. Positions are in the model's order."""

    response: Response
    beyond: bool = False  # whether the event is the levels after a cut, and not those up to it

    def name(self, cut: int | None = None) -> str:
        """The event as in "pain <= mild". Without a cut, "j" stands for any level."""
        return self.response.event(cut, self.beyond)

    def at(self, cut: int) -> Ints:
        """The levels that make up the event of an ordered outcome's cut, from the lowest."""
        ascending = self.response.ascending
        return ascending[(ascending > cut) == self.beyond]

    def summed(self, by_level: Floats) -> Floats:
        """Sum the levels' counts, along the last axis, into the events of each cut."""
        if self.response.outcome is Outcome.NOMINAL:
            return by_level[..., :-1]
        if self.beyond:
            return by_level[..., ::-1].cumsum(axis=-1)[..., -2::-1]
        return by_level.cumsum(axis=-1)[..., :-1]

    @property
    def always(self) -> int:
        """The level that is part of the event at every cut."""
        return len(self.response.levels) - 1 if self.beyond else 0

    @property
    def never(self) -> int:
        """The level that is part of the event at no cut."""
        return len(self.response.levels) - 1 - self.always

    @property
    def end(self) -> End | None:
        """Whether events are the "higher" or the "lower" levels; None if they are neither."""
        first = self.response.first_end
        return _OPPOSITE[first] if first and self.beyond else first


@dataclass(frozen=True, eq=False)
class Preference:
    """Which way an outcome is better, from the user's `benefit`."""

    event_levels: EventLevels
    given: str

    def __post_init__(self) -> None:
        require_choice("benefit", self.given, get_args(Benefit))
        if self.given in _OPPOSITE and self.event_levels.end is None:
            raise InputError.about(
                "benefit",
                self.given,
                f"needs an event at one end of levels with a known order, which "
                f"{self.event_levels.name()} is not. Say whether 'fewer' or 'more' of these "
                "events are better.",
            )

    @property
    def events(self) -> str:
        """Whether "fewer" or "more" events are better."""
        if self.given not in _OPPOSITE:
            return self.given
        return "more" if self.given == self.event_levels.end else "fewer"

    @property
    def best(self) -> int:
        """The position of the best level."""
        return self.event_levels.always if self.events == "more" else self.event_levels.never

    @property
    def end(self) -> End:
        """Whether the "higher" or the "lower" levels of an ordinal outcome are better."""
        return "higher" if self.best == self.event_levels.response.ascending[-1] else "lower"

    @property
    def wins(self) -> End:
        """The better end as win odds name it: a binary outcome's event is its "higher" level."""
        if self.event_levels.response.event_is_higher:
            return "lower" if self.best else "higher"
        return self.end

    def cautions(self, data: ModelData, beside: Sequence[Response] = ()) -> Iterator[Caution]:
        """A caution where the word given may mean the opposite of what the user intends.

        `beside` are the outcomes shown with this one, which may declare the order of its columns.
        """
        response, given = self.event_levels.response, spell("benefit", self.given)
        if self.given in _OPPOSITE:
            if _is_condition(data) and not _rises_with_its_columns(data, beside):
                yield Caution(
                    "benefit",
                    f"{given} makes it better that {response.name} is "
                    f"{response.labels[self.best]}, since a condition is higher where it holds.",
                    "To be sure of the meaning, say whether 'fewer' or 'more' events are better.",
                )
        elif response.outcome is Outcome.ORDINAL and len(response.levels) > 2:
            yield Caution(
                "benefit",
                f"The events are the {self.event_levels.end} levels of {show(response.name)}, so "
                f"{given} makes {show(response.levels.tolist()[self.best])} the best level.",
                f"If it is, pass {spell('benefit', self.end)}, and otherwise "
                f"{spell('benefit', _OPPOSITE[self.end])}.",
            )


def _is_condition(data: ModelData) -> bool:
    response = data.response
    is_column = response.count_columns is not None or response.name in data.response_columns
    return len(response.levels) == 2 and not is_column


def _rises_with_its_columns(data: ModelData, beside: Sequence[Response]) -> bool:
    """Whether the outcome's condition holds just where any of its columns is high, or all are."""
    response, table = data.response, data.source_table.table
    if table is None:
        return False
    known = ~data.rows.lacks_outcome[data.rows.used]
    holds = (data.sample.level[: len(known)] == response.ascending[-1])[known]
    orders = {one.name: one.levels[one.ascending] for one in beside if len(one.levels) > 2}
    columns = (table.column(name)[data.rows.used][known] for name in data.response_columns)
    ranks = pd.concat([_ranks(column, orders.get(str(column.name))) for column in columns], axis=1)
    any_high, any_low = ranks > ranks[~holds].max(), ranks < ranks[holds].min()
    if_any_is_high = np.array_equal(any_high.any(axis=1), holds)
    return if_any_is_high or np.array_equal(any_low.any(axis=1), ~holds)


def _ranks(column: pd.Series, order: pd.Index | None) -> pd.Series:
    """Numbers that rise with the column's order. They are NaN if it has none."""
    if order is None and is_factor(column) and column.cat.ordered:
        order = column.cat.categories
    if order is not None:
        column = column.astype(object).map({level: k for k, level in enumerate(order)})
    return pd.to_numeric(column, errors="coerce").astype(float)
