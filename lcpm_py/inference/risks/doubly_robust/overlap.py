"""The check that every arm has people like those of the target population."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.cautions import Caution
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.risks.arms import Arms
from lcpm_py.inference.risks.doubly_robust.equations import FittedModels
from lcpm_py.messages import row_list, show, spell

# A row lacks counterparts in an arm if one such person, being in that arm, would carry both this
# share of the arm's weight and this many times its average weight. The first keeps a large study
# quiet, where even rare people are numerous; the second a small one, where every share is large.
_HEAVY_SHARE = 0.02
_HEAVY_MULTIPLE = 10.0  # A stabilised weight above 10 is customarily taken as extreme.
# Rows that are less of the population than this cannot move a risk by more than as much.
_FEW = 0.005


def rows_without_counterparts(models: FittedModels, people: Floats) -> Mask:
    """Mark the rows that would have an extreme weight in each arm; shape (arms, rows).

    `people` says how many each row stands for. The fitted propensities decide, and not the weights
    that were realised: the intervals fail most when none of the rare people was sampled.
    """
    study, propensities = models.study, models.propensities
    if study.population == "overlap":  # Its weights are bounded, and leave such rows out.
        return np.zeros(propensities.shape, dtype=bool)
    members = study.weight * models.membership
    members /= members.sum()
    # The weights of every arm sum to about that of the population.
    shares = models.tilt / propensities / (models.tilt @ study.weight)
    shares *= study.weight.sum() / people.sum()
    average = (people.sum() * (study.in_arm @ study.weight) / study.weight.sum())[:, None]
    heavy = (shares > _HEAVY_SHARE) & (shares * average > _HEAVY_MULTIPLE)
    matters = (heavy @ members > _FEW) | (heavy * study.in_arm).any(axis=1)
    return heavy & matters[:, None]


def overlap_cautions(
    labels: pd.Index, arms: Arms, propensities: Floats, lacking: Mask
) -> Iterator[Caution]:
    """The finding of poor overlap, which names the rows that are `lacking` counterparts."""
    if not lacking.any():
        return
    sentences = []
    for arm in np.flatnonzero(lacking.any(axis=1)).tolist():
        chances = propensities[arm, lacking[arm]]
        worst_first = labels[lacking[arm]][chances.argsort()]
        sentences.append(
            f"Hardly anyone with {arms.name(arm)} is like {row_list(worst_first, 5)}, whose fitted "
            f"chance of it is at most {100 * chances.max():.2g}%."
        )
    problem = (
        f"Overlap is poor. {' '.join(sentences)} The estimate rests on a few heavily weighted "
        "people or on extrapolation, and its interval may be too narrow."
    )
    remedy = (
        f"Pass {spell('population', 'overlap')} for the effect among those who could have been in "
        "any arm, or restrict the study by the covariates that set those rows apart. No row was "
        "trimmed."
    )
    yield Caution("overlap", problem, remedy)


def require_some_overlap(models: FittedModels, arms: Arms) -> None:
    """Refuse an exposure that the covariates predict perfectly."""
    study = models.study
    for arm in range(1, len(arms)):
        likelier = np.sign(models.propensities[arm] - models.propensities[0])
        if (likelier[study.arm == arm] > 0).all() and (likelier[study.arm == 0] < 0).all():
            raise NotAvailableError(
                f"The covariates tell {arms.name(arm)} from {arms.name(0)} in every row, so nobody "
                f"has a counterpart in the other arm. Remove the term that determines "
                f"{show(arms.exposure)}; if it is a cluster in which everyone has the same "
                f"exposure, pass it as {spell('cluster')}."
            )
