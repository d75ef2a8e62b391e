"""The outcome: its levels in order, and the level of each observation."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from lcpm_py.arrays import Ints
from lcpm_py.errors import InputError, require_choice
from lcpm_py.frames.levels import (
    is_stray,
    note_doubtful_levels,
    note_empty_levels,
    positions,
    without_rounding,
)
from lcpm_py.frames.notes import note
from lcpm_py.frames.values import first, is_factor, label, plain, require_finite
from lcpm_py.messages import counted, either, listing, show, spell, spell_call, suggestion

End: TypeAlias = Literal["lower", "higher"]


class Outcome(Enum):
    ORDINAL = "ordinal"
    BINARY = "binary"  # the event, then everything else
    NOMINAL = "nominal"  # the reference level last


@dataclass(frozen=True)
class ResponseOptions:
    """The options that order an outcome's levels, or name its event."""

    outcome: Outcome = Outcome.ORDINAL
    order: Sequence[Hashable] | None = None
    reverse: bool = False
    event: Hashable | None = None
    reference: Hashable | None = None  # of a nominal outcome
    # Whether an ordinal outcome is taken as binary if `event` is given or it has at most two
    # levels. It may then have no events, or only events.
    binary_if_two: bool = False
    of_trials: bool = False  # whether the formula writes it as events/trials

    def __post_init__(self) -> None:
        require_choice("reverse", self.reverse, (False, True))


@dataclass(frozen=True, eq=False)
class Response:
    """The outcome as the model takes it."""

    name: str
    outcome: Outcome
    levels: pd.Index  # in the model's order
    count_columns: tuple[str, ...] | None  # for grouped data
    reversed: bool = False
    last_place: int | None = None  # where the model's last level stands in the user's order
    # Whether the model's first level is the "higher" or the "lower" end of the outcome's own order.
    # It is None for a middle level, and where the levels have no order.
    first_end: End | None = None
    options: ResponseOptions = field(default_factory=ResponseOptions)  # as the user gave them
    declared: tuple[Hashable, ...] = ()  # the user's levels from the lowest, with any unobserved

    @cached_property
    def labels(self) -> list[str]:
        return [label(level) for level in self.levels.tolist()]

    @cached_property
    def cuts(self) -> list[str]:
        if self.outcome is Outcome.ORDINAL:
            return [f"{low}|{high}" for low, high in pairwise(self.labels)]
        return self.labels[:-1]

    @cached_property
    def shown(self) -> Ints:
        """The positions of the levels in the order that tables show them."""
        places = np.arange(len(self.levels))
        if self.last_place is None:
            return places
        return np.insert(places[:-1], self.last_place, places[-1])

    @property
    def ascending(self) -> Ints:
        """The positions of the levels, from the lowest to the highest."""
        return self.shown[::-1] if self.reversed else self.shown

    @property
    def event_is_higher(self) -> bool:
        """Whether the event counts as the higher level: if binary, or one of two text levels."""
        unordered = len(self.levels) == 2 and self.first_end is None and not self.count_columns
        return self.outcome is Outcome.BINARY or (self.outcome is Outcome.ORDINAL and unordered)

    def event(self, cut: int | None = None, beyond: bool = False) -> str:
        """The event whose probability one cut models, or with `beyond` its complement.

        Without a cut, "j" stands for any level. An outcome with two levels always names one.
        """
        if len(self.levels) == 2:
            return f"{self.name} = {self.labels[beyond]}"
        level = "j" if cut is None else self.labels[cut]
        if self.outcome is not Outcome.ORDINAL:
            return f"{self.name} = {level}"
        relation = (("<=", ">"), (">=", "<"))[self.reversed][beyond]
        return f"{self.name} {relation} {level}"

    @property
    def last_split(self) -> str:
        """The model's last level against all the others, as in "pain <= mild against severe"."""
        return f"{self.event(len(self.cuts) - 1)} against {self.name} = {self.labels[-1]}"


def code_response(
    column: pd.Series, options: ResponseOptions, count_columns: tuple[str, ...] | None = None
) -> tuple[Response, Ints]:
    """The response, and the position of each row's level among its levels.

    For grouped counts, `column` is an ordered categorical of the count columns' names.
    """
    column = plain(column)
    require_finite(column)
    codes, present = pd.factorize(column, sort=True)
    present = pd.Index(np.asarray(present))
    if not is_factor(column):
        present, merged = without_rounding(present, column.name)
        codes = merged[codes]
    if count_columns is None:
        note_doubtful_levels(str(column.name), present, codes)
    if options.binary_if_two:
        options = _binary_or_ordinal(column, present, codes, options)
    if options.binary_if_two and len(present) == 1:
        present = _with_absent_level(column, present, options)
    known_order = _known_order(column, present, options)
    levels = _unordered_levels(column, present, options) if known_order is None else known_order
    position = np.arange(len(present))
    if levels is not present:
        position = positions(pd.Series(present), levels.tolist())
    if (position < 0).any():
        raise InputError(
            f"{first(column, position[codes] < 0)}, which is not in {spell('order')} "
            f"({listing(levels, 30)}). Add it to {spell('order')}, correct it, or set it to "
            "missing."
        )
    if len(present) < 2:
        raise InputError(
            f"The response {show(column.name)} has the one level {show(present[0])} in the rows "
            "used. A model needs two or more: check the rows that were dropped or filtered out."
        )
    if len(present) < len(levels):
        note_empty_levels(column.name, levels.delete(position))
    name, order = str(column.name), position.argsort()
    ascending = present[order]
    options = _with_implied_event(options, ascending, levels, count_columns)
    if reverse := _accumulates_from_top(name, ascending, options):
        order = order[::-1]
    response = Response(name, options.outcome, present[order], count_columns, reverse)
    response = replace(response, options=options, declared=tuple(levels.tolist()))
    response, recode = _arrange(response)
    # Two counts may be written 'events + nonevents', or lowest first.
    either_way = len(count_columns or ()) == 2 and options.order is None and not options.of_trials
    if known_order is not None and options.outcome is not Outcome.NOMINAL and not either_way:
        lowest, highest = ascending[[0, -1]]
        if options.of_trials and count_columns:  # The events are listed first, and count as 1.
            highest, lowest = count_columns
        ends: dict[Hashable, End] = {lowest: "lower", highest: "higher"}
        response = replace(response, first_end=ends.get(response.levels[0]))
    if options.outcome is Outcome.BINARY and options.event is None:
        _note_default_event(response, len(present), len(levels))
    return response, recode[order.argsort()][codes]


def _binary_or_ordinal(
    column: pd.Series, present: pd.Index, codes: Ints, options: ResponseOptions
) -> ResponseOptions:
    """The options, for a binary outcome if an event is named or no more than two levels occur."""
    if options.event is not None or len(present) <= 2:
        return replace(options, outcome=Outcome.BINARY)
    if len(present) == 3 and options.order is None and not is_factor(column):
        sizes = np.bincount(codes)
        if is_stray(sizes.min(), np.median(sizes)):
            note(
                "stray level of the outcome",
                f"The response {show(column.name)} is {show(present[sizes.argmin()])} in only "
                f"{counted(sizes.min(), 'row')}. That third level makes it ordinal, so the risks "
                f"are of being at or {'above' if options.reverse else 'below'} each level.",
                f"If it is mistyped, correct it; otherwise list the levels in {spell('order')}.",
            )
    return options


def _with_implied_event(
    options: ResponseOptions, present: pd.Index, declared: pd.Index, counts: tuple[str, ...] | None
) -> ResponseOptions:
    """The options, with `event` filled in if they imply one. `present` is in ascending order."""
    if options.event is not None or options.reference is not None:
        return options
    if options.of_trials and counts and options.outcome is not Outcome.BINARY:
        return options if options.reverse else replace(options, event=counts[0])
    if options.binary_if_two and options.reverse and len(declared) > len(present) == 2:
        # These are grades, of which the risks at or above each were asked for.
        return replace(options, event=present.tolist()[-1], reverse=False)
    return options


def _note_default_event(response: Response, n_present: int, n_declared: int) -> None:
    """Note a binary outcome's event, if nobody named it and it may not be the one expected."""
    name, event = show(response.name), show(response.levels.tolist()[0])
    remedy = f"Pass {spell('event')} to say so"
    if n_present > 2:
        problem = f"The response {name} has {n_present:,} levels. The event is {event}"
        note("event", f"{problem}, against all others.", f"{remedy}, or use {spell_call('ppm')}.")
    elif n_declared > 2:
        problem = f"Only two levels of {name} have rows, so it is binary, and the event is {event}."
        note("event", problem, f"{remedy}, or to name the other.")
    elif response.reversed:
        problem = f"The levels of {name} are reversed, so the event is {event}."
        note("event", problem, f"Leave out {spell('reverse')}, and name it as {spell('event')}.")


def _with_absent_level(column: pd.Series, present: pd.Index, options: ResponseOptions) -> pd.Index:
    """The two levels of a binary outcome of which one occurs, if the other can be known."""
    level = present.tolist()[0]
    known = [False, True] if isinstance(level, bool) else [0, 1]
    if options.order is not None:
        known = _checked_order(options.order).tolist()
    elif is_factor(column):
        known = column.cat.categories.tolist()
    if len(known) != 2 or level not in known:
        return present
    return pd.Index([level, known[1 - known.index(level)]])


def _accumulates_from_top(name: str, levels: pd.Index, options: ResponseOptions) -> bool:
    """Whether the model takes the levels from the highest down, as `reverse` or `event` may ask."""
    if options.outcome is not Outcome.ORDINAL or options.event is None:
        return options.reverse
    place = _place_of(name, levels, options.event, "event")
    if 0 < place < len(levels) - 1:
        raise InputError.about(
            "event",
            options.event,
            f"is a middle level of {show(name)}. The risks of an ordinal outcome accumulate from "
            f"one end, so name {show(levels[0])} or {show(levels[-1])}. For that level against all "
            f"the others, use {spell_call('log_binomial')}.",
        )
    if options.reverse and place == 0:
        raise InputError.about(
            "event",
            options.event,
            f"is the lowest level of {show(name)}, but reversed levels start from the highest. "
            f"Give either {spell('event')} or {spell('reverse')}.",
        )
    return place > 0


def _known_order(column: pd.Series, present: pd.Index, options: ResponseOptions) -> pd.Index | None:
    """The levels from the lowest, by `order`, the categories or the numbers; None if unknown."""
    if options.order is not None:
        return _checked_order(options.order)
    if is_factor(column) and column.cat.ordered:
        return column.cat.categories
    if present.dtype.kind in "biuf":
        return present if present.is_monotonic_increasing else present.sort_values()
    words = [str(level).casefold() for level in present]
    if options.outcome is Outcome.BINARY and sorted(words) == ["no", "yes"]:
        # Nobody asks for the risk of "no" without saying so.
        return present[np.argsort(words)]
    return None


def _unordered_levels(column: pd.Series, present: pd.Index, options: ResponseOptions) -> pd.Index:
    """Text levels as they stand. They are refused if the model would depend on their order."""
    only_the_event_matters = options.outcome is Outcome.BINARY or len(present) == 2
    if only_the_event_matters and options.event is not None:
        return present
    if options.outcome is Outcome.NOMINAL or len(present) < 2:
        return present
    remedy = f"Pass {either('order=[...]', '--order a,b,c')} from lowest to highest"
    if only_the_event_matters:
        remedy += f", or name the level to model as {spell('event')}"
    raise InputError(
        f"The response {show(column.name)} has text levels with no known order: "
        f"{listing(present, 30)}. {remedy}."
    )


def _checked_order(order: Any) -> pd.Index:
    if isinstance(order, str | set | frozenset) or not np.iterable(order):
        raise InputError.about("order", order, "is not a list. List the levels, lowest first.")
    levels = pd.Index(list(order), tupleize_cols=False)
    if not levels.is_unique:
        raise InputError(
            f"{spell('order')} lists {show(levels[levels.duplicated()][0])} twice. List each "
            "level once."
        )
    return levels


def _arrange(response: Response) -> tuple[Response, Ints]:
    """The response with its levels in the model's order, and where each level has gone.

    A nominal outcome has its reference last. A binary one has its event first.
    """
    levels, options, places = response.levels, response.options, np.arange(len(response.levels))
    if options.outcome is Outcome.ORDINAL:
        return response, places
    if options.outcome is Outcome.NOMINAL:
        place = _reference_place(response)
        order = np.append(np.delete(places, place), place)
        return replace(response, levels=levels[order], last_place=place), order.argsort()
    # Grouped binary counts are written 'events + nonevents'.
    grouped_first = response.count_columns is not None and options.order is None
    default = 0 if grouped_first else len(levels) - 1
    place = _place_of(response.name, levels, options.event, "event", default)
    other = levels[1 - place] if len(levels) == 2 else f"not {label(levels[place])}"
    binary = replace(response, levels=pd.Index([levels[place], other]), last_place=int(place == 0))
    return binary, (places != place).astype(np.intp)


def _reference_place(response: Response) -> int:
    """The position of a nominal outcome's baseline. Of two levels, `event` names the other."""
    name, levels, options = response.name, response.levels, response.options
    if options.event is None:
        return _place_of(name, levels, options.reference, "reference")
    if len(levels) > 2:
        raise InputError.about(
            "event",
            options.event,
            f"needs an outcome with two levels, and {show(name)} has {len(levels):,}. Name the "
            f"baseline as {spell('reference')}, or use {spell_call('log_binomial')} for that level "
            "against all the others.",
        )
    other = 1 - _place_of(name, levels, options.event, "event")
    if _place_of(name, levels, options.reference, "reference", other) != other:
        raise InputError.about("event", options.event, "is the reference too. Leave one out.")
    return other


def _place_of(name: str, known: pd.Index, wanted: Hashable, option: str, default: int = 0) -> int:
    """The position of the level that an option names, or `default` if it names none."""
    if wanted is None:
        return default
    levels = known.tolist()
    if wanted not in levels:
        raise InputError.about(
            option,
            wanted,
            f"is not among the levels of {show(name)} in the rows "
            f"used.{suggestion(wanted, levels)} Use one of {listing(levels, 30)}.",
        )
    return levels.index(wanted)
