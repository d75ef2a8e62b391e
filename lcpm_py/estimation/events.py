"""Which event a fit's ratios are about, and how a caution names its events and slopes."""

from collections.abc import Iterable
from functools import partial

from lcpm_py.cautions import Caution, Mention, Phrase, joined, parameter
from lcpm_py.design.response import Outcome, Response
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.messages import show, spell


def ratio_event(fit: LabelledMaximum, cut: int | None = None) -> str:
    """The event of the ratios at one cut, or without a cut at any."""
    response = fit.data.response
    event = fit.event_levels.name(cut)
    if response.outcome is Outcome.NOMINAL:
        return f"{event} against {response.name} = {response.labels[-1]}"
    return event


def event_cautions(fit: LabelledMaximum) -> list[Caution]:
    """A caution if the estimates are about the lower of two levels, and nobody asked for that.

    An ordinal model accumulates from the lowest level, so of a 0/1 outcome it models the zeros.
    """
    if counts := fit.data.response.count_columns:
        return _second_count_cautions(fit, counts)
    return lower_level_cautions(fit.data.response, fit.event_levels.always)


def lower_level_cautions(response: Response, place: int) -> list[Caution]:
    """A caution if the event, at this `place` among two levels, is by default the lower."""
    if response.count_columns or not _event_is_by_default(response) or place != response.reversed:
        return []
    event = Mention("event", 0, response.event(beyond=bool(place)))
    problem = "The event is ", event, ", the lower of the outcome's two levels."
    lower, higher = response.levels[place], response.levels[1 - place]
    remedy = (
        f"For {response.event(beyond=not place)}, pass {spell('event', higher)}; "
        f"{spell('event', lower)} keeps this event without the warning."
    )
    return [Caution("event", problem, remedy)]


def _second_count_cautions(fit: LabelledMaximum, counts: tuple[str, ...]) -> list[Caution]:
    """A caution if the slopes are about the second of two counts, where R's glm takes the first."""
    response, link, encoding = fit.data.response, fit.settings.link, fit.data.encoding
    given = response.options
    if len(counts) > 2 or given.reverse or (given.event, given.reference) != (None, None):
        return []
    negated = encoding.model_terms.sign < 0
    upper = negated and (link.ratio_reverses or link.ratio is None)
    if given.order is not None or not (upper or response.outcome is Outcome.NOMINAL):
        return []
    problem = f"The slopes are about the event {show(counts[1])}, the second of the two counts."
    remedy = (
        f"For {show(counts[0])}, as in R's glm, pass {spell('event', counts[0])}; "
        f"{spell('event', counts[1])} keeps this event without the warning."
    )
    return [Caution("event", problem, remedy)]


def risk_event_cautions(fit: LabelledMaximum) -> list[Caution]:
    """A caution if standardised risks are of one level, and the odds ratios of the other."""
    response = fit.data.response
    if not (_event_is_by_default(response) and fit.event_levels.beyond):
        return []
    problem = (
        f"These risks are of {response.event()}, but the fit's {fit.settings.link.ratio}s are of "
        f"{ratio_event(fit)}."
    )
    place = int(not (response.reversed or response.count_columns))
    higher, event = response.levels[place], response.event(beyond=bool(place))
    remedy = f"For both to be of {event}, fit with {spell('event', higher)}."
    return [Caution("event of the risks", problem, remedy)]


def _event_is_by_default(response: Response) -> bool:
    """Whether an ordinal model has just two levels, and the user named neither as the event."""
    two_levels = response.outcome is Outcome.ORDINAL and len(response.levels) == 2
    return two_levels and response.options.event is None


def event_mention(fit: LabelledMaximum, cut: int) -> Mention:
    return Mention("event", cut, ratio_event(fit, cut))


def split_mention(fit: LabelledMaximum) -> Mention:
    """The last cut's split, which alone determines the common slopes of a log-link maximum."""
    return Mention("split", None, fit.data.response.last_split)


def slope_mention(fit: LabelledMaximum, name: str) -> Phrase:
    """A parameter by its name; a per-cut slope by its column and its event, which is shorter."""
    if len(fit.levels) > 2:
        for slope in fit.parameters.slopes:
            if slope.cut is not None and fit.parameters.names[slope.position] == name:
                return parameter(slope.column), " for ", event_mention(fit, slope.cut)
    return parameter(name)


def slope_mentions(fit: LabelledMaximum, names: Iterable[str], most: int = 10) -> Phrase:
    return joined(names, most, partial(slope_mention, fit))
