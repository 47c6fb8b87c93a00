"""The part of an index that a caller may search. No other document affects the hits, counts or words given here."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import cached_property

from modoai.search.engine import Engine, Matches, Order, Totals
from modoai.search.query import EVERYTHING, Facet, Query, all_of

PUBLIC = Facet("audience", "public")
MAX_VOCABULARY = 500_000


class Corpus:
    """The documents of an engine that match `within`.

    Statistics are cached, so make a new one when the index changes.
    """

    def __init__(self, engine: Engine, within: Query = EVERYTHING) -> None:
        self._engine = engine
        self._within = within
        self._vocabularies: dict[str, list[tuple[str, int]]] = {}

    def narrowed(self, query: Query) -> "Corpus":
        return Corpus(self._engine, all_of(self._within, query))

    def match(self, query: Query, limit: int, order: Order | None = None) -> Matches:
        return self._engine.match(all_of(query, self._within), limit, order)

    def count(self, query: Query) -> int:
        return self.match(query, 0).total

    def facet_counts(self, query: Query, facets: Sequence[str]) -> dict[str, dict[str, int]]:
        return self._engine.facet_counts(all_of(query, self._within), facets)

    def frequencies(self, stems: Iterable[str]) -> dict[str, int]:
        return self._engine.frequencies(stems, self._within)

    @cached_property
    def totals(self) -> Totals:
        return self._engine.totals(self._within)

    @cached_property
    def values(self) -> dict[str, dict[str, int]]:
        """The values of the facets `source`, `label` and `stemmer`, each with its number of documents."""
        return self.facet_counts(EVERYTHING, ("source", "label", "stemmer"))

    def vocabulary(self, scope: str) -> list[tuple[str, int]]:
        """Returns the words of a field, or of ANYWHERE, in alphabetical order, each with its number of documents."""
        if scope not in self._vocabularies:
            self._vocabularies[scope] = sorted(self._engine.words_with_prefix(scope, "", MAX_VOCABULARY, self._within))
        return self._vocabularies[scope]

    def position_in_vocabulary(self, scope: str, word: str) -> int:
        return bisect_left(self.vocabulary(scope), (word, 0))
