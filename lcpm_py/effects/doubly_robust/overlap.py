"""Positivity: whether each arm has people like those of the population, with their outcomes."""

from dataclasses import replace

import numpy as np

from lcpm_py.arrays import Floats, Mask, Sample
from lcpm_py.effects.arms import ObservedArms
from lcpm_py.effects.doubly_robust.clusters import exposed_cluster_size
from lcpm_py.effects.doubly_robust.equations import Weighting
from lcpm_py.effects.doubly_robust.logistic import leverages
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.study import Predictors, Study, build_study
from lcpm_py.errors import NotAvailableError
from lcpm_py.messages import row_list, show, spell

# A row lacks counterparts in an arm if one such person, being in that arm, would carry both this
# share of the arm's weight and this many times its average weight. The first keeps a large study
# quiet, where even rare people are numerous; the second a small one, where every share is large.
_HEAVY_SHARE = 0.02
_HEAVY_MULTIPLE = 10.0  # A stabilised weight above 10 is customarily taken as extreme.
# Rows that are less of the population than this cannot move a risk by more than as much.
_FEW = 0.005
_ONE_OUTLIER = 1.5  # A small study often has one person or cluster that is unlike all the others.
_NOBODY = 1e-3  # The ridge leaves less of the overlap population than this in one-armed groups.
_NEARLY = 0.25  # A penalised model errs less often than this where the arms can be separated.
_NEGLIGIBLE = 1e-5  # the factor that takes a penalty away, and still keeps the slopes finite
_PEOPLE_PER_COLUMN = 5  # With fewer in an arm, so many columns can separate it by chance.


def rows_without_counterparts(weighting: Weighting, cluster_size: float) -> Mask:
    """Mark the rows that would have an extreme weight in each arm; shape (arms, rows).

    The fitted propensities decide, and not the weights that were realised: the intervals fail most
    when none of the rare people was sampled. `cluster_size` is that of `exposed_cluster_size`.
    """
    study = weighting.study
    heavy = np.zeros(weighting.propensities.shape, dtype=bool)
    if study.population == "overlap":  # Its weights are bounded, and leave such rows out.
        return heavy
    if cluster_size > 1:
        # Each cluster then counts as one person, also against the penalty of a flexible model.
        study = replace(study, people=study.people / cluster_size, for_dropout=None)
        weighting = Weighting.of(study, study.people.sum(), near=weighting)
    sizes = study.people.sum() * (study.in_arm @ study.weight) / study.weight.sum()
    for arm, probabilities in enumerate(weighting.propensities):
        least = _least_probabilities(weighting, max(_HEAVY_SHARE, _HEAVY_MULTIPLE / sizes[arm]))
        heavy[arm] = _clearly_below(probabilities, least, study.for_propensity, study)
    many = (heavy @ _population_shares(weighting) > _FEW) & (heavy @ study.people > _ONE_OUTLIER)
    return heavy & (many | (heavy * study.in_arm).any(axis=1))[:, None]


def rows_rarely_observed(weighting: Weighting) -> Mask:
    """Mark the rows whose probability of having an outcome would give them an extreme weight."""
    study, prob_observed = weighting.study, weighting.prob_observed
    if prob_observed is None or study.for_dropout is None:
        return np.zeros(len(study.arm), dtype=bool)
    least = _least_probabilities(weighting, _HEAVY_SHARE) / weighting.propensity_of_arm
    least = np.minimum(least, 1 / _HEAVY_MULTIPLE)
    heavy = _clearly_below(prob_observed, least, study.for_dropout, study)
    return heavy & (heavy @ _population_shares(weighting) > _FEW or heavy[study.with_outcome].any())


def arm_told_apart_by_curves(weighting: Weighting, observed: ObservedArms) -> int | None:
    """An arm that the flexible model would separate from the reference if it had no penalty."""
    study = weighting.study
    if study.for_propensity.added is None or not _told_apart(weighting, _NEARLY):
        return None
    smallest = (study.in_arm @ study.people).min() / exposed_cluster_size(observed)
    if smallest < _PEOPLE_PER_COLUMN * len(study.for_propensity.covariates.columns):
        return None
    unpenalised = Weighting.of(replace(study, for_dropout=None), study.people.sum() / _NEGLIGIBLE)
    return _told_apart(unpenalised)


def require_some_overlap(weighting: Weighting, observed: ObservedArms, plan: Plan) -> None:
    """Refuse an exposure that the covariates predict perfectly, or risks that nobody informs."""
    study, arms, plain = weighting.study, observed.arms, weighting
    if plan.flexible and _told_apart(weighting, _NEARLY):  # The penalty blurs a perfect division.
        straight = build_study(observed, replace(plan, flexible=False))
        plain = Weighting.of(straight, study.people.sum())
    if arm := _told_apart(plain):
        raise NotAvailableError(
            f"The covariates tell {arms.name(arm)} from {arms.name(0)} in every row, so nobody "
            f"has a counterpart in the other arm. If the term that determines "
            f"{show(arms.exposure)} is a confounder, these data cannot give the effect. If it is a "
            f"cluster in which everyone has the same exposure, pass it as {spell('cluster')}. "
            "Otherwise remove it."
        )
    if study.undetermined is None or not study.undetermined.any():
        return
    members = _population_shares(weighting)[study.undetermined].sum()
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


def _told_apart(weighting: Weighting, errors: float = 0.0) -> int | None:
    """An arm that the propensities tell from the reference, with at most this share of errors."""
    study, propensities = weighting.study, weighting.propensities
    for arm in range(1, study.n_arms):
        likelier = propensities[arm] - propensities[0]
        wrong = study.in_arm[[arm, 0]] * (likelier <= 0, likelier >= 0)
        if (wrong @ study.people <= errors * (study.in_arm[[arm, 0]] @ study.people)).all():
            return arm
    return None


def _clearly_below(
    probabilities: Floats, least: Floats, predictors: Predictors, study: Study
) -> Mask:
    """Mark the fitted probabilities that stay below `least` when a typical person is added.

    A probability with the leverage h is as good as a proportion of 1 / h people, and among so few
    a low proportion may be luck.
    """
    below = probabilities < least
    if len(rows := np.flatnonzero(below)):
        sample = Sample(predictors.covariates, study.arm, study.weight, study.n_arms)
        leverage = leverages(predictors, sample, study.people, probabilities, rows)
        mean = probabilities @ sample.share
        below[rows] = (probabilities[rows] + leverage * mean) / (1 + leverage) < least[rows]
    return below


def _least_probabilities(weighting: Weighting, share: float) -> Floats:
    """The probability at which one person in each row would carry this share of an arm's weight."""
    study = weighting.study
    # The weights of every arm sum to about that of the population.
    population = weighting.tilt @ study.weight * study.people.sum() / study.weight.sum()
    return weighting.tilt / share / population


def _population_shares(weighting: Weighting) -> Floats:
    members = weighting.study.weight * weighting.membership
    return members / members.sum()
