"""What a reader of a result must be told, as records that each output words in its own way.

Code that computes returns its cautions. Only the public calls in `api` give them as warnings.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal, NamedTuple, TypeAlias, TypeVar

from lcpm_py.messages import show

Value = TypeVar("Value")
MentionKind: TypeAlias = Literal["parameter", "variable", "arm", "event", "split", "code"]
# The reader's own words for what a caution mentions, by its kind and key.
Vocabulary: TypeAlias = Mapping[tuple[MentionKind, Hashable], str]


class Mention(NamedTuple):
    """A part of the model that a sentence names, and that a table may have a label for."""

    kind: MentionKind
    key: Hashable  # the name of a parameter or variable, or the number of a cut or an arm
    plain: str  # what stands in the sentence where there is no label


Phrase: TypeAlias = str | Mention | tuple["Phrase", ...]


@dataclass(frozen=True)
class Caution:
    """One reason to doubt a result.

    Attributes
    ----------
    subject : str
        What is in doubt, in a few words such as "log link" or "standard errors".
    problem : phrase
        What is wrong, in whole sentences that a reader of the paper can follow. It names no option.
    remedy : phrase
        What the analyst can do, in whole sentences. Footnotes and methods text leave it out.
    """

    subject: str
    problem: Phrase
    remedy: Phrase = ""

    def __str__(self) -> str:
        """The problem and then its remedy, as a warning gives them."""
        return " ".join(filter(None, (self.stated(), self.advice())))

    def about(self, opening: Phrase) -> "Caution":
        """The same caution after some opening words, which say what model it is about."""
        subject = f"{worded(opening)} {self.subject}"
        return Caution(subject, (opening, " ", self.problem), self.remedy)

    def stated(self, vocabulary: Vocabulary | None = None) -> str:
        """The problem alone, as a footnote gives it."""
        return worded(self.problem, vocabulary)

    def advice(self, vocabulary: Vocabulary | None = None) -> str:
        """The remedy alone."""
        return worded(self.remedy, vocabulary)


class Cautioned(NamedTuple, Generic[Value]):
    """A result together with the cautions that computing it gave rise to."""

    value: Value
    cautions: tuple[Caution, ...] = ()


def worded(phrase: Phrase, vocabulary: Vocabulary | None = None) -> str:
    """The phrase as text, with the reader's words wherever `vocabulary` has them."""
    if isinstance(phrase, Mention):
        return (vocabulary or {}).get((phrase.kind, phrase.key), phrase.plain)
    if isinstance(phrase, str):
        return phrase
    return "".join(worded(part, vocabulary) for part in phrase)


def parameter(name: str) -> Mention:
    return Mention("parameter", name, show(name))


def variable(name: str) -> Mention:
    return Mention("variable", name, show(name))


def code(text: str) -> Mention:
    """A call or command that the reader may copy."""
    return Mention("code", text, text)


def code_in(phrase: Phrase) -> list[str]:
    if isinstance(phrase, Mention):
        return [phrase.plain] if phrase.kind == "code" else []
    return [] if isinstance(phrase, str) else [text for part in phrase for text in code_in(part)]


def joined(
    items: Iterable[Any], most: int = 10, phrase_of: Callable[..., Phrase] = tuple
) -> Phrase:
    """A comma-separated list of the phrase of each item, cut short after `most` of them."""
    items = list(items)
    shown = tuple((", " if k else "", phrase_of(item)) for k, item in enumerate(items[:most]))
    return shown if len(items) <= most else (shown, f" and {len(items) - most:,} more")


def across_imputations(cautions: Sequence[Sequence[Caution]]) -> tuple[Caution, ...]:
    """The cautions of all the imputations, each subject once, with how many have it."""
    by_subject: dict[tuple[str, int], list[Caution]] = {}
    for of_imputation in cautions:
        for k, caution in enumerate(of_imputation):
            earlier = sum(other.subject == caution.subject for other in of_imputation[:k])
            by_subject.setdefault((caution.subject, earlier), []).append(caution)
    merged = []
    for first, *others in by_subject.values():
        alike = all(other.problem == first.problem for other in others)
        where = (
            f" That is so in {1 + len(others)} of the {len(cautions)} imputations"
            f"{'' if alike else '; the details are those of the first of them'}."
        )
        everywhere = alike and 1 + len(others) == len(cautions)
        merged.append(first if everywhere else replace(first, problem=(first.problem, where)))
    return tuple(merged)
