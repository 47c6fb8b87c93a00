"""The tree of a query, which every engine understands. Its words are the index's own: stems."""

from dataclasses import dataclass

from modoai.extractors import words
from modoai.failure import UsageError
from modoai.search import analysis

MAX_WORDS = 1000


@dataclass(frozen=True)
class Word:
    word: str
    weight: float = 1


@dataclass(frozen=True)
class Phrase:
    """Words next to each other in the title. The rest of a record is known only by its counts."""

    words: tuple[str, ...]


@dataclass(frozen=True)
class Facet:
    """Selects, and adds nothing to the score."""

    name: str
    value: str


@dataclass(frozen=True)
class Boolean:
    """With no `must`, one `should` has to match. With neither, everything does."""

    must: tuple["Query", ...] = ()
    should: tuple["Query", ...] = ()
    must_not: tuple["Query", ...] = ()


Query = Word | Phrase | Facet | Boolean
EVERYTHING = Boolean()


def from_plain_words(text: str) -> Query | None:
    """Best match: no word has to occur. None if the text has nothing to search for."""
    counts = analysis.stem_counts(words.count(text))
    if len(counts) > MAX_WORDS:
        raise UsageError(f"a query may have at most {MAX_WORDS} different words")
    return Boolean(should=tuple(Word(word, count) for word, count in counts.items())) if counts else None


def weights(query: Query) -> dict[str, float]:
    """The words that speak for a match."""
    match query:
        case Word(word, weight):
            return {word: weight}
        case Phrase(phrase):
            return dict.fromkeys(phrase, 1)
        case Facet():
            return {}
    total: dict[str, float] = {}
    for part in query.must + query.should:
        for word, weight in weights(part).items():
            total[word] = total.get(word, 0) + weight
    return total
