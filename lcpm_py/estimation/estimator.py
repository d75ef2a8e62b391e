"""The ways of estimating a model, and what each has to offer."""

from collections.abc import Callable
from dataclasses import dataclass

from lcpm_py.arrays import Layout
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.response import Outcome
from lcpm_py.errors import require_choice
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
    """Outputs ask the fit's estimator what it has; none assumes a likelihood."""

    name: str
    title: str
    build_model: Callable[[ModelData, Link, Rules], Model]
    has_likelihood: bool  # otherwise it solves estimating equations, and needs a sandwich
    constrained: bool  # whether it keeps fitted probabilities valid
    default_cov: str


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
    has_likelihood=True,
    constrained=True,
    default_cov="observed",
)


MODIFIED_POISSON = Estimator(
    name="poisson",
    title="modified Poisson",
    build_model=_poisson_model,
    has_likelihood=False,
    constrained=False,
    default_cov="robust",
)
ESTIMATORS = {estimator.name: estimator for estimator in (MAXIMUM_LIKELIHOOD, MODIFIED_POISSON)}


def estimator_named(name: str) -> Estimator:
    require_choice("estimator", name, ESTIMATORS)
    return ESTIMATORS[name]
