"""Predictions averaged over the rows fitted, carried with what their variance needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats
from lcpm_py.design.table import assemble
from lcpm_py.design.values import is_factor
from lcpm_py.errors import InputError, require_choice
from lcpm_py.inference.effects.prediction import (
    evaluate,
    gradients,
    warn_of_arbitrary,
    warn_of_invalid,
)
from lcpm_py.inference.effects.variables import require_variable
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.sandwich import influence, variance_of_total
from lcpm_py.messages import listing, show


@dataclass(frozen=True, eq=False)
class Average:
    """Several weighted means, and their linearisation."""

    value: Floats
    gradient: Floats  # (means, parameters)
    deviation: Floats  # (means, rows): what each row's covariates add

    def __sub__(self, other: "Average") -> "Average":
        with np.errstate(invalid="ignore"):
            return Average(
                self.value - other.value,
                self.gradient - other.gradient,
                self.deviation - other.deviation,
            )

    def log(self) -> "Average":
        with np.errstate(divide="ignore", invalid="ignore"):
            by = self.value[:, None]
            return Average(np.log(self.value), self.gradient / by, self.deviation / by)


@dataclass(frozen=True, eq=False)
class Scenario:
    """The fitted rows with some variables changed: each row's quantities and their gradients."""

    fit: Fit
    changes: Mapping[str, Any]
    checked: bool = True  # whether to warn of invalid probabilities

    @np.errstate(invalid="ignore")  # an invalid risk can be infinite
    def risks(self, cumulative: bool, factor: Floats | float = 1.0) -> Average:
        """The mean of `factor` times each cumulative or each level's probability."""
        covariates = self.covariates
        eta, probabilities = evaluate(self.fit, covariates)
        if self.checked:
            warn_of_invalid(probabilities, self.fit.data.labels)
        warn_of_arbitrary(self.fit, covariates, self.fit.data.labels)
        values = self.fit.settings.link.cdf(eta) if cumulative else probabilities
        values = np.where(np.isinf(values), np.nan, values)
        share = self._share * factor
        slopes = [
            g @ share for g in gradients(self.fit, covariates, eta, probabilities, cumulative)
        ]
        return self._average(values * factor, np.array(slopes))

    def predictors(self) -> Average:
        """The mean of each linear predictor, at the finite part of the estimate."""
        model, theta, covariates = (
            self.fit.maximum.model,
            self.fit.maximum.theta,
            self.covariates,
        )
        eta = model.predictors(theta, covariates)
        units = np.eye(len(eta))[:, :, None] * np.ones(len(covariates))
        return self._average(
            eta, np.array([model.pull_back(theta, covariates, u) @ self._share for u in units])
        )

    @property
    def _share(self) -> Floats:
        return self.fit.data.frame_weights / self.fit.data.sample.total

    def _average(self, values: Floats, gradient: Floats) -> Average:
        mean = values @ self._share
        return Average(mean, gradient, values - mean[:, None])

    @cached_property
    def covariates(self) -> Covariates:
        data = self.fit.data
        columns = dict(data.frame.items())
        for name, value in self.changes.items():
            require_variable(self.fit, name)
            column = pd.Series(value, data.labels, name=name)
            try:
                columns[name] = data.conform(name, column)
            except InputError as error:
                fitted = data.frame[name]
                known = (
                    listing(fitted.cat.categories, 30) if is_factor(fitted) else "finite numbers"
                )
                raise InputError(
                    f"{show(name)} cannot be set to {show(value)}. It takes {known}."
                ) from error
        return data.covariates_of(assemble(columns, len(data.frame)), data.labels)


def standard_errors(fit: Fit, averages: Sequence[Average], covariates: str | None) -> list[Floats]:
    """By the delta method. "sampled" covariates add the variance of their own distribution."""
    if covariates is None:
        covariates = "sampled" if fit.data.is_survey else "fixed"
    require_choice("covariates", covariates, ("fixed", "sampled"))
    sample = fit.data.sample
    moves = (
        influence(fit.maximum, fit.cov_spec)
        if covariates == "sampled" and fit.cov_spec.sandwich
        else None
    )
    errors = []
    for average in averages:
        with np.errstate(invalid="ignore"):
            variance = fit.covariance.variances(average.gradient)
            if covariates == "sampled":
                own = average.deviation[:, fit.data.frame_rows] / sample.total
                if moves is None:
                    variance += own**2 @ sample.weight
                else:
                    joint = variance_of_total(
                        average.gradient @ moves + own, sample, fit.cov_spec.sampling
                    )
                    variance = np.where(np.isnan(variance), np.nan, joint.diagonal())
            errors.append(np.sqrt(variance))
    return errors
