"""From model data and settings to the model that the solver sees."""

from typing import NamedTuple

from lcpm_py.design.model_data import ModelData
from lcpm_py.estimation.parameter_map import LinearParameterMap, RandomInterceptParameterMap
from lcpm_py.estimation.random_intercept import random_intercept_model
from lcpm_py.estimation.settings import Settings
from lcpm_py.model.base import Model
from lcpm_py.model.parameter_space import Rules


def linear_model(data: ModelData, settings: Settings) -> Model:
    encoding, valid_at = data.linear, settings.valid_at
    rules = Rules(
        observed_only=settings.constraints == "observed",
        valid_at=None if valid_at is None else encoding.covariates(valid_at.frame, valid_at.index),
        origin=encoding.origin() if settings.nonpositive_cuts else None,
    )
    if data.groups is not None:
        return random_intercept_model(data, settings, rules)
    return settings.estimator.build_model(data, settings.link, rules)


class UnfittedModel(NamedTuple):
    """Another linear model on the same rows, not yet solved."""

    data: ModelData
    model: Model
    parameters: LinearParameterMap

    @classmethod
    def of(cls, data: ModelData, settings: Settings) -> "UnfittedModel":
        model = linear_model(data, settings)
        fixed = data.linear, data.response, model.layout
        if data.groups is None:
            return cls(data, model, LinearParameterMap(*fixed))
        return cls(data, model, RandomInterceptParameterMap(*fixed, data.groups.name))
