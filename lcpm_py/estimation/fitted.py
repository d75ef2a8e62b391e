"""The frozen record of a fit: what was fitted, how, and the certified maximum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.design.arrays import Layout
from lcpm_py.design.design import Design, NewRows
from lcpm_py.design.encoding import Structure
from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError, require_choice
from lcpm_py.estimation.coordinates import Coordinates, LinearCoordinates
from lcpm_py.limits import require_dense
from lcpm_py.maximum.boundary import Boundary
from lcpm_py.maximum.certificate import Certificate
from lcpm_py.maximum.estimate import Estimate, Status
from lcpm_py.maximum.existence import rows_of
from lcpm_py.maximum.meaning import Glossary
from lcpm_py.model.base import Model
from lcpm_py.model.cumulative import Cumulative
from lcpm_py.model.links import Link
from lcpm_py.model.multinomial import Multinomial
from lcpm_py.model.parameter_space import Rules


@dataclass(frozen=True, eq=False)
class Settings:
    link: Link
    cov: str = "observed"
    solver: str = "barrier"
    constraints: str = "all"
    nonpositive_cuts: bool = False
    valid_at: NewRows | None = None

    def __post_init__(self) -> None:
        require_choice("cov", self.cov, ("observed", "expected", "robust"))
        require_choice("solver", self.solver, ("barrier", "cvxpy"))
        require_choice("constraints", self.constraints, ("all", "observed"))
        require_choice("nonpositive_cuts", self.nonpositive_cuts, (False, True))
        if self.valid_at is not None and not len(self.valid_at.index):
            raise InputError("`valid_at` has no rows. Add some, or leave it out.")
        if self.valid_at is not None and not self.valid_at.complete.all():
            row = self.valid_at.index[self.valid_at.complete.argmin()]
            raise InputError(
                f"Row {row} of `valid_at` has a missing value. Fill it in, or remove it."
            )


class Divergence(NamedTuple):
    """Why an estimate is infinite. Both lists are empty when it is not."""

    parameters: list[str]  # infinite, or left undetermined by the limit
    rows: list[Any]  # labels of the rows at which some outcome is ruled out


def linear_model(design: Design, settings: Settings) -> Model:
    nominal = design.response.outcome is Outcome.NOMINAL
    if nominal or settings.constraints == "observed":
        task = "A multinomial model" if nominal else "constraints='observed'"
        require_dense(Layout.of(design.sample).size, task, "Group the outcome into fewer levels.")
    if nominal:
        return Multinomial(design.sample)
    encoding, valid_at = design.linear, settings.valid_at
    rules = Rules(
        observed_only=settings.constraints == "observed",
        valid_at=None if valid_at is None else encoding.covariates(valid_at.frame, valid_at.index),
        origin=encoding.origin() if settings.nonpositive_cuts else None,
    )
    return Cumulative(design.sample, settings.link, rules)


class Variant(NamedTuple):
    """Another linear model on the same rows, not yet solved."""

    design: Design
    model: Model
    coordinates: LinearCoordinates

    @classmethod
    def of(cls, design: Design, settings: Settings) -> "Variant":
        model = linear_model(design, settings)
        return cls(design, model, LinearCoordinates(design.linear, design.response, model.layout))


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    design: Design
    settings: Settings
    estimate: Estimate
    coordinates: Coordinates

    @property
    def formula(self) -> str:
        return self.design.formula

    @property
    def levels(self) -> list[Any]:
        """The levels of the response that have rows, in the model's order."""
        response = self.design.response
        return response.levels[response.shown].tolist()

    @property
    def params(self) -> pd.Series:
        """Cuts, common slopes, per-cut slopes cut by cut, then scale terms."""
        return self.named(self.values)

    @property
    def status(self) -> Status:
        return self.estimate.status

    @property
    def certificate(self) -> Certificate:
        return self.estimate.certificate

    @property
    def llf(self) -> float:
        """The log-likelihood, without the multinomial constant."""
        return self.estimate.llf

    @property
    def nobs(self) -> float:
        """The sum of the frequencies; under a survey design, the number of respondents."""
        design = self.design
        if design.is_survey and design.source is None:
            return len(design.sample)
        total = design.sample.total
        return int(total) if total.is_integer() else total

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.estimate, self.glossary)

    @property
    def divergence(self) -> Divergence:
        design, estimate = self.design, self.estimate
        if estimate.limit is None:
            return Divergence([], [])
        rows = np.unique(design.frame_rows[rows_of(estimate.model, estimate.limit.vanished)])
        names = self.coordinates.names[~np.isfinite(self.values)]
        return Divergence(names.tolist(), design.labels[rows].tolist())

    @cached_property
    def ranges(self) -> pd.DataFrame:
        """The lowest and highest maximising value of each finite parameter that has several."""
        plateau, spans = self.estimate.plateau, np.zeros((len(self.values), 2))
        if plateau is not None:
            for k in np.flatnonzero(np.isfinite(self.values)):
                spans[k] = plateau.span(self.coordinates.matrix[k])
        table = pd.DataFrame(
            spans + self.values[:, None], self.coordinates.names, ["lower", "upper"]
        )
        return table[spans.any(axis=1)]

    @cached_property
    def values(self) -> np.ndarray:
        if self.estimate.limit is None:
            return self.coordinates.to_user(self.estimate.theta)
        return self.estimate.values(self.coordinates.matrix)

    @property
    def glossary(self) -> Glossary:
        return Glossary(self.design, self.settings.valid_at)

    def named(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, self.coordinates.names, copy=True)

    def variant(self, structure: Structure) -> Variant:
        return Variant.of(self.design.restructured(structure), self.settings)
