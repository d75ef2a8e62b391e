"""How a model is to be fitted, apart from its rows and terms: the estimator and its options."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

from lcpm_py.arguments.choices import Constraints, Correction, Cov, Solver
from lcpm_py.arrays import Layout
from lcpm_py.design.model_data import ModelData, NewRows
from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError, require_choice
from lcpm_py.limits import require_dense
from lcpm_py.messages import spell
from lcpm_py.model.base import Model
from lcpm_py.model.cumulative import Cumulative
from lcpm_py.model.links import Link
from lcpm_py.model.multinomial import Multinomial
from lcpm_py.model.parameter_space import Rules
from lcpm_py.model.poisson import ModifiedPoisson


@dataclass(frozen=True, eq=False)
class Estimator:
    """One way of estimating a model. Outputs take its properties and its words from here."""

    name: str  # the value of the option `estimator`
    title: str  # its short name in a sentence
    build_model: Callable[[ModelData, Link, Rules], Model]
    maximises_likelihood: bool  # False for estimating equations, which need a sandwich variance
    constrained: bool  # whether it keeps the fitted probabilities between 0 and 1
    default_cov: str
    fitted_by: str  # completes "fitted by ..." in a paper's methods
    source: str | None = None  # the paper to cite for it there
    binary_model: str = "log-link model"  # what it fits to a binary outcome under the log link
    common_ratio: str | None = None  # what a common ratio is, if the model does not decide that


def _likelihood_model(data: ModelData, link: Link, rules: Rules) -> Model:
    nominal = data.response.outcome is Outcome.NOMINAL
    if nominal or rules.observed_only:
        task = "A multinomial model" if nominal else spell("constraints", "observed")
        require_dense(Layout.of(data.sample).size, task, "Group the outcome into fewer levels.")
    return Multinomial(data.sample) if nominal else Cumulative(data.sample, link, rules)


def _poisson_model(data: ModelData, link: Link, rules: Rules) -> Model:
    return ModifiedPoisson(data.sample, link)


MAXIMUM_LIKELIHOOD = Estimator(
    name="ml",
    title="maximum likelihood",
    build_model=_likelihood_model,
    maximises_likelihood=True,
    constrained=True,
    default_cov="observed",
    fitted_by="maximum likelihood",
    binary_model="log-binomial model",
)


MODIFIED_POISSON = Estimator(
    name="poisson",
    title="modified Poisson",
    build_model=_poisson_model,
    maximises_likelihood=False,
    constrained=False,
    default_cov="robust",
    fitted_by="modified Poisson regression",
    source="Zou 2004",
    common_ratio="an average of the ratios at the cuts, in which the higher risks weigh more",
)
ESTIMATORS = {estimator.name: estimator for estimator in (MAXIMUM_LIKELIHOOD, MODIFIED_POISSON)}


def estimator_named(name: str) -> Estimator:
    require_choice("estimator", name, ESTIMATORS)
    return ESTIMATORS[name]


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
        link, correction = link or self.link, self.correction
        return Settings(link, self.cov, estimator=estimator, correction=correction, check=False)
