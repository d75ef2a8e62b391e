"""Which event a fit's ratios are about, and how a caution names its events and slopes."""

from collections.abc import Iterable
from functools import partial

from lcpm_py.cautions import Mention, Phrase, joined, parameter
from lcpm_py.design.encoding import LinearEncoding
from lcpm_py.design.response import Outcome
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import LinearParameterMap


def about_upper_levels(fit: LabelledMaximum) -> bool:
    """Whether the ratios are for lying beyond a cut, as odds ratios are by default."""
    encoding = fit.data.encoding
    negated = isinstance(encoding, LinearEncoding) and encoding.model_terms.sign < 0
    return negated and fit.settings.link.ratio_reverses and not fit.data.linear.roles.scale


def ratio_event(fit: LabelledMaximum, cut: int | None = None) -> str:
    """The event of the ratios at one cut, or without a cut at any."""
    response = fit.data.response
    event = response.event(cut, beyond=about_upper_levels(fit))
    if response.outcome is Outcome.NOMINAL:
        return f"{event} against {response.name} = {response.labels[-1]}"
    return event


def event_mention(fit: LabelledMaximum, cut: int) -> Mention:
    return Mention("event", cut, ratio_event(fit, cut))


def split_mention(fit: LabelledMaximum) -> Mention:
    """The last cut's split, which alone determines the common slopes of a log-link maximum."""
    return Mention("split", None, fit.data.response.last_split)


def slope_mention(fit: LabelledMaximum, name: str) -> Phrase:
    """A parameter by its name; a per-cut slope by its column and its event, which is shorter."""
    if isinstance(fit.parameters, LinearParameterMap) and len(fit.levels) > 2:
        for slope in fit.parameters.slopes:
            if slope.cut is not None and fit.parameters.names[slope.position] == name:
                return parameter(slope.column), " for ", event_mention(fit, slope.cut)
    return parameter(name)


def slope_mentions(fit: LabelledMaximum, names: Iterable[str], most: int = 10) -> Phrase:
    return joined(names, most, partial(slope_mention, fit))
