"""How a model is to be fitted, apart from its rows and terms."""

from dataclasses import dataclass
from typing import get_args

from lcpm_py.arguments.choices import Constraints, Correction, Cov, Solver
from lcpm_py.design.model_data import NewRows
from lcpm_py.errors import InputError, require_choice
from lcpm_py.estimation.estimator import MAXIMUM_LIKELIHOOD, Estimator
from lcpm_py.messages import spell
from lcpm_py.model.links import Link


@dataclass(frozen=True, eq=False)
class Settings:
    link: Link
    cov: str = "observed"
    solver: str = "barrier"
    constraints: str = "all"
    nonpositive_cuts: bool = False
    valid_at: NewRows | None = None
    estimator: Estimator = MAXIMUM_LIKELIHOOD
    correction: str | None = None
    check: bool = True  # whether the first interval or p-value runs the checks of assumptions

    def __post_init__(self) -> None:
        require_choice("cov", self.cov, get_args(Cov))
        require_choice("solver", self.solver, get_args(Solver))
        require_choice("constraints", self.constraints, get_args(Constraints))
        require_choice("nonpositive_cuts", self.nonpositive_cuts, (False, True))
        require_choice("correction", self.correction, (None, *get_args(Correction)))
        require_choice("check", self.check, (False, True))
        constraining = {
            "constraints": self.constraints != "all",
            "nonpositive_cuts": self.nonpositive_cuts,
            "valid_at": self.valid_at is not None,
        }
        for option, given in constraining.items():
            if given and not self.estimator.constrained:
                raise InputError.about(
                    "estimator",
                    self.estimator.name,
                    f"has no constraints, so {spell(option)} does not apply. Leave it out, or use "
                    f"{spell('estimator', 'ml')}.",
                )
        if self.valid_at is not None and not len(self.valid_at.index):
            raise InputError(f"{spell('valid_at')} has no rows. Add some, or leave it out.")
        if self.valid_at is not None and not self.valid_at.complete.all():
            row = self.valid_at.index[self.valid_at.complete.argmin()]
            raise InputError(
                f"Row {row} of {spell('valid_at')} has a missing value. Fill it in, or remove it."
            )

    def for_comparison(self, estimator: Estimator, link: Link | None = None) -> "Settings":
        """Another estimator or link, with this kind of covariance and the default constraints."""
        return Settings(
            link or self.link,
            self.cov,
            estimator=estimator,
            correction=self.correction,
            check=False,
        )
