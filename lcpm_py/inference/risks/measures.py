"""The measures of an exposure's effect, each as a `Statistic` of the arms' risks."""

from functools import partial

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.inference.prediction.averages import Average
from lcpm_py.inference.risks.record import Statistic
from lcpm_py.inference.risks.standardized.win_odds import log_win_odds


def risks_and_contrasts(risks: Floats) -> tuple[Floats, Floats]:
    """Every risk, then each arm's log ratios to the reference, then its differences from it."""
    arms = _by_arm(risks)
    parts = [*arms, *(a.log() - arms[0].log() for a in arms[1:]), *(a - arms[0] for a in arms[1:])]
    return _joined(parts)


def over_all_cuts(risks: Floats) -> tuple[Floats, Floats]:
    """`risks_and_contrasts` of each arm's mean risk over the cuts.

    The ratio of two such means is the common ratio. It is what modified Poisson gives for the
    exposure alone: an average of the ratios at the cuts, in which the higher risks weigh more.
    """
    values, slopes = risks_and_contrasts(risks.mean(axis=1, keepdims=True))
    return values, slopes.repeat(risks.shape[1], axis=1) / risks.shape[1]


def departures_from_common_ratio(arm: int) -> Statistic:
    """The `departures` of one arm from the reference."""
    return partial(_departures, arm)


def log_win_odds_of_arms(first_level_wins: bool) -> Statistic:
    """The log win odds of each arm against the reference."""
    return partial(_log_win_odds, first_level_wins)


def departures(rival: Average, baseline: Average) -> Average:
    """How far one arm's risks are from a common multiple of another's, at all cuts but one.

    Each risk is taken as a share of its arm's total over the cuts. Unlike differences of log
    ratios, the differences of these shares are finite at a cut where an arm has no events.
    """
    shares = []
    for one in (rival, baseline):
        total, by_total = one.value.sum(), one.gradient.sum(axis=0)
        share = one.value[:-1] / total
        shares.append(_linearised(share, (one.gradient[:-1] - np.outer(share, by_total)) / total))
    return shares[0] - shares[1]


def _departures(arm: int, risks: Floats) -> tuple[Floats, Floats]:
    arms = _by_arm(risks)
    return _joined([departures(arms[arm], arms[0])])


def _log_win_odds(first_level_wins: bool, risks: Floats) -> tuple[Floats, Floats]:
    baseline, *rivals = (
        _linearised(
            np.diff(arm.value, prepend=0, append=1),
            np.diff(arm.gradient, axis=0, prepend=0, append=0),
        )
        for arm in _by_arm(risks)
    )
    return _joined([log_win_odds(rival, baseline, first_level_wins) for rival in rivals])


def _by_arm(risks: Floats) -> list[Average]:
    return list(map(_linearised, risks, np.eye(risks.size).reshape(*risks.shape, -1)))


def _linearised(values: Floats, gradient: Floats) -> Average:
    return Average(values, gradient, np.empty((len(values), 0)))


def _joined(parts: list[Average]) -> tuple[Floats, Floats]:
    return np.concatenate([p.value for p in parts]), np.concatenate([p.gradient for p in parts])
