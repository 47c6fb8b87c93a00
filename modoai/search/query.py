"""The tree of a query, which every engine understands. Its words are the index's own: stems."""

from dataclasses import dataclass

ANYWHERE = "any"
MAX_GAP = 20


@dataclass(frozen=True)
class Word:
    word: str
    weight: float = 1


# All the kinds of query below select, and add nothing to the score.


@dataclass(frozen=True)
class Phrase:
    """Words next to each other in one field whose order is known. An empty one stands for any stop word."""

    field: str
    words: tuple[str, ...]

    @property
    def tokens(self) -> list[str]:
        return [f"{self.field}:{word}" for word in self.words]


@dataclass(frozen=True)
class Near:
    """One phrase after another of the same field, with exactly `gap` words between them."""

    first: Phrase
    second: Phrase
    gap: int


@dataclass(frozen=True)
class Token:
    """A word as it was written, and not its stem. Its scope is a field, or ANYWHERE."""

    scope: str
    word: str


@dataclass(frozen=True)
class Mask:
    """A Token in which `*` stands for any characters, and `?` for one."""

    scope: str
    pattern: str

    @property
    def expression(self) -> str:
        """Words hold only letters, digits and marks, so every engine reads this alike."""
        return f"{self.scope}:{self.pattern.replace('?', '.').replace('*', '.*')}"


@dataclass(frozen=True)
class Facet:
    name: str
    value: str


@dataclass(frozen=True)
class Range:
    """Both ends count."""

    name: str
    least: int = 1
    most: int = 2**62


@dataclass(frozen=True)
class Boolean:
    """With no `must`, one `should` has to match. With neither, everything does."""

    must: tuple["Query", ...] = ()
    should: tuple["Query", ...] = ()
    must_not: tuple["Query", ...] = ()


Query = Word | Phrase | Near | Token | Mask | Facet | Range | Boolean
EVERYTHING = Boolean()


def all_of(*queries: Query) -> Query:
    queries = tuple(query for query in queries if query != EVERYTHING)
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
