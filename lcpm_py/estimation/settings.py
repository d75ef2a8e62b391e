"""How a model is to be fitted, apart from its rows and terms."""

from dataclasses import dataclass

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

    def __post_init__(self) -> None:
        require_choice("cov", self.cov, ("observed", "expected", "robust"))
        require_choice("solver", self.solver, ("barrier", "cvxpy"))
        require_choice("constraints", self.constraints, ("all", "observed"))
        require_choice("nonpositive_cuts", self.nonpositive_cuts, (False, True))
        if self.valid_at is not None and not len(self.valid_at.index):
            raise InputError(f"{spell('valid_at')} has no rows. Add some, or leave it out.")
        if self.valid_at is not None and not self.valid_at.complete.all():
            row = self.valid_at.index[self.valid_at.complete.argmin()]
            raise InputError(
                f"Row {row} of {spell('valid_at')} has a missing value. Fill it in, or remove it."
            )
