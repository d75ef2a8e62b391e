"""How an exposure's effect was estimated, in words for summaries, footnotes and methods alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcpm_py.design.encoding import LinearEncoding
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import term_name
from lcpm_py.inference.analysis.comparison import ArmComparison
from lcpm_py.inference.risks.doubly_robust.study import Plan, terms_without
from lcpm_py.messages import series
from lcpm_py.presentation import clusters, description
from lcpm_py.presentation.tables.formats import p_clause, with_interval
from lcpm_py.presentation.tables.labels import Labels

_WEIGHTS = {
    "all": "inverse-probability weights",
    "exposed": "odds weights",
    "overlap": "overlap weights",
}
_LIMITS = {
    "wilson": "Wilson's limits",
    "mover": "Wilson's limits combined by MOVER",
    "wald": "Wald limits",
    "profile": "profile-likelihood limits",
    "recovered": "the imputations' own limits, widened by the variance between them",
}


@dataclass(frozen=True, eq=False)
class EffectWords:
    """The phrases and sentences about one comparison, with the reader's labels."""

    comparison: ArmComparison
    labels: Labels

    @property
    def exposure(self) -> str:
        return self.labels.variable(self.comparison.arms.exposure)

    @cached_property
    def arms(self) -> list[str]:
        arms = self.comparison.arms
        return [self.labels.level(arms.exposure, value) for value in arms.values]

    @property
    def named_arms(self) -> list[str]:
        """The arms for use without the exposure's name, which a bare number needs."""
        if any(character.isalpha() for arm in self.arms for character in arm):
            return self.arms
        return [f"{self.exposure} = {arm}" for arm in self.arms]

    def pair(self, arm: int) -> str:
        """One comparison, as in "new against usual"."""
        return f"{self.named_arms[arm]} against {self.arms[0]}"

    @property
    def contrast(self) -> str:
        """What is compared, as in "smoking (current and former against never)"."""
        return f"{self.exposure} ({series(self.arms[1:])} against {self.arms[0]})"

    @property
    def outcome(self) -> str:
        """The event of a binary outcome, or else the outcome's name."""
        comparison = self.comparison
        if len(comparison.events) == 1:
            return self.labels.event_of(comparison.first, comparison.upper)
        return self.labels.response(comparison.first)

    @property
    def events(self) -> list[str]:
        """Each event without the outcome's name, as in "mild or lower"."""
        comparison = self.comparison
        if not comparison.ordered:
            return [self.labels.outcomes(comparison.first)[k] for k in comparison.response.shown]
        return self.labels.cuts_of(comparison.first, comparison.upper)

    @cached_property
    def covariates(self) -> list[str]:
        """The terms of the outcome's model that do not involve the exposure."""
        encoding = self.comparison.first.data.encoding
        if not isinstance(encoding, LinearEncoding):
            others = [name for name in encoding.variables if name != self.comparison.arms.exposure]
            return [self.labels.variable(name) for name in others]
        return self._terms(encoding.model_terms.location)

    @cached_property
    def confounders(self) -> list[str]:
        """The terms of the exposure's model, if it has one."""
        if self.plan is None or self.plan.randomized:
            return []
        if self.plan.propensity is None:
            return self.covariates
        return self._terms(self.comparison.first.data.linear.model_terms.auxiliary["propensity"])

    @property
    def adjusted(self) -> bool:
        return bool(self.covariates or self.confounders or self._products)

    @property
    def plan(self) -> Plan | None:
        return self.comparison.estimates[0].plan if self.comparison.estimates else None

    @property
    def randomized(self) -> bool:
        return self.plan is not None and self.plan.randomized

    @property
    def population(self) -> str:
        """Whose risks they are."""
        if self.plan is None or self.plan.population == "all":
            return self.comparison.population
        if self.plan.population == "exposed":
            return f"the exposed ({self.exposure} = {self.arms[1]})"
        which = "either" if len(self.arms) == 2 else "any"
        return f"the overlap population (those who could most easily have been in {which} arm)"

    def estimator(self, cite: bool) -> str:
        """A sentence on where the risks come from."""
        risks, model = f"{self.labels.measure('risk').capitalize()}s", self.comparison.model
        if model is not None:
            fitted = description.model_and_estimator(model.first, cite)
            sentence = f"{risks} are the mean predictions, over {self.population}, of {fitted}."
            if self.comparison.population != "everyone" and self.comparison.first.subset is None:
                sentence += " Counts are of all those fitted."
            return " ".join([sentence, *clusters.averaged_sentences(model.first, self.labels)])
        if not self.adjusted:
            return f"{risks} are the observed proportions."
        of_outcome = "a logistic model of the outcome"
        if self.comparison.has_several_cuts:
            of_outcome += " with an intercept for each arm and level"
        if not self.confounders:
            return f"{risks} are the mean predictions, over {self.population}, of {of_outcome}."
        assert self.plan is not None
        kind = "logistic" if len(self.arms) == 2 else "multinomial logistic"
        return (
            f"{risks} are doubly robust estimates for {self.population}: the mean predictions of "
            f"{of_outcome}, fitted with {_WEIGHTS[self.plan.population]} from a {kind} model of "
            f"{self.exposure}."
        )

    def adjustment(self) -> str:
        """Sentences on what is adjusted for, and what is not."""
        if not self.adjusted:
            return "Estimates are not adjusted for any " + (
                "covariate." if self.randomized else "confounder."
            )
        covariates = series([*self.covariates, *self._products]) or "no covariate"
        words = f"Estimates are adjusted for {covariates}."
        if self.plan is not None and self.plan.propensity is not None:
            words = (
                f"The outcome's model has {covariates}; that of {self.exposure} has "
                f"{series(self.confounders) or 'no covariate'}."
            )
        if self.randomized:
            return f"{words} Under randomisation they are consistent even if the model is wrong."
        return f"{words} Only measured confounders are adjusted for."

    def limits(self, alpha: float, cite: bool, measures: tuple[str, ...]) -> str:
        """The kinds of interval that the lines of some measures have."""
        frame = self.comparison.frame(alpha)
        kinds = frame.loc[frame["measure"].isin(measures), "method"].unique()
        source = " (the method of variance estimates recovery; Newcombe 1998, Donner and Zou 2012)"
        words = series([_LIMITS[k] + (source if cite and k == "mover" else "") for k in kinds])
        widened = any(record.support.inflation > 1 for record in self.comparison.records)
        if (model := self.comparison.model) is not None:
            words += clusters.t_clause(model.first)
        return f"{words}, widened for the number of slopes fitted" if widened else words

    def over_all_cuts(self, alpha: float, digits: int) -> list[str]:
        """A sentence for each arm on its common ratio and its win odds."""
        comparison = self.comparison
        if not comparison.has_several_cuts:
            return []
        common, odds = comparison.common(alpha), comparison.win_odds(alpha, "higher")
        odds = odds[odds["measure"] == "win odds"]
        sentences, numbers = [], ["estimate", "lower", "upper"]
        for k in range(len(self.arms) - 1):
            equal = common["p_equal"].iloc[k]
            test = (
                ""
                if np.isnan(equal)
                else f"; {p_clause(equal)} for the test that all the ratios are equal"
            )
            if equal < alpha:
                test += ", so it is only an average"
            sentences.append(
                f"Over all levels, {self.pair(k + 1)} has a common "
                f"{self.labels.measure('risk ratio')} of "
                f"{with_interval(common[numbers].iloc[k], digits)}{test}. "
                f"Its win odds for a higher level are "
                f"{with_interval(odds[numbers].iloc[k], digits)}."
            )
        return sentences

    def blanks(self, alpha: float) -> list[str]:
        """A sentence on why a ratio is not estimable, if one is not."""
        ratios = self.comparison.numbers(alpha)[1]
        neither = np.isnan(ratios[..., 0]) & (ratios[..., 1] == 0)
        return (
            ["A ratio is not estimable where neither arm has the event."] if neither.any() else []
        )

    def cautions(self) -> list[str]:
        """The problem of each caution, without its remedy."""
        model, cautions = self.comparison.model, self.comparison.cautions
        vocabulary = self.labels.vocabulary(model.first) if model and cautions else None
        return [caution.stated(vocabulary) for caution in cautions]

    @cached_property
    def _products(self) -> list[str]:
        """The interactions of the exposure with other variables."""
        encoding, exposure = self.comparison.first.data.encoding, self.comparison.arms.exposure
        if not isinstance(encoding, LinearEncoding):
            return []
        location = encoding.model_terms.location
        others = *location.terms_of_only(exposure), *terms_without(location, exposure)
        terms = [
            t for t in location.formula_terms if t not in others and term_name(t) in location.terms
        ]
        return [self.labels.term(term_name(term), term.factors) for term in terms]

    def _terms(self, columns: TermColumns) -> list[str]:
        terms = terms_without(columns, self.comparison.arms.exposure)
        return [self.labels.term(term_name(term), term.factors) for term in terms]
