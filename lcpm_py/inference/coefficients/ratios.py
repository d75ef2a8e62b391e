"""Slopes as ratios, and the event that each is about."""

from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.errors import NotAvailableError
from lcpm_py.estimation.events import ratio_event
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.inference.estimates import Intervals
from lcpm_py.messages import spell_call


class Ratio(NamedTuple):
    """What the exponentiated slopes of a fit are, such as the risk ratios for "death = 1"."""

    measure: str
    event: str
    sign: float  # The ratio is exp(sign * slope).

    @np.errstate(over="ignore")
    def at(self, slopes: Floats) -> Floats:
        """The ratio of each slope."""
        return np.exp(self.sign * slopes)

    @np.errstate(over="ignore")
    def of(self, slopes: Intervals) -> Intervals:
        """The ratio of each slope, with its limits."""
        return slopes.times(self.sign).transformed(np.exp)


def ratio_of(fit: LabelledMaximum) -> Ratio | None:
    """What the fit's exponentiated slopes are; None if they are not ratios, as under probit."""
    link = fit.settings.link
    if link.ratio is None or not fit.data.encoding.is_linear or fit.maximum.model.layout.n_scale:
        return None
    sign = 1.0 if fit.event_levels.beyond else fit.data.linear.model_terms.sign
    return Ratio(link.ratio, ratio_event(fit), sign)


def require_ratio(fit: LabelledMaximum, what: str) -> Ratio:
    """What the exponentiated slopes are, or an error that `what` needs them to be ratios."""
    if (ratio := ratio_of(fit)) is None:
        raise NotAvailableError(
            f"{what} needs slopes that are logarithms of ratios, and this model's coefficients are "
            "not logarithms of ratios: that takes the log, logit or cloglog link, linear "
            f"predictors and no scale terms. Use {spell_call('standardize')} for risk ratios."
        )
    return ratio


def slope_positions(fit: LabelledMaximum) -> Ints:
    return np.array([slope.position for slope in fit.parameters.slopes], dtype=np.intp)


def slope_names(fit: LabelledMaximum) -> list[str]:
    names = fit.parameters.names.tolist()
    return [names[slope.position] for slope in fit.parameters.slopes]
