"""The public function for the doubly robust effect of one exposure."""

from collections.abc import Hashable

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect
from lcpm_py.api.models import caller_scope
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import Correction, EffectPopulation, Missing
from lcpm_py.arguments.types import Column, Data, Order
from lcpm_py.design.response import Outcome, ResponseOptions
from lcpm_py.design.selection import RowOptions
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.frames.table import InputTable
from lcpm_py.inference.analysis.effects import compare_estimates
from lcpm_py.inference.distributions import require_alpha
from lcpm_py.inference.risks.doubly_robust.estimate import doubly_robust_estimate
from lcpm_py.inference.risks.doubly_robust.study import Plan, study_data
from lcpm_py.parallel.cores import BLOCK_ROWS, row_threads
from lcpm_py.parallel.workers import MANY_ROWS, working


@with_shared_parameters
def exposure_effect(
    formula: str,
    data: Data,
    *,
    exposure: str | None = None,
    reference: Hashable | None = None,
    randomized: bool = False,
    propensity: str | None = None,
    population: EffectPopulation = "all",
    event: Hashable | None = None,
    order: Order | None = None,
    reverse: bool = False,
    weights: Column | None = None,
    cluster: Column | None = None,
    correction: Correction | None = None,
    design: SurveyDesign | None = None,
    missing: Missing = "drop",
    alpha: float = 0.05,
) -> Effect:
    """The risks of an outcome under each value of one exposure, with their ratios and differences.

    The formula's other terms are adjusted for twice: in a logistic model of the exposure, which
    weights the rows, and in a logistic model of the outcome. The risks are consistent if either
    model is right, and always in a randomised trial. Only measured confounders are adjusted for.

    Parameters
    ----------
    formula : str
        Such as "death ~ smoker + age + sex", or "events + nonevents ~ arm" for counts. The outcome
        is binary or ordinal. The formula is run as code.
    exposure : str, optional
        The variable whose values are the arms; by default the formula's first.
    reference : optional
        The arm that the others are compared with; by default the formula's reference level.
    randomized : bool
        Whether the arms were assigned at random, with the same chances for everyone. The other
        terms then only add precision.
    propensity : str, optional
        The terms that predict the exposure, as in "~ age + sex"; by default the formula's others.
    population : {"all", "exposed", "overlap"}
        Whose risks are estimated: everyone's, those of the arm that is not the reference, or those
        of the people who could most easily have been in any arm.
    event : optional
        The level whose risk is compared, against all the others. For two levels the default is the
        higher, or the first of two counts. Without it, more levels give a risk at every cut.
    reverse : bool
        For an ordinal outcome, give the risks of being at or above each level, not at or below.

    Returns
    -------
    Effect
        With `frame`, `common`, `balance`, `summary()` and `plot()`. `table` and `pool` take it.

    Examples
    --------
    >>> effect = lp.exposure_effect("death ~ qsmk + sex + age", lp.datasets.nhefs())
    >>> effect.frame["measure"].tolist()
    ['risk', 'risk', 'risk ratio', 'risk difference']
    """
    require_alpha(alpha)
    plan = Plan(exposure, reference, randomized, propensity, population)
    response = ResponseOptions(Outcome.ORDINAL, order, reverse, event)
    rows, table = RowOptions(weights, None, design, cluster, missing), InputTable(data)
    spinner = working("Fitting", None if len(table) > MANY_ROWS else False)
    with row_threads(len(table) > BLOCK_ROWS), spinner:
        model_data = study_data(formula, table, plan, response, rows, caller_scope(2))
        # These come first, since they may explain an error in estimating.
        warn_of(model_data.cautions, model_data.response)
        comparison = compare_estimates([doubly_robust_estimate(model_data, plan, correction)])
    warn_of([c for c in comparison.cautions if c not in model_data.cautions], comparison.response)
    return Effect(comparison, alpha)
