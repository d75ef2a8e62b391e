"""How an exposure's effect was estimated, in words for summaries, footnotes and methods alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.arrays import Ints
from lcpm_py.cautions import Caution
from lcpm_py.design.row_record import RowStatus
from lcpm_py.effects.arms import ObservedArms, clusters_by_arm
from lcpm_py.effects.balance import terms_without
from lcpm_py.effects.doubly_robust.flexible import AddedColumn
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.study import propensity_terms
from lcpm_py.effects.limits import NO_PVALUE, combines_profiles
from lcpm_py.effects.measures import Winner
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import term_name
from lcpm_py.frames.values import label
from lcpm_py.inference.estimates import Intervals
from lcpm_py.messages import counted, rounded, series
from lcpm_py.presentation.description import cited, model_and_estimator, variance_sentence
from lcpm_py.presentation.tables import methods
from lcpm_py.presentation.tables.formats import p_clause, with_interval
from lcpm_py.presentation.tables.labels import TIMES, Labels

_WEIGHTING = {
    "all": ("inverse-probability weighting", None),
    "exposed": ("weighting by the odds of exposure", None),
    "overlap": ("overlap weighting", "Li et al. 2018"),
}
_LIMITS = {
    "wilson": "Wilson's limits",
    "mover": "Wilson's limits combined by MOVER",
    "wald": "Wald limits",
    "profile": "profile-likelihood limits",
    "profile mover": "the risks' profile-likelihood limits combined by MOVER",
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
        """The arms, named so that they can stand alone: "placebo", or "dose = 2" for a number."""
        if any(character.isalpha() for arm in self.arms for character in arm):
            return self.arms
        return [f"{self.exposure} = {arm}" for arm in self.arms]

    def pair(self, arm: int) -> str:
        """One comparison, as in "new against usual"."""
        return f"{self.named_arms[arm]} against {self.arms[0]}"

    def by_arm(self, texts: Iterable[str]) -> str:
        """A text for each arm, as in "12 (new) and 15 (usual)"."""
        return series([f"{text} ({arm})" for text, arm in zip(texts, self.named_arms, strict=True)])

    @property
    def effective_sizes(self) -> str:
        """Each arm's effective sample size after weighting, out of its actual size."""
        sizes = self.comparison.sizes.map(rounded).to_numpy()
        return self.by_arm(f"{effective:,.0f} of {n:,.0f}" for n, effective in sizes)

    @property
    def contrast(self) -> str:
        """What is compared, as in "smoking (current and former against never)"."""
        return f"{self.exposure} ({series(self.arms[1:])} against {self.arms[0]})"

    @property
    def outcome(self) -> str:
        """The event of a binary outcome, or else the outcome's name."""
        comparison = self.comparison
        if len(comparison.events) == 1:
            return self.labels.event(comparison)
        return self.labels.response(comparison)

    @property
    def events(self) -> list[str]:
        """Each event without the outcome's name, as in "none or mild"."""
        comparison = self.comparison
        if not comparison.ordered:
            return [self.labels.response_levels(comparison)[k] for k in comparison.response.shown]
        return self.labels.cuts(comparison)

    @cached_property
    def covariates(self) -> list[str]:
        """The terms of the outcome's model that do not involve the exposure."""
        encoding = self.comparison.data.encoding
        if not encoding.is_linear:
            others = [name for name in encoding.variables if name != self.comparison.arms.exposure]
            return [self.labels.variable(name) for name in others]
        return self._other_terms(encoding.model_terms.location)

    @cached_property
    def confounders(self) -> list[str]:
        """The terms of the exposure's model, if it has one."""
        if self.plan is None or self.plan.randomized:
            return []
        return self._other_terms(propensity_terms(self.comparison.first))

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
        """The population that the risks are averaged over."""
        plan, whom = self.plan, self.comparison.population
        if plan is not None and plan.population == "exposed":
            whom = f"the exposed ({self.exposure} = {self.arms[1]})"
        if plan is not None and plan.population == "overlap":
            which = "either" if len(self.arms) == 2 else "any"
            whom = f"the overlap population (those who could most easily have been in {which} arm)"
        rows = self.comparison.data.rows
        if not rows.counts.missing:
            return "everyone selected" if whom == "everyone" and self.is_restricted else whom
        kept = "complete data"
        if self.weights_dropouts:
            only_covariates = rows.count(RowStatus.NO_COVARIATE) == rows.counts.missing
            kept = "the covariates" if only_covariates else "complete data apart from the outcome"
        return f"those with {kept}" if whom == "everyone" else f"{whom}, among those with {kept}"

    @property
    def is_restricted(self) -> bool:
        """Whether the user's restriction excluded any rows."""
        return self.comparison.data.rows.count(RowStatus.EXCLUDED) > 0

    @property
    def weights_dropouts(self) -> bool:
        """Whether missing outcomes are allowed for by inverse-probability weighting."""
        return self.comparison.data.rows.count(RowStatus.WEIGHTED_FOR) > 0

    @property
    def crude_ratios(self) -> str:
        kind = "weighted" if self.comparison.data.has_sampling_weights else "observed"
        return f"Crude ratios compare the {kind} proportions in the same people."

    @property
    def without_arm(self) -> list[str]:
        """A sentence on the rows whose exposure is missing, if there are any."""
        if not (rows := int(self.comparison.first.enrolled.without_arm.sum())):
            return []
        left_out = counted(rows, "row")
        return [f"Not counted: {left_out} of the data with no usable value of {self.exposure}."]

    @property
    def clusters_in_arms(self) -> list[str]:
        """A sentence on what the counts are of, if the rows are clustered."""
        first = self.comparison.first
        if (sizes := clusters_analysed(first)) is None:
            return []
        rows, units = self.labels.rows_and_clusters(first.data)
        by_arm = self.by_arm(f"{n:,}" for n in sizes[:-1])
        return [f"Counts are of {rows}, from {sizes[-1]:,} {units}: {by_arm}."]

    @property
    def has_df_of_weights(self) -> bool:
        """Whether the limits use a t distribution that allows for a flexible model's weights."""
        weights = self.comparison.weights[0]
        return weights.added_balance is not None and not weights.observed.cov_spec.correction

    def sentences(self, alpha: float, cite: bool) -> list[str]:
        """How the estimates and their intervals were made, a sentence at a time."""
        return [sentence for paragraph in self.paragraphs(alpha, cite) for sentence in paragraph]

    def paragraphs(self, alpha: float, cite: bool) -> list[list[str]]:
        """The sentences on the estimator, those on missing values, and those on the intervals."""
        first, m = self.comparison.first, self.comparison.imputations
        rules = cited("Rubin's rules", "Rubin 1987", cite)
        pooling = [f"Estimates from {m} imputed data sets were pooled by {rules}."] if m else []
        variance = variance_sentence(first.data, first.cov_spec, self.labels)
        limits = f"Intervals are {self.limits(alpha, cite)}."
        return [
            [*self._estimator(cite), *self._adjustment(cite)],
            [*self._missing_values(cite), *pooling],
            [variance, limits] if variance else [limits],
        ]

    @property
    def method(self) -> str:
        """Where the risks come from, what they are adjusted for, and what they assume."""
        parts = self._estimator, self._adjustment, self._missing_values
        return " ".join(sentence for part in parts for sentence in part(cite=False))

    def _estimator(self, cite: bool) -> list[str]:
        risks, model = f"{self.labels.measure('risk').capitalize()}s", self.comparison.model
        standardisation = cited("marginal standardisation", "Muller and MacLehose 2014", cite)
        standardised = f"{risks} are from {standardisation}, over {self.population}, of"
        if model is not None:
            sentences = [f"{standardised} {model_and_estimator(model.first, cite)}."]
            if self.comparison.population != "everyone" and self.comparison.first.subset is None:
                sentences.append("Counts are of all those fitted.")
            sentences += methods.form_sentences(model.first, self.labels)
            return [*sentences, *methods.cluster_sentences(model.first, self.labels, marginal=True)]
        if not self.adjusted:
            weighted = self.weights_dropouts or self.comparison.data.has_sampling_weights
            kind = "weighted" if weighted else "observed"
            return [f"{risks} are the {kind} proportions."]
        outcome_model = "a logistic model of the outcome"
        if self.comparison.has_several_cuts:
            outcome_model = "a cumulative logistic model with an intercept for each arm and level"
        if not self.confounders:
            return [f"{standardised} {outcome_model}, in which the arms have equal total weight."]
        assert self.plan is not None
        kind = "logistic" if len(self.arms) == 2 else "multinomial logistic"
        weighting = cited(*_WEIGHTING[self.plan.population], cite)
        return [
            f"{standardised} {outcome_model}.",
            f"The outcome regression was fitted with {weighting} by a {kind} propensity model of "
            f"{self.exposure}, which makes the estimates "
            f"{cited('doubly robust', 'Gabriel et al. 2024', cite)}.",
        ]

    def _adjustment(self, cite: bool) -> list[str]:
        if not self.adjusted:
            noun = "covariate" if self.randomized else "confounder"
            return [f"Estimates are not adjusted for any {noun}."]
        covariates = series([*self.covariates, *self._products]) or "no covariate"
        sentences = [f"Estimates are adjusted for {covariates}."]
        if self.plan is not None and not self.randomized and self.confounders != self.covariates:
            sentences = [
                f"The outcome's model has {covariates}; that of {self.exposure} has "
                f"{series(self.confounders) or 'no covariate'}."
            ]
        if self._added:
            kinds = (
                "restricted cubic splines" if c.curve else "pairwise products" for c in self._added
            )
            added = series(list(dict.fromkeys(kinds))).capitalize()
            sentences.append(f"{added} of the covariates were added, with a ridge penalty.")
        if not self.randomized:
            return [*sentences, "Only measured confounders are adjusted for."]
        # Dropout, or a choice of rows such as those who adhered, can undo the randomisation.
        counts = self.comparison.data.counts
        if counts.missing or counts.outside or self.weights_dropouts or self.is_restricted:
            return sentences
        consistent = "Under randomisation the estimates are consistent even if the model is wrong"
        return [*sentences, f"{cited(consistent, 'Moore and van der Laan 2009', cite)}."]

    def _missing_values(self, cite: bool) -> list[str]:
        first, sentences = self.comparison.first, []
        if self.weights_dropouts:
            terms = first.data.linear.model_terms.auxiliary.get("dropout")
            predictors = [self.exposure, *self.covariates, *self._products]
            if terms is not None:
                predictors = self.labels.terms_in(terms)
            lack = "who lack only an outcome" if first.data.counts.missing else "without an outcome"
            weighting = cited("inverse-probability weighting", "Seaman and White 2013", cite)
            sentences.append(
                f"Those {lack} stay in the population through {weighting}, by a logistic model "
                f"of having an outcome with {series(predictors) or 'no covariate'}; this assumes "
                "that outcomes are missing at random, given those."
            )
        elif first.data.rows.lacks_outcome.any():
            sentences.append(
                "Those without an outcome are left out (a complete-case analysis), which assumes "
                "that they are like the others."
            )
        if first.missing_covariates:
            names = self.labels.variables(first.missing_covariates)
            indicator = cited("missing-indicator method", "White and Thompson 2005", cite)
            sentences.append(f"Missing values of {names} were handled by the {indicator}.")
        return sentences

    def limits(self, alpha: float, cite: bool) -> str:
        """The kinds of interval that the ratios and differences have."""
        frame = self.comparison.frame(alpha)
        of_lines = frame["method"].mask(combines_profiles(frame), "profile mover")
        kinds = of_lines[frame["measure"] != "risk"].unique()
        source = " (the method of variance estimates recovery; Newcombe 1998, Donner and Zou 2012)"
        words = series([_LIMITS[k] + (source if cite and "mover" in k else "") for k in kinds])
        widened = any(record.support.inflation > 1 for record in self.comparison.records)
        if (model := self.comparison.model) is not None and model.first.conditional_on is not None:
            words += f", on the t distribution with {methods.BETWEEN_WITHIN}"
        if self.has_df_of_weights:
            words += ", on a t distribution that allows for uneven weights"
        return f"{words}, widened for the number of slopes fitted" if widened else words

    def over_all_cuts(
        self, alpha: float, digits: int, wins: Winner, in_table: bool = False
    ) -> Iterator[str]:
        """Sentences on each arm's common ratio and win odds, if the outcome has several cuts.

        They give the numbers, or only their meaning if those are `in_table`.
        """
        comparison = self.comparison
        if not comparison.has_several_cuts:
            return
        common, ratio = comparison.common(alpha), self.labels.measure("risk ratio")
        best = comparison.response.ascending[-1 if wins == "higher" else 0]
        level = f'a level nearer to "{self.labels.response_levels(comparison)[best]}"'
        if in_table:
            yield "The common ratio is that of the arms' mean risks over the rows above it."
            yield (
                f"Win odds are the odds that a person has {level} than one in the reference arm, "
                "with ties counted as half."
            )
        else:
            ratios, odds = Intervals.of(common), win_odds(comparison, alpha, wins)
            for k in range(len(self.arms) - 1):
                yield (
                    f"Over all levels, {self.pair(k + 1)} has a common {ratio} of "
                    f"{with_interval(ratios[k], digits)}. Its win odds for {level} are "
                    f"{with_interval(odds[k], digits)}."
                )
        for arm, pvalue in enumerate(common["p_equal"], 1):
            if not np.isnan(pvalue):
                which = f" for {self.pair(arm)}" if len(self.arms) > 2 else ""
                average = ", so the common ratio is only an average" if pvalue < alpha else ""
                test = f"The test that the ratios at all cuts are equal{which}"
                yield f"{test} has {p_clause(pvalue)}{average}."

    def why_not_estimable(self, alpha: float) -> list[str]:
        """Sentences on why a ratio is not estimable or has no p-value, where that is so."""
        ratios = self.comparison.intervals(alpha).ratios
        neither = np.isnan(ratios.estimate) & (ratios.lower == 0)
        sentence = "A ratio is not estimable where neither arm has the event."
        frame = self.comparison.frame(alpha)
        untested = combines_profiles(frame) & (frame["measure"] == "risk ratio")
        return [*([sentence] if neither.any() else []), *([NO_PVALUE] if untested.any() else [])]

    def cautions(self) -> list[str]:
        """The problem of each caution, without its remedy."""
        return self.stated(self.comparison.cautions)

    def stated(self, cautions: Sequence[Caution]) -> list[str]:
        """The problems of any cautions about this effect, in the reader's words."""
        if not cautions:
            return []
        if (model := self.comparison.model) is not None:
            return methods.stated(cautions, model, self.labels)
        named = ("variable", self.labels.names), ("parameter", self.columns)
        words: Any = {(kind, k): f'"{text}"' for kind, texts in named for k, text in texts.items()}
        words |= {("arm", k): f"{self.exposure} = {arm}" for k, arm in enumerate(self.arms)}
        return [caution.stated(words) for caution in cautions]

    @cached_property
    def columns(self) -> dict[str, str]:
        """The reader's words for each covariate in the table of balance."""
        first, labels, words = self.comparison.first, self.labels, {}
        if not first.data.encoding.is_linear:
            return {}
        for terms in first.data.encoding.model_terms.all_terms:
            for factor in terms.codings:
                for level in terms.levels(factor) or ():
                    shown = labels.level(labels.variable_of(factor), level)
                    words[f"{factor.expr}[{label(level)}]"] = f"{labels.factor(factor)}: {shown}"
        for name in first.missing_covariates:
            words[f"{name} missing"] = f"{labels.variable(name)}: missing"
        words = dict(labels.names) | words | labels.columns(first)
        for column in self._added:
            product = TIMES.join(words.get(name, name) for name in column.covariates)
            words[column.name] = f"{product}, curve {column.curve}" if column.curve else product
        names = self.comparison.balance.index.get_level_values("covariate")
        return {name: words.get(name, name) for name in names}

    @property
    def _added(self) -> list[AddedColumn]:
        """The columns that a flexible model added, in any imputation."""
        return [column for estimate in self.comparison.estimates for column in estimate.added]

    @cached_property
    def _products(self) -> list[str]:
        """The interactions of the exposure with other variables."""
        encoding, exposure = self.comparison.data.encoding, self.comparison.arms.exposure
        location = encoding.model_terms.location
        others = *location.terms_of_only(exposure), *terms_without(location, exposure)
        terms = (term for term in location.formula_terms if term_name(term) in location.terms)
        return self.labels.term_list(term for term in terms if term not in others)

    def _other_terms(self, columns: TermColumns) -> list[str]:
        return self.labels.term_list(terms_without(columns, self.comparison.arms.exposure))


def clusters_analysed(observed: ObservedArms) -> Ints | None:
    """The number of clusters analysed in each arm and then in all; None without clusters."""
    if (cluster := observed.data.clusters) is None:
        return None
    arm = np.where(observed.group < len(observed.arms), observed.group, -1)
    return clusters_by_arm(cluster, arm, len(observed.arms))


def win_odds(comparison: ArmComparison, alpha: float, wins: Winner) -> Intervals:
    """The win odds of each arm against the reference."""
    return Intervals.of(comparison.win_odds(alpha, wins).query("measure == 'win odds'"))
