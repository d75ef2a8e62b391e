"""The doubly robust estimate of an exposure's effect in one data set, with its variance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.survey import Sampling
from lcpm_py.errors import LcpmError
from lcpm_py.estimation.settings import Settings
from lcpm_py.inference.risks.arms import Arms
from lcpm_py.inference.risks.doubly_robust.equations import FittedModels
from lcpm_py.inference.risks.doubly_robust.influence import influence_on_risks
from lcpm_py.inference.risks.doubly_robust.overlap import (
    overlap_cautions,
    require_some_overlap,
    rows_without_counterparts,
)
from lcpm_py.inference.risks.doubly_robust.study import Plan, build_study, exposure_arms
from lcpm_py.inference.risks.limits import Support, support_of
from lcpm_py.inference.risks.observed import ObservedArms
from lcpm_py.inference.risks.record import ArmRisks, ReplicatedRisks
from lcpm_py.inference.variance.choice import cautions_of_choice, specify
from lcpm_py.inference.variance.factored import Covariance
from lcpm_py.inference.variance.replicates import usable_replicates
from lcpm_py.inference.variance.sandwich import variance_of_influence
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.inference.wilson import people_in_rows
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import counted
from lcpm_py.model.links import LINKS
from lcpm_py.parallel import workers

# In simulated trials, 95% intervals held their level with 8 people for each slope, and covered
# about 84% with 4.
_PEOPLE_PER_SLOPE = 8


@dataclass(frozen=True, eq=False)
class DoublyRobustEstimate:
    """The arms' risks in one data set. The other arrays have an entry for each row of its frame."""

    observed: ObservedArms
    plan: Plan
    risks: ArmRisks
    support: Support
    propensities: Floats  # (arms, rows)
    poor_overlap: Mask
    cautions: tuple[Caution, ...]

    def rows(self) -> pd.DataFrame:
        """Each row's propensity for its own arm, its balancing weight, and whether it overlaps."""
        own = np.take_along_axis(self.propensities, self.observed.arms.of_row[None], axis=0)[0]
        columns = {"propensity": own, "weight": self.observed.balancing}
        return pd.DataFrame(
            columns | {"poor_overlap": self.poor_overlap}, self.observed.data.labels
        )


def doubly_robust_estimate(
    data: ModelData, plan: Plan, correction: str | None
) -> DoublyRobustEstimate:
    """The risks had the whole population been in each arm."""
    settings = Settings(LINKS["logit"], "robust", correction=correction)
    cov_spec = replace(specify(data, settings), expected=False)
    arms = exposure_arms(data, plan)
    study = build_study(data, arms, plan)
    solution = FittedModels.of(study)
    require_some_overlap(solution, arms)
    risks, of_variance = _arm_risks(solution, arms, cov_spec)
    people = people_in_rows(data)

    rows = slice(None) if data.source is None else np.unique(data.source, return_index=True)[1]
    lacking = rows_without_counterparts(solution, people)[:, rows]
    propensities = solution.propensities[:, rows]
    observed = ObservedArms(data, cov_spec, arms, solution.balancing[rows])
    cautions = (
        *data.cautions,
        *overlap_cautions(data.labels, arms, propensities, lacking),
        *cautions_of_choice(data, cov_spec, arms.exposure),
        *of_variance,
        *_overfitting(study.for_outcome.n_common, observed.effective_sizes.sum()),
    )
    support = support_of(solution, people, observed.effective_sizes, cov_spec)
    return DoublyRobustEstimate(
        observed, plan, risks, support, propensities, lacking.max(axis=0), cautions
    )


def _overfitting(n_slopes: int, size: float) -> Iterator[Caution]:
    if size < _PEOPLE_PER_SLOPE * n_slopes:
        problem = (
            f"The outcome's model has {counted(n_slopes, 'slope')} for an effective sample size of "
            f"{size:,.0f}. It fits the data too closely, and the intervals may be too narrow."
        )
        yield Caution("overfitting", problem, "Adjust for fewer covariates, or merge their levels.")


def _arm_risks(solution: FittedModels, arms: Arms, cov_spec: CovarianceSpec) -> Cautioned[ArmRisks]:
    values, sampling = solution.risks(), cov_spec.sampling
    influence = influence_on_risks(solution, values, cov_spec)
    people = solution.propensity_model.model.sample  # whose weights are the user's own
    covariance = variance_of_influence(influence.of_rows, people, cov_spec)
    replicated, cautions = None, []
    if sampling is not None and sampling.replicates is not None:
        replicated, found = _replicated(solution, sampling)
        spread = replicated.weights.spread(
            replicated.values.reshape(-1, values.size), values.ravel()
        )
        covariance, cautions = spread.T @ spread, list(found)
    for arm in () if sampling is None else _arms_in_one_unit(solution, sampling):
        unknown = np.arange(values.size) // values.shape[1] == arm
        covariance[unknown], covariance[:, unknown] = np.nan, np.nan
        unit = "PSU" if sampling and sampling.is_survey else "cluster"
        problem = (
            f"There is no interval for {arms.name(arm)}: that arm lies in a single {unit}, and a "
            "sandwich needs two or more to see how it varies."
        )
        cautions.append(Caution(f"single {unit}", problem, f"Take in more {unit}s."))
    none = np.empty((influence.gradient.shape[1], 0))
    of_model = Covariance(none, none, df=influence.satterthwaite or cov_spec.df)
    risks = ArmRisks(values, covariance, influence.gradient, of_model, replicated)
    return Cautioned(risks, tuple(cautions))


def _replicated(solution: FittedModels, sampling: Sampling) -> Cautioned[ReplicatedRisks]:
    """The risks from both models, refitted with each set of replicate weights."""
    weights = sampling.replicates
    assert weights is not None
    work = partial(_replicate_risks, solution, weights.factors, sampling.unit)
    outcomes = workers.run(work, range(len(weights.names)), None, None, "Replicates")
    ends = [outcome if isinstance(outcome, str) else Status.INTERIOR for outcome in outcomes]
    usable, cautions = usable_replicates(weights, ends)
    values = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    return Cautioned(ReplicatedRisks(usable, values), cautions)


def _replicate_risks(
    full: FittedModels, factors: Floats, unit: Ints, replicate: int
) -> Floats | str:
    """One replicate's risks, or the reason why it has none."""
    study = full.study.reweighted(factors[replicate, unit])
    if not study.in_arm.any(axis=1).all():
        return "an arm has no weight"
    try:
        return FittedModels.of(study, near=full).risks()
    except LcpmError:
        return "the equations could not be solved"


def _arms_in_one_unit(solution: FittedModels, sampling: Sampling) -> Iterator[int]:
    for arm, members in enumerate(solution.study.in_arm > 0):
        units = sampling.unit[members]
        if sampling.replicates is not None:
            alike = np.ptp(sampling.replicates.factors[:, units], axis=1).max() < 1e-4
        else:
            alike = not np.ptp(units)
        if alike:
            yield arm
