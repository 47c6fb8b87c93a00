"""The part of an index that a caller may search. No other document affects the hits, counts or words given here."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache
from math import log

from modoai.search import analysis, copies, fields, letters
from modoai.search.copies import Copies, CopyRow
from modoai.search.engine import FACETS, Engine, Matches, Order, Totals
from modoai.search.languages import ENGLISH
from modoai.search.query import EVERYTHING, Boolean, Facet, Query, all_of, any_of

PUBLIC = Facet("audience", "public")
MAX_VOCABULARY = 500_000
MAX_FOLDED = 250_000
"""In a corpus of up to this many documents, the copies are found once. In a larger one, each query finds its own."""
MAX_FOLDED_PER_QUERY = 20_000
SMALL_LANGUAGE = 30
_MAX_CACHED = 50_000
_MAX_CACHED_QUERIES, _MAX_CACHED_IDS = 128, 500_000
_PAGES_PER_QUERY = 500


class Corpus:
    """The documents of an engine that match `within`.

    Statistics are cached, so make a new one when the index changes.
    """

    def __init__(self, engine: Engine, within: Query = EVERYTHING) -> None:
        self._engine = engine
        self._within = within
        self._vocabularies: dict[str, list[tuple[str, int]]] = {}
        self._folded_vocabularies: dict[str, list[tuple[str, str, int]]] = {}
        self._frequencies: dict[str, int] = {}
        self._facet_values: dict[int, list[tuple[str, str]]] = {}
        self._facet_counts = lru_cache(_MAX_CACHED_QUERIES)(engine.facet_counts)
        self.narrowed = lru_cache(maxsize=64)(self._narrowed)

    def _narrowed(self, query: Query) -> "Corpus":
        return Corpus(self._engine, all_of(self._within, query))

    def match(self, query: Query, limit: int, order: Order | None = None) -> Matches:
        return self._engine.match(all_of(query, self._within), limit, order)

    def count(self, query: Query) -> int:
        return self.match(query, 0).total

    def facet_counts(self, query: Query, facets: Sequence[str]) -> dict[str, dict[str, int]]:
        counted = self._facet_counts(all_of(query, self._within), tuple(facets))
        return {facet: dict(by_value) for facet, by_value in counted.items()}

    def frequencies(self, stems: Iterable[str]) -> dict[str, int]:
        """Returns the number of documents that have each term."""
        if len(self._frequencies) > _MAX_CACHED:
            self._frequencies = {}
        known, wanted = self._frequencies, list(stems)
        if missing := [stem for stem in wanted if stem not in known]:
            known |= self._engine.frequencies(missing, self._within)
        return {stem: known[stem] for stem in wanted}

    def frequency(self, term: str) -> int:
        return self.frequencies([term])[term]

    def idf(self, terms: Iterable[str]) -> dict[str, float]:
        """Returns the inverse document frequency of each term among the records of its language.

        It is 0 for an unknown term. A language with few records says little, so the main language is mixed in.
        """
        found = self.frequencies(terms)
        if len(self.languages) == 1:
            return self.plain_idf(found)
        main = max(self.languages, key=self.languages.__getitem__)
        idf = {}
        for term, count in found.items():
            documents = self.totals.documents if _is_name(term) else self.languages.get(analysis.language_of(term), 0)
            added = max(0, min(SMALL_LANGUAGE, self.languages[main]) - documents) if count else 0
            share = self.frequency(analysis.with_language(term, main)) / self.languages[main] if added else 0
            idf[term] = _idf(count + added * share, documents + added) if count else 0
        return idf

    def plain_idf(self, terms: Iterable[str]) -> dict[str, float]:
        """Like `idf`, but among all records, as an engine has it."""
        documents = self.totals.documents
        return {term: _idf(count, documents) if count else 0 for term, count in self.frequencies(terms).items()}

    @cached_property
    def languages(self) -> dict[str, int]:
        """The number of records that were analysed in each language.

        English is always there. It also has the records of no known language, and those that their source had stemmed.
        """
        counted = self.values["language"]
        if stemmed := tuple(Facet("stemmer", name) for name in self.values["stemmer"]):
            counted = self.facet_counts(Boolean(must_not=stemmed), ["language"])["language"]
        others = {code: count for code, count in counted.items() if code != ENGLISH}
        return {ENGLISH: self.totals.documents - sum(others.values()), **others}

    @cached_property
    def whole_index(self) -> "Corpus":
        """All documents of the engine. Use it only to undo the engine's own statistics in a score."""
        return Corpus(self._engine)

    def words_with_prefix(self, scope: str, prefix: str, limit: int) -> list[tuple[str, int]]:
        return self._engine.words_with_prefix(scope, prefix, limit, self._within)

    @property
    def is_large(self) -> bool:
        return self.totals.documents > MAX_FOLDED

    def numbers(self, query: Query, names: Sequence[str]) -> list[list[int]]:
        """Returns a column for each name, with the values of as many matches as are folded."""
        limit = MAX_FOLDED_PER_QUERY if self.is_large else MAX_FOLDED
        return self._engine.numbers(all_of(query, self._within), names, limit)

    @cached_property
    def ids(self) -> Callable[[Query], frozenset[int]]:
        """Gives the ids of a query's matches. The latest are cached, since each page of a search needs them again."""
        queries = min(_MAX_CACHED_QUERIES, _MAX_CACHED_IDS // max(1, min(self.totals.documents, MAX_FOLDED)))
        return lru_cache(queries)(lambda query: frozenset(self.numbers(query, ["id"])[0]))

    def copies_for(self, query: Query) -> Copies:
        """Returns groups of copies that cover the query's matches."""
        return self._find_copies(query, MAX_FOLDED_PER_QUERY) if self.is_large else self._copies

    @cached_property
    def _copies(self) -> Copies:
        return self._find_copies(EVERYTHING, MAX_FOLDED)

    def _find_copies(self, query: Query, limit: int) -> Copies:
        rows = self._copy_rows(query, limit)
        if self.is_large:  # The page of a source text is needed even if it does not match.
            marks = list({row.page for row in rows if row.page and row.preference & copies.IS_SOURCE_TEXT})
            for start in range(0, len(marks), _PAGES_PER_QUERY):
                rows += self._copy_rows(any_of(*map(fields.by_page, marks[start : start + _PAGES_PER_QUERY])), limit)
            rows = list(dict.fromkeys(rows))
        return Copies(rows, self._facet_values_of)

    def _copy_rows(self, query: Query, limit: int) -> list[CopyRow]:
        columns = self._engine.numbers(all_of(query, self._within), copies.FIELDS, limit)
        return list(map(CopyRow._make, zip(*columns, strict=True)))

    def _facet_values_of(self, row: CopyRow) -> list[tuple[str, str]]:
        if row.facets not in self._facet_values:
            counted = self.facet_counts(fields.by_id(row.id), FACETS)
            self._facet_values[row.facets] = [(facet, value) for facet in FACETS for value in counted[facet]]
        return self._facet_values[row.facets]

    @cached_property
    def totals(self) -> Totals:
        return self._engine.totals(self._within)

    @cached_property
    def values(self) -> dict[str, dict[str, int]]:
        """The values of the facets `source`, `type`, `label`, `stemmer` and `language`, with their counts."""
        return self.facet_counts(EVERYTHING, ("source", "type", "label", "stemmer", "language"))

    @cached_property
    def source_names(self) -> dict[str, str]:
        """The name of each source by its URL. A source without a name has its URL as its name."""
        examples = {url: self.match(Facet("source", url), 1).hits for url in self.values["source"]}
        return {url: (hits and hits[0].display["source_name"]) or url for url, hits in examples.items()}

    def vocabulary(self, scope: str) -> list[tuple[str, int]]:
        """Returns the words of a field, or of ANYWHERE, in alphabetical order, each with its number of documents."""
        if scope not in self._vocabularies:
            self._vocabularies[scope] = sorted(self._engine.words_with_prefix(scope, "", MAX_VOCABULARY, self._within))
        return self._vocabularies[scope]

    def folded_vocabulary(self, scope: str) -> list[tuple[str, str, int]]:
        """Returns the words of `vocabulary` that `letters.fold` changes, each after its folded form, sorted by that."""
        if scope not in self._folded_vocabularies:
            spaced = (each for each in self.vocabulary(scope) if not letters.is_unspaced(each[0]))
            folded = ((letters.fold(word), word, documents) for word, documents in spaced)
            self._folded_vocabularies[scope] = sorted(each for each in folded if each[0] != each[1])
        return self._folded_vocabularies[scope]

    def position_in_vocabulary(self, scope: str, word: str) -> int:
        return bisect_left(self.vocabulary(scope), (word, 0))


def _idf(count: float, documents: int) -> float:
    return log((max(documents, count) + 1) / (count + 0.5))


def _is_name(term: str) -> bool:
    return analysis.is_content_term(term) and analysis.is_name(term)
