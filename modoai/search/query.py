"""The tree of a query, which every engine understands. Its words are the index's own: stems."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Word:
    word: str
    weight: float = 1


@dataclass(frozen=True)
class Phrase:
    """Words next to each other in one field whose order is known. It selects, and adds nothing to the score."""

    field: str
    words: tuple[str, ...]

    @property
    def tokens(self) -> list[str]:
        return [f"{self.field}:{word}" for word in self.words]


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


def all_of(*queries: Query) -> Query:
    return queries[0] if len(queries) == 1 else Boolean(must=queries)


def any_of(*queries: Query) -> Query:
    return queries[0] if len(queries) == 1 else Boolean(should=queries) if queries else NOTHING


NOTHING = Facet("source", "")


def weights(query: Query) -> dict[str, float]:
    """The words that speak for a match."""
    if isinstance(query, Word):
        return {query.word: query.weight}
    total: dict[str, float] = {}
    for part in query.must + query.should if isinstance(query, Boolean) else ():
        for word, weight in weights(part).items():
            total[word] = total.get(word, 0) + weight
    return total
