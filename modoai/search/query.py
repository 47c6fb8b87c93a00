"""The nodes of a query tree, which every engine can run. Its words are terms, unless a node says otherwise."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

ANYWHERE = "any"
MAX_GAP = 20


@dataclass(frozen=True)
class Word:
    word: str
    weight: float = 1


@dataclass(frozen=True)
class Bonus:
    """Matches what `query` matches, and adds `weight` to the score.

    `ranking.rank` first multiplies the weight by the idf of `terms`. An engine ignores those.
    """

    query: "Query"
    weight: float
    terms: tuple[str, ...] = ()


# Only a Word and a Bonus add to the score. The kinds of query below only select documents.


@dataclass(frozen=True)
class Phrase:
    """Matches adjacent words in a field whose word order is known. An empty word matches a gap in the text."""

    field: str
    words: tuple[str, ...]

    @property
    def tokens(self) -> list[str]:
        return [f"{self.field}:{word}" for word in self.words]


@dataclass(frozen=True)
class Near:
    """Matches one phrase followed by another in the same field, with exactly `gap` words between them."""

    first: Phrase
    second: Phrase
    gap: int


@dataclass(frozen=True)
class Token:
    """Matches a word as it was written, without stemming. The scope is the name of a field, or ANYWHERE."""

    scope: str
    word: str


@dataclass(frozen=True)
class Mask:
    """A Token in which `*` stands for any characters, and `?` for one."""

    scope: str
    pattern: str

    @property
    def expression(self) -> str:
        """The pattern as a regular expression."""
        return f"{self.scope}:{escape(self.pattern).replace('?', '.').replace('*', '.*')}"


def escape(word: str) -> str:
    """Escapes the punctuation that a name can have, for the regular expressions of tantivy and of Lucene.

    Any other punctuation becomes `!`, which no token has.
    """
    return re.sub(r"[^\w?*\x80-\U0010ffff]", lambda match: f"[{match[0]}]" if match[0] in ".+#:-=" else "!", word)


@dataclass(frozen=True)
class Facet:
    name: str
    value: str


@dataclass(frozen=True)
class Range:
    """Matches a number from `least` to `most`, both included."""

    name: str
    least: int = 1
    most: int = 2**62


@dataclass(frozen=True)
class Boolean:
    """Combines queries. If `must` is empty, one of `should` has to match. If both are empty, everything matches."""

    must: tuple["Query", ...] = ()
    should: tuple["Query", ...] = ()
    must_not: tuple["Query", ...] = ()


Query = Word | Bonus | Phrase | Near | Token | Mask | Facet | Range | Boolean
EVERYTHING = Boolean()


def all_of(*queries: Query) -> Query:
    queries = tuple(query for query in queries if query != EVERYTHING)
    return queries[0] if len(queries) == 1 else Boolean(must=queries)


def any_of(*queries: Query) -> Query:
    if not queries:
        return NOTHING
    return queries[0] if len(queries) == 1 else Boolean(should=queries)


NOTHING = Facet("source", "")


def as_filter(query: Query) -> Query:
    """Returns a query that matches the same documents, and is quicker because it leaves out what only scores."""
    if not isinstance(query, Boolean):
        return query
    must, should = (tuple(map(as_filter, each)) for each in (query.must, () if query.must else query.should))
    return Boolean(must, should, query.must_not)


def with_weights(query: Query, weigh: Callable[[Word | Bonus], Query]) -> Query:
    """Returns the query with each clause that scores replaced."""
    if isinstance(query, Word | Bonus):
        return weigh(query)
    if not isinstance(query, Boolean):
        return query
    must, should = (tuple(with_weights(part, weigh) for part in each) for each in (query.must, query.should))
    return Boolean(must, should, query.must_not)


def bonuses(query: Query) -> Iterator[Bonus]:
    if isinstance(query, Bonus):
        yield query
    elif isinstance(query, Boolean):
        for part in query.must + query.should:
            yield from bonuses(part)


def weights(query: Query) -> dict[str, float]:
    """Returns the total weight of each Word in the query, except for those under `must_not`."""
    if isinstance(query, Word):
        return {query.word: query.weight}
    if not isinstance(query, Boolean):
        return {}
    total: dict[str, float] = {}
    for part in query.must + query.should:
        for word, weight in weights(part).items():
            total[word] = total.get(word, 0) + weight
    return total
