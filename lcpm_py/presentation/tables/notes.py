"""Footnotes and methods for several results, in which what they share is said once."""

from collections.abc import Iterator, Mapping, Sequence

from lcpm_py.messages import series
from lcpm_py.presentation.tables.layout import CAUTION
from lcpm_py.version import __version__

SOFTWARE = f"The analysis used lcpm_py {__version__}."
Sentences = Mapping[str, Sequence[str]]  # by the name of the result that they are about


def footnote(glossary: str, notes: Sentences, cautions: Sentences) -> list[str]:
    """The paragraphs under a table. Each names the results that it is about, unless it is all."""
    doubts = [
        f"{CAUTION} on {names}: {text}" if names else f"{CAUTION}: {text}"
        for names, text in _grouped(cautions)
    ]
    with_glossary = {name: [glossary, *sentences] for name, sentences in notes.items()}
    return [*named_paragraphs(with_glossary), *doubts]


def named_paragraphs(parts: Sentences) -> list[str]:
    """A paragraph of what all the results share, and one for each group that shares more."""
    return [f"{names}: {text}" if names else text for names, text in _grouped(parts)]


def _grouped(parts: Sentences) -> Iterator[tuple[str, str]]:
    """The sentences that the same results share, with their names. Those of all have no names."""
    groups: dict[str, list[str]] = {"": []}
    for sentence, names in _owners(parts).items():
        groups.setdefault(names, []).append(sentence)
    return ((names, " ".join(sentences)) for names, sentences in groups.items() if sentences)


def named_sentences(parts: Sentences) -> list[str]:
    """Each distinct sentence, prefixed by the results it applies to unless it applies to all."""
    return [f"{names}: {text}" if names else text for text, names in _owners(parts).items()]


def paragraph_of(parts: Sentences) -> str:
    """Running text, in which a sentence that holds for only some results starts by naming them."""
    return " ".join(
        f"For {names}, {sentence[0].lower()}{sentence[1:]}" if names else sentence
        for sentence, names in _owners(parts).items()
    )


def paragraphs_of(parts: Mapping[str, Sequence[Sequence[str]]]) -> list[str]:
    """`paragraph_of` for each topic in turn. Every result has its sentences on the same topics."""
    topics = (dict(zip(parts, each, strict=True)) for each in zip(*parts.values(), strict=True))
    return list(filter(None, map(paragraph_of, topics)))


def _owners(parts: Sentences) -> dict[str, str]:
    """Map each sentence to the names of the results that have it, keeping each result's order."""
    order: list[str] = []
    for sentences in parts.values():
        for k, sentence in enumerate(sentences):
            if sentence not in order:
                later = [order.index(other) for other in sentences[k:] if other in order]
                order.insert(min(later, default=len(order)), sentence)
    owners = {
        sentence: [n for n, sentences in parts.items() if sentence in sentences]
        for sentence in order
    }
    return {s: "" if len(names) == len(parts) else series(names) for s, names in owners.items()}
