"""An exposure that is given to whole clusters, which then count as the study's observations."""

from collections.abc import Iterator

import numpy as np

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import Caution, variable
from lcpm_py.effects.arms import ObservedArms
from lcpm_py.effects.doubly_robust.study import Study
from lcpm_py.inference.wilson import people_in_rows
from lcpm_py.messages import counted, spell

_CLUSTERS_PER_COEFFICIENT = 20  # With 15, a simulated cohort's 95% intervals covered 91%.
_LEAST_SIZE = 1.5  # Smaller clusters are mostly single people, for whom the limits already allow.


def exposed_cluster_size(observed: ObservedArms) -> float:
    """The mean size of the clusters or PSUs if the exposure is cluster-level, and otherwise 1."""
    sampling = observed.cov_spec.sampling
    if sampling is None or sampling.replicates is not None:
        return 1.0
    people, in_arm = people_in_rows(observed.data), observed.arms.indicators
    if (size := float(people.sum() / sampling.occupied[0])) < _LEAST_SIZE:
        return 1.0
    of_clusters = _of_clusters(in_arm[:, observed.data.frame_rows], sampling.unit, people)
    return size if of_clusters.any() else 1.0


def needed_correction(study: Study, observed: ObservedArms) -> str | None:
    """The small-sample correction that cluster-level covariates call for, unless it was made."""
    sampling, made = observed.cov_spec.sampling, observed.cov_spec.correction
    if sampling is None or not (n_slopes := _slopes_of_clusters(study, observed)):
        return None
    if sampling.occupied[0] >= _CLUSTERS_PER_COEFFICIENT * (study.n_arms + n_slopes):
        return None
    # In simulations CR2 was not enough once the clusters were weighted, or a model was flexible.
    is_plain_trial = not study.for_propensity.n_lines and study.for_outcome.added is None
    needed = "CR2" if is_plain_trial else "CR3"
    return None if made in (needed, "CR3") else needed


def overfitted_clusters(study: Study, observed: ObservedArms) -> Iterator[Caution]:
    """The caution that there are too few clusters for the slopes of cluster-level covariates."""
    sampling, correction = observed.cov_spec.sampling, needed_correction(study, observed)
    if sampling is None or correction is None:
        return
    units = "PSUs" if sampling.is_survey else "clusters"
    problem = (
        variable(observed.arms.exposure),
        f" varies mainly between {units}, and so do the covariates behind "
        f"{counted(_slopes_of_clusters(study, observed), 'slope')} of a model. With only "
        f"{sampling.occupied[0]:,} {units}, the intervals tend to be too narrow.",
    )
    remedy = f"Pass {spell('correction', correction)}"
    if sampling.is_survey:
        remedy += (
            f", with the PSUs as {spell('cluster')} and the sampling weights as "
            f"{spell('weights')}, in place of the design"
        )
    yield Caution("few clusters", problem, f"{remedy}.")


def _slopes_of_clusters(study: Study, observed: ObservedArms) -> int:
    """The most slopes of cluster-level covariates in a model; 0 unless clusters are exposed."""
    sampling = observed.cov_spec.sampling
    if sampling is None or exposed_cluster_size(observed) == 1:
        return 0
    return max(
        int(_of_clusters(model.covariates.common, sampling.unit, study.people).sum())
        for model in (study.for_outcome, study.for_propensity)
    )


def _of_clusters(columns: Floats | Mask, unit: Ints, people: Floats) -> Mask:
    """Which columns vary less within the clusters than between them."""
    sizes, n_people = np.bincount(unit, people), people.sum()
    within_df, present = n_people - np.count_nonzero(sizes), sizes > 0
    mainly_between = np.zeros(len(columns), dtype=bool)
    for k, column in enumerate(columns):
        centred = column - column @ people / n_people
        total = centred**2 @ people
        between = (np.bincount(unit, centred * people)[present] ** 2 / sizes[present]).sum()
        mainly_between[k] = (total - between) / within_df < total / n_people / 2
    return mainly_between
