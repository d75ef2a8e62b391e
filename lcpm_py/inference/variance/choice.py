"""From a fit's options and data to its covariance, and what its user must be told of that."""

from dataclasses import replace

import numpy as np

from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError
from lcpm_py.estimation.parameter_map import ParameterMap
from lcpm_py.estimation.settings import Settings
from lcpm_py.inference.variance.factored import Covariance
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.messages import either, listing, show, spell

FEW_CLUSTERS = 30


def specify(data: ModelData, settings: Settings) -> CovarianceSpec:
    sampling, estimator, correction = data.sampling, settings.estimator, settings.correction
    if correction:
        _require_correctable(data, correction)
    if sampling is not None:
        sampling = replace(sampling, unit=sampling.unit[data.frame_rows])
    robust = "robust" in (settings.cov, estimator.default_cov) or correction is not None
    # Estimating equations have one derivative, which is its own expectation.
    expected = (settings.cov == "expected" or correction is not None) and estimator.has_likelihood
    sandwich = robust or sampling is not None
    person = 1.0
    if sampling is not None and sampling.is_survey:
        person = sampling.mean_weight
    elif sandwich and _fractional(data):
        person = data.sample.total / len(data.sample)
    return CovarianceSpec(expected, sandwich, sampling, correction, person)


def cautions_of_choice(data: ModelData, cov_spec: CovarianceSpec) -> list[str]:
    """Those that are known without computing the covariance."""
    sampling = cov_spec.sampling
    if sampling is None:
        if not (cov_spec.sandwich and _fractional(data)):
            return []
        return [
            "The weights are not whole numbers, but this sandwich counts a weight of 3 as three "
            "independent people. For sampling or inverse-probability weights its standard errors "
            f"are wrong, usually too small. {_as_sampling_weights(data)}"
        ]
    if not sampling.is_survey:
        if cov_spec.correction or len(sampling.stratum) >= FEW_CLUSTERS:
            return []
        return [
            f"With only {len(sampling.stratum)} clusters the sandwich tends to be too small, and "
            f"its intervals too narrow. Pass {spell('correction', 'CR2')}."
        ]
    n_psus, n_strata = sampling.occupied
    if sampling.given_df is None and sampling.replicates is None and 1 < n_psus == n_strata:
        return [
            "The rows of the fit lie in one PSU of each of their strata, which leaves no degrees "
            f"of freedom. One is used; {spell('df', flag='design-df')} sets another number."
        ]
    return []


def cautions_of_covariance(
    found: Covariance, cov_spec: CovarianceSpec, parameters: ParameterMap
) -> list[str]:
    """Why a sandwich gives some parameters no standard error."""
    if found.singularity is None:
        return []
    sampling, messages = cov_spec.sampling, []
    unit = "person" if sampling is None else "PSU" if sampling.is_survey else "cluster"
    lone = found.rests_on_one_unit(parameters.to_user)
    if lone.any():
        messages.append(
            f"There is no standard error for {listing(parameters.names[lone])}: the estimate rests "
            f"on a group that lies in a single {unit}, and a sandwich needs two or more to see how "
            f"it varies. Merge or drop that group, or take in more {unit}s."
        )
    if (zero := found.parameter_variances(parameters) == 0).any():
        messages.append(
            f"There is no standard error for {listing(parameters.names[zero])}: the sandwich gives "
            "zero, which is not certainty. That happens when all in a group have the same outcome, "
            "when the constraints fix the estimate, and when no sampled units differ."
        )
    return messages


def _fractional(data: ModelData) -> bool:
    """Whether the user's own weights or counts are."""
    weight = data.sample.weight[: len(data.sample) - data.n_added]
    return bool((np.abs(weight - weight.round()) > 1e-9 * weight).any())


def _as_sampling_weights(data: ModelData) -> str:
    name = data.weights_name
    given = "..." if name in (None, "(weights)") else show(name)
    return either(
        f"Pass design=SurveyDesign(weights={given}) in place of `weights`.",
        "Add --survey.",
        "Declare them as a survey design.",
    )


def _require_correctable(data: ModelData, correction: str) -> None:
    if data.is_survey:
        raise InputError.about(
            "correction",
            correction,
            "is for clusters and independent people. A survey design has its own factors and "
            f"degrees of freedom: leave it out, or use {spell('cluster')} and {spell('weights')}.",
        )
    if data.n_added:
        raise InputError.about(
            "correction",
            correction,
            f"needs the leverage of whole people. Leave out {spell('add_to_empty')}.",
        )
    if data.sampling is None and _fractional(data):
        raise InputError.about(
            "correction",
            correction,
            "needs the leverage of whole people, and the weights are not whole numbers. For "
            f"sampling or inverse-probability weights, give {spell('cluster')} a column that "
            "identifies each person.",
        )
