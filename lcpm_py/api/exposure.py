"""The public function for the doubly robust effect of one exposure."""

from collections.abc import Hashable

from lcpm_py.analysis.comparison import compare_estimates
from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect
from lcpm_py.api.models import caller_scope, fitting
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import Correction, EffectMissing, EffectPopulation
from lcpm_py.arguments.types import Column, Data, Order
from lcpm_py.design.response import Outcome, ResponseOptions
from lcpm_py.design.selection import RowOptions
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.effects.doubly_robust.estimator import doubly_robust
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.rows import study_rows
from lcpm_py.frames.table import InputTable
from lcpm_py.inference.distributions import require_alpha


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
    missing: EffectMissing = "drop",
    alpha: float = 0.05,
    flexible: bool = False,
    dropout: str | None = None,
    check: bool = True,
) -> Effect:
    """The risks of an outcome under each value of one exposure, with their ratios and differences.

    The formula's other terms are adjusted for twice: in a logistic model of the exposure, which
    weights the rows, and in a logistic model of the outcome. The risks are consistent if either
    model is right, or if the arms were randomised and no outcome is missing. Only measured
    confounders are adjusted for.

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
    missing : {"drop", "raise", "weight"}
        Whether incomplete rows are left out and counted, or refused. "weight" keeps those who lack
        the outcome in the population, and weights the others by their chance of having one. That
        assumes outcomes to be missing at random. In a trial it also keeps those who lack a
        covariate.
    flexible : bool
        Whether to add splines and products of the covariates to the models, with a light penalty.
        Real exposures and risks seldom follow straight lines, so a cohort usually needs it.
    dropout : str, optional
        With missing="weight", all the terms that predict having an outcome, as in "~ arm * age";
        by default those of the formula, for which a dot stands.
    check : bool
        Whether to test the straight lines of a cohort's plain models, and if they fail to compare
        the result with the flexible one; and to test if the model of dropout needs slopes by arm.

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
    plan = Plan(
        exposure,
        reference,
        randomized,
        propensity,
        flexible,
        population,
        missing,
        dropout,
        check,
        correction,
        alpha,
    )
    response = ResponseOptions(Outcome.ORDINAL, order, reverse, event)
    rows = RowOptions(weights, None, design, cluster, "drop" if missing == "weight" else missing)
    table = InputTable(data)
    # The columns of a flexible model make each row some ten times the work.
    with fitting(len(table), work_per_row=10 if flexible else 1):
        study = study_rows(formula, table, plan, response, rows, caller_scope(2))
        # These come first, since they may explain an error in estimating.
        of_data = study.analysed.data.cautions
        warn_of(of_data, study.analysed.data.response)
        comparison = compare_estimates([doubly_robust(study, plan)])
    warn_of([c for c in comparison.cautions if c not in of_data], comparison.response)
    return Effect(comparison, alpha)
