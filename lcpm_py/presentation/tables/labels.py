"""Variables, levels, terms and events in the reader's words."""

import ast
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np

from lcpm_py.cautions import MentionKind, Vocabulary
from lcpm_py.design.event_levels import EventLevels
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError, require_choice
from lcpm_py.formula.expressions import Factor, declared_variable
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.values import label
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import counted, series, spell

TIMES = " \N{MULTIPLICATION SIGN} "
_MOST_LEVELS = 8
_SPLINES = ("bs", "cr", "cs", "cc", "ns", "rcs")
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_FOR_PREVALENCE = {
    "risk": "prevalence",
    "risk ratio": "prevalence ratio",
    "risk difference": "prevalence difference",
    "odds ratio": "prevalence odds ratio",
}
_TRANSFORMS = {
    **dict.fromkeys(("C", "factor", "relevel", "center", "pd.cut", "pd.qcut"), "{}"),
    **dict.fromkeys(("scale", "standardize"), "{}, per SD"),
    "poly": "{} as a polynomial",
    **dict.fromkeys(_SPLINES, "{} as a spline"),
}


class HasData(Protocol):
    """A fit, or anything else that was estimated from a formula's rows."""

    @property
    def data(self) -> ModelData: ...


class HasEvent(HasData, Protocol):
    """A fit or an effect, whose ratios are about an event."""

    @property
    def event_levels(self) -> EventLevels: ...


@dataclass(frozen=True, eq=False)
class Labels:
    """The user's words for variables and levels, with the code's names where there are none."""

    names: Mapping[str, str]  # of variables, or of whole terms
    levels: Mapping[str, Mapping[Hashable, str]] = field(default_factory=dict)
    prevalence: bool = False  # whether the outcome is a state at one time, and not a new event
    units: tuple[str, ...] = ()  # plural nouns for the observations, and for their clusters

    @classmethod
    def of(
        cls,
        fits: Sequence[HasData],
        names: Any = None,
        levels: Any = None,
        prevalence: bool = False,
        units: Any = None,
    ) -> Self:
        """The labels stored in the data file, overridden by any that the user gives."""
        names, levels = ({} if given is None else given for given in (names, levels))
        if not isinstance(names, Mapping):
            raise InputError(f"{spell('labels')} must be a dict, such as {{'bmi': 'Body mass'}}.")
        if not (
            isinstance(levels, Mapping) and all(isinstance(v, Mapping) for v in levels.values())
        ):
            raise InputError(
                f"{spell('levels')} must be a dict of dicts, such as {{'sex': {{0: 'Male', 1: "
                "'Female'}}."
            )
        stored = {key: text for fit in fits[::-1] for key, text in fit.data.variable_labels.items()}
        merged = {key: str(text) for key, text in (stored | dict(names)).items() if text}
        require_choice("prevalence", prevalence, (False, True))
        return cls(merged, levels, prevalence, _checked_units(units))

    def over(self, stored: Mapping[str, str]) -> Self:
        """These labels, with those stored in a data file for the other variables."""
        return replace(self, names={**stored, **self.names})

    def measure(self, name: str) -> str:
        """The reader's word for a measure, such as "prevalence ratio" for "risk ratio"."""
        return _FOR_PREVALENCE.get(name, name) if self.prevalence else name

    def measure_of(self, fit: Fit) -> str:
        """The reader's word for what a fit's exponentiated slopes are, or else "coefficient"."""
        ratio = ratio_of(fit)
        return "coefficient" if ratio is None else self.measure(ratio.measure)

    def clusters(self, count: int, columns: Sequence[str] | None) -> str:
        """A number of clusters, as "111 patients", or "12 clusters defined by site"."""
        if len(self.units) > 1:
            return f"{count:,} {self.units[1]}"
        named = f" defined by {self.variables(columns)}" if columns else ""
        return counted(count, "cluster") + named

    def rows_and_clusters(self, data: ModelData) -> tuple[str, str]:
        """Plural nouns for clustered rows and their clusters, such as "visits" and "patients"."""
        sampling, groups = data.sampling, data.groups
        columns = sampling.unit_columns if sampling else groups and groups.columns
        named = f" ({self.variables(columns)})" if columns else ""
        rows = self.units[0] if self.units else "observations"
        return rows, self.units[1] if self.units[1:] else f"clusters{named}"

    def variables(self, names: Iterable[str]) -> str:
        """Several variables, as "age, sex and smoking"."""
        return series([self.variable(name) for name in names])

    def variable(self, name: str) -> str:
        return self.names.get(name, name)

    def level(self, variable: str | None, level: Any) -> str:
        """The words for a level, given as its value or as it stands in a parameter's name."""
        for key, text in self.levels.get(variable or "", {}).items():
            if key == level or (isinstance(level, str) and _plain(str(key)) == _plain(level)):
                return str(text)
        if isinstance(level, bool | np.bool_):
            return "yes" if level else "no"
        return label(level)

    def term(self, name: str, factors: Sequence[Factor], is_curve: bool = False) -> str:
        """The words for a term. A curve is given by its variable and its first term's factors."""
        if is_curve:
            return self.names.get(factors[0].expr) or self.variable(name)
        return self.names.get(name) or TIMES.join(map(self.factor, factors)) or name

    def term_list(self, terms: Iterable[Term]) -> list[str]:
        return [self.term(term_name(term), term.factors) for term in terms]

    def terms_in(self, columns: TermColumns) -> list[str]:
        """The words for each term that has a column."""
        return self.term_list(t for t in columns.formula_terms if term_name(t) in columns.terms)

    def factor(self, factor: Factor) -> str:
        if factor.is_lookup or factor.expr in self.names:
            return self.variable(factor.expr)
        node, form, columns = factor.tree(), "{}", dict(factor.placeholders)
        if isinstance(node, ast.Call) and node.args and ast.unparse(node.func) in _TRANSFORMS:
            form, node = _TRANSFORMS[ast.unparse(node.func)], node.args[0]

        def in_words(match: re.Match[str]) -> str:
            return self.variable(columns[match[0]]) if match[0] in columns else match[0]

        code = re.sub(r"\bnp\.", "", ast.unparse(node)).replace(" ** ", "^")
        return form.format(re.sub(r"\w+", in_words, code))

    def variable_of(self, factor: Factor) -> str:
        """The key of a factor in `levels`: x for C(x), and otherwise the factor as written."""
        return declared_variable(factor) or factor.expr

    def column(self, name: str, factors: Sequence[Factor]) -> str:
        """The levels in a column's name, such as "yes" and "college" in a[T.yes]:b[T.college]."""
        pattern = ":".join(rf"{re.escape(f.expr)}(?:\[(T\.)?(.*?)\])?" for f in factors)
        if (match := re.fullmatch(pattern, name, re.DOTALL)) is None:
            return name
        parts = []
        for factor, level in zip(factors, match.groups()[1::2], strict=True):
            if level is None:
                parts.append(self.factor(factor))
            elif factor.expr.partition("(")[0] in (*_SPLINES, "poly"):
                parts.append(f"term {level}")
            else:
                parts.append(self.level(self.variable_of(factor), _plain(level)))
        return TIMES.join(parts) if any(match.groups()) else ""

    def terms(self, fit: Fit) -> dict[str, str]:
        """Words for the name of each term."""
        terms = fit.data.encoding.model_terms.location.formula_terms
        return {term_name(term): self.term(term_name(term), term.factors) for term in terms}

    def columns(self, fit: HasData) -> dict[str, str]:
        """Words for the name of each column of the formula's terms."""
        model_terms, words = fit.data.encoding.model_terms, {}
        for columns in model_terms.all_terms:
            factors = {term_name(term): term.factors for term in columns.formula_terms}
            for name, term in zip(columns.names, columns.terms, strict=True):
                parts = (self.term(term, factors[term]), self.column(name, factors[term]))
                words[name] = ": ".join(filter(None, parts))
        return words

    def parameters(self, fit: Fit) -> dict[str, str]:
        """Words for the name of each slope and of each column."""
        words = self.columns(fit)
        for slope in fit.parameters.slopes:
            if slope.cut is not None:
                name = fit.parameters.names[slope.position]
                words[name] = f"{words[slope.column]} ({self.cuts(fit)[slope.cut]})"
        return words

    def vocabulary(self, fit: Fit) -> Vocabulary:
        """The label of everything that a caution about the fit may mention."""
        name, events, levels = self.response(fit), self.cuts(fit), self.response_levels(fit)
        words: dict[tuple[MentionKind, Hashable], str] = {
            ("parameter", key): f'"{text}"' for key, text in self.parameters(fit).items()
        }
        words |= {("variable", key): f'"{text}"' for key, text in self.names.items()}
        words |= {("event", cut): f'{name} "{event}"' for cut, event in enumerate(events)}
        if len(levels) == 2:
            words["event", 0] = self.event(fit)
        return words | {("split", None): f'{name} "{events[-1]}" against "{levels[-1]}"'}

    def response(self, fit: HasData) -> str:
        response = fit.data.response
        if response.name in self.names or response.count_columns is not None:
            return self.names.get(response.name, "the outcome")
        return re.sub(r"^I\(([^()]*)\)$", r"\1", response.name)

    def response_levels(self, fit: HasData) -> list[str]:
        """The levels of the response, in the model's order."""
        response = fit.data.response
        return [self.level(response.name, level) for level in response.levels.tolist()]

    def event(self, fit: HasEvent, simplify: bool = True) -> str:
        """The event of the ratios, such as "death = 1" or "activity at or below each level".

        `simplify` words a condition's event as "pain <= 0", and not as "pain > 0 = no".
        """
        name, levels, event_levels = self.response(fit), self.response_levels(fit), fit.event_levels
        if (response := fit.data.response).outcome is Outcome.NOMINAL:
            return f"each level of {name} against {levels[-1]}"
        if len(levels) == 2:
            event = levels[event_levels.always]
            if response.count_columns is not None:  # A column of counts names its own event.
                return f"{name} = {event}" if response.name in self.names else event
            if simplify and response.name.startswith("I(") and response.name not in self.names:
                condition = response.name[2:-1]
                if event in ("yes", "no"):
                    return condition if event == "yes" else _negated(condition)
            plain = event.lower() in ("1", "yes", "true")
            return name if plain and name != response.name else f"{name} = {event}"
        side = "above" if event_levels.end == "higher" else "below"
        return f"{name} {'' if event_levels.beyond else 'at or '}{side} each level"

    def level_order(self, fit: HasData) -> str | None:
        """The levels of an ordinal outcome, as "none < mild < severe"; None for any other."""
        response, names = fit.data.response, self.response_levels(fit)
        if response.outcome is not Outcome.ORDINAL or len(names) < 3:
            return None
        levels = [names[k] for k in response.ascending]
        shown = levels if len(levels) <= _MOST_LEVELS else [*levels[:2], "...", levels[-1]]
        return " < ".join(shown)

    def cuts(self, fit: HasEvent) -> list[str]:
        """The event of each cut, as "none or mild". "Lower" would not say if that is better."""
        levels, at = self.response_levels(fit), fit.event_levels.at
        if fit.data.response.outcome is not Outcome.ORDINAL:
            return levels[:-1]
        return [_range([levels[k] for k in at(cut)]) for cut in range(len(levels) - 1)]

    def direction(self, fit: HasEvent, ratio: str = "risk ratio") -> str | None:
        """A sentence on which end of an ordinal outcome a ratio above 1 points to."""
        if self.level_order(fit) is None:
            return None
        end = self.response_levels(fit)[fit.event_levels.always]
        return f'{self.measure(ratio).capitalize()}s above 1 mean a shift towards "{end}".'


NO_LABELS = Labels({})


def _checked_units(units: Any) -> tuple[str, ...]:
    words = () if units is None else (units,) if isinstance(units, str) else units
    if not (
        isinstance(words, list | tuple)
        and len(words) <= 2
        and all(isinstance(word, str) and word for word in words)
    ):
        fault = (
            "is not one or two plural nouns. Give one for the observations, and one for their "
            "clusters if they have any, such as 'visits' and 'patients'."
        )
        raise InputError.about("units", units, fault)
    return tuple(words)


def _negated(condition: str) -> str:
    """The opposite of a condition, as "pain <= 0" for "pain > 0"."""
    match = re.fullmatch(r"(\w+) *([<>]=?|[=!]=) *(-?[\w.]+|'[^']*')", condition)
    return f"{match[1]} {_OPPOSITES[match[2]]} {match[3]}" if match else f"not ({condition})"


def _range(levels: Sequence[str]) -> str:
    """Neighbouring levels, as "none", "none or mild" or "none to moderate"."""
    if len(levels) < 3:
        return " or ".join(levels)
    return f"{levels[0]} {'through' if ' to ' in levels[0] + levels[-1] else 'to'} {levels[-1]}"


def _plain(level: str) -> str:
    """A level without the ".0" that a whole number has in a column of floats."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", level)
