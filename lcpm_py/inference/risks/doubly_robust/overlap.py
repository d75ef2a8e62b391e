"""Whether every arm has people like those of the target population, and outcomes for them."""

import numpy as np

from lcpm_py.arrays import Floats, Mask
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.risks.doubly_robust.equations import Weighting
from lcpm_py.inference.risks.observed import ObservedArms
from lcpm_py.messages import row_list, show, spell

# A row lacks counterparts in an arm if one such person, being in that arm, would carry both this
# share of the arm's weight and this many times its average weight. The first keeps a large study
# quiet, where even rare people are numerous; the second a small one, where every share is large.
_HEAVY_SHARE = 0.02
_HEAVY_MULTIPLE = 10.0  # A stabilised weight above 10 is customarily taken as extreme.
# Rows that are less of the population than this cannot move a risk by more than as much.
_FEW = 0.005
_NOBODY = 1e-3  # The ridge leaves less of the overlap population than this in one-armed groups.


def rows_without_counterparts(weighting: Weighting) -> Mask:
    """Mark the rows that would have an extreme weight in each arm; shape (arms, rows).

    The fitted propensities decide, and not the weights that were realised: the intervals fail most
    when none of the rare people was sampled.
    """
    study, propensities = weighting.study, weighting.propensities
    if study.population == "overlap":  # Its weights are bounded, and leave such rows out.
        return np.zeros(propensities.shape, dtype=bool)
    shares = _shares(weighting, propensities)
    average = (study.people.sum() * (study.in_arm @ study.weight) / study.weight.sum())[:, None]
    heavy = (shares > _HEAVY_SHARE) & (shares * average > _HEAVY_MULTIPLE)
    matters = (heavy @ _members(weighting) > _FEW) | (heavy * study.in_arm).any(axis=1)
    return heavy & matters[:, None]


def rows_seldom_followed(weighting: Weighting) -> Mask:
    """Mark the rows that would have an extreme weight because their like seldom has an outcome."""
    if (followed := weighting.followed) is None:
        return np.zeros(len(weighting.study.arm), dtype=bool)
    shares = _shares(weighting, weighting.own_propensities * followed)
    heavy = (shares > _HEAVY_SHARE) & (followed < 1 / _HEAVY_MULTIPLE)
    return heavy & (heavy @ _members(weighting) > _FEW or heavy[weighting.study.with_outcome].any())


def require_some_overlap(weighting: Weighting, observed: ObservedArms) -> None:
    """Refuse an exposure that the covariates predict perfectly, or risks that nobody informs."""
    study, arms = weighting.study, observed.arms
    for arm in range(1, len(arms)):
        likelier = np.sign(weighting.propensities[arm] - weighting.propensities[0])
        if (likelier[study.arm == arm] > 0).all() and (likelier[study.arm == 0] < 0).all():
            raise NotAvailableError(
                f"The covariates tell {arms.name(arm)} from {arms.name(0)} in every row, so nobody "
                f"has a counterpart in the other arm. Remove the term that determines "
                f"{show(arms.exposure)}; if it is a cluster in which everyone has the same "
                f"exposure, pass it as {spell('cluster')}."
            )
    if study.undetermined is None or not study.undetermined.any():
        return
    members = _members(weighting)[study.undetermined].sum()
    if members > (_NOBODY if study.population == "overlap" else 0):
        rows = observed.data.labels[np.unique(observed.data.frame_rows[study.undetermined])]
        remedy = "Merge that level with another, or leave the product out"
        if study.for_propensity.n_lines and study.population != "overlap":
            remedy += f"; or pass {spell('population', 'overlap')} to leave such people out"
        raise NotAvailableError(
            f"The data do not determine the risks of {row_list(rows, 5)} in every arm: the formula "
            f"has a product with {show(arms.exposure)}, and some arm has nobody like them. "
            f"{remedy}."
        )


def _shares(weighting: Weighting, chances: Floats) -> Floats:
    """The share of an arm's weight that one person with these chances would carry."""
    study = weighting.study
    # The weights of every arm sum to about that of the population.
    population = weighting.tilt @ study.weight * study.people.sum() / study.weight.sum()
    return weighting.tilt / chances / population


def _members(weighting: Weighting) -> Floats:
    members = weighting.study.weight * weighting.membership
    return members / members.sum()
