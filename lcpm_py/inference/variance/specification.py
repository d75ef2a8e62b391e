"""Which covariance a fit's options and data call for, and what its user must be told of it."""

from dataclasses import dataclass, replace

import pandas as pd

from lcpm_py.arrays import Ints
from lcpm_py.cautions import Caution
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.replicate_weights import ReplicateWeights
from lcpm_py.design.survey import Sampling
from lcpm_py.errors import InputError
from lcpm_py.estimation.events import slope_mentions
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.settings import Settings
from lcpm_py.inference.variance.factored import Covariance
from lcpm_py.messages import either, quoted, show, spell

# The usual rule of thumb: with fewer clusters an uncorrected 95% interval covers clearly less.
FEW_CLUSTERS = 30


@dataclass(frozen=True, eq=False)
class CovarianceSpec:
    """Which covariance to compute. `sampling` refers to the rows of the sample."""

    expected: bool = False  # whether the bread is the expected information, and not the observed
    sandwich: bool = False
    sampling: Sampling | None = None
    correction: str | None = None
    person: float = 1.0  # the weight of one person, which is 1 for frequencies

    @property
    def df(self) -> float | None:
        """The design's degrees of freedom. Under a correction, each estimate has its own."""
        if self.sampling is None:
            return None
        return len(self.sampling.stratum) - 1 if self.correction else self.sampling.df

    @property
    def replicates(self) -> ReplicateWeights | None:
        return None if self.sampling is None else self.sampling.replicates


def specify(data: ModelData, settings: Settings) -> CovarianceSpec:
    """The kind of covariance that the options and the sampling call for."""
    sampling, estimator, correction = data.sampling, settings.estimator, settings.correction
    if correction:
        _require_correctable(data, correction)
    if sampling is not None:
        sampling = replace(sampling, unit=sampling.unit[data.frame_rows])
    robust = "robust" in (settings.cov, estimator.default_cov) or correction is not None
    # Modified Poisson's observed and expected information are the same, so it has no such choice.
    expected = settings.cov == "expected" or correction is not None
    expected &= estimator.maximises_likelihood
    sandwich = robust or sampling is not None
    person = 1.0
    if sampling is not None and sampling.is_survey:
        person = sampling.mean_weight
    elif sandwich and data.has_fractional_weights:
        person = data.sample.total / len(data.sample)
    return CovarianceSpec(expected, sandwich, sampling, correction, person)


def cautions_of_choice(
    data: ModelData, cov_spec: CovarianceSpec, exposure: str | None = None
) -> list[Caution]:
    """The doubts about the standard errors that are known before any is computed.

    The advice is for the `exposure`, which is by default the formula's first variable.
    """
    sampling = cov_spec.sampling
    if sampling is None:
        if not data.has_fractional_weights:
            return []
        problem = (
            "The weights are not whole numbers, but the standard errors count a weight of 3 as "
            "three independent people. For sampling or inverse-probability weights they are wrong, "
            "usually too small."
        )
        given = "..." if data.weights_name in (None, "(weights)") else show(data.weights_name)
        remedy = either(
            f"Pass design=SurveyDesign(weights={given}) in place of `weights`.",
            "Add --survey.",
            "Declare them as a survey design.",
        )
        return [Caution("fractional weights", problem, remedy)]
    if not sampling.is_survey:
        if cov_spec.correction or len(sampling.stratum) >= FEW_CLUSTERS:
            return []
        problem = (
            f"With only {len(sampling.stratum)} clusters the sandwich tends to be too small, and "
            "its intervals too narrow."
        )
        return [Caution("few clusters", problem, _remedy_for_few_clusters(data, exposure))]
    n_psus, n_strata = sampling.occupied
    if sampling.given_df is None and sampling.replicates is None and 1 < n_psus == n_strata:
        problem = (
            "The rows of the fit lie in one PSU of each of their strata, which leaves no degrees "
            "of freedom. One is used."
        )
        remedy = f"{spell('df', flag='design-df')} sets another number."
        return [Caution("degrees of freedom", problem, remedy)]
    return []


def cautions_of_covariance(
    covariance: Covariance, cov_spec: CovarianceSpec, fit: LabelledMaximum
) -> list[Caution]:
    """The cautions that say why a sandwich gives some parameters no standard error."""
    if covariance.singularity is None:
        return []
    sampling, parameters, cautions = cov_spec.sampling, fit.parameters, []
    unit = "person" if sampling is None else "PSU" if sampling.is_survey else "cluster"
    if (lone := covariance.rests_on_one_unit(parameters.to_user)).any():
        problem = (
            "There is no standard error for ",
            slope_mentions(fit, parameters.names[lone]),
            f": the estimate rests on a group that lies in a single {unit}, and a sandwich needs "
            "two or more to see how it varies.",
        )
        remedy = f"Merge or drop that group, or take in more {unit}s."
        cautions.append(Caution(f"single {unit}", problem, remedy))
    if (zero := covariance.parameter_variances(parameters) == 0).any():
        problem = (
            "There is no standard error for ",
            slope_mentions(fit, parameters.names[zero]),
            ": the sandwich gives zero, which is not certainty.",
        )
        remedy = (
            "That happens when all in a group have the same outcome, when the constraints fix the "
            "estimate, and when no sampled units differ. Report the counts, or merge levels."
        )
        cautions.append(Caution("zero variance", problem, remedy))
    return cautions


def _remedy_for_few_clusters(data: ModelData, exposure: str | None) -> str:
    """A correction, unless the exposure can be compared within the clusters.

    With a few centres that each have every arm, CR2 would leave hardly any degrees of freedom.
    """
    sampling, variables = data.sampling, data.encoding.variables
    assert sampling is not None
    exposure = exposure or (variables[0] if variables and data.encoding.is_linear else None)
    if exposure is None or not _varies_in_most_clusters(data.frame[exposure], sampling.unit):
        return f"Pass {spell('correction', 'CR2')}."
    names, action = sampling.unit_columns, f"leave out {spell('cluster')}"
    if not names:
        action = f"add them to the formula as a factor, and {action}"
    elif not set(names) <= set(variables):
        term = ":".join(f"C({quoted(name)})" for name in names)
        action = f"add {term} to the formula, and {action}"
    return f"As {show(exposure)} varies within them, adjust for the clusters instead: {action}."


def _varies_in_most_clusters(column: pd.Series, unit: Ints) -> bool:
    return bool((column.groupby(unit).nunique() > 1).mean() > 0.5)


def _require_correctable(data: ModelData, correction: str) -> None:
    if data.is_survey:
        complaint = (
            "is for clusters and independent people. A survey design has its own factors and "
            f"degrees of freedom: leave it out, or use {spell('cluster')} and {spell('weights')}."
        )
    elif data.n_added:
        complaint = f"needs the leverage of whole people. Leave out {spell('add_to_empty')}."
    elif data.sampling is None and data.has_fractional_weights:
        complaint = (
            "needs the leverage of whole people, and the weights are not whole numbers. For "
            f"sampling or inverse-probability weights, give {spell('cluster')} a column that "
            "identifies each person."
        )
    else:
        return
    raise InputError.about("correction", correction, complaint)
