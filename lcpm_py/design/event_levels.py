"""Which levels of an outcome are the event at each cut, and which level is the best."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from lcpm_py.arguments.choices import Benefit
from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution
from lcpm_py.design.response import End, Outcome, Response
from lcpm_py.errors import InputError, require_choice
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

    def cautions(self) -> Iterator[Caution]:
        """A caution where the word given may mean the opposite of what the user intends."""
        response, given = self.event_levels.response, spell("benefit", self.given)
        if self.given in _OPPOSITE:
            # Such a condition is true, and so "higher", at the low values of its variable.
            if len(response.levels) == 2 and re.search(r"<|== ?0(?![.\d])", response.name):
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
