"""From a person's words to queries."""

from collections import Counter
from collections.abc import Sequence

from modoai.extractors import words
from modoai.extractors.analysis import stem
from modoai.failure import UsageError
from modoai.search import analysis
from modoai.search.engine import FIELDS, Engine
from modoai.search.query import EVERYTHING, Boolean, Facet, Phrase, Query, Word, all_of, any_of

MAX_WORDS = 1000


class Wording:
    """Some sources send their words stemmed. For their records, a query's words are stemmed the same way first.

    Each method returns None for a text with nothing to search for.
    """

    def __init__(self, engine: Engine) -> None:
        self._stemmers = list(engine.facet_counts(EVERYTHING, "stemmer"))

    def best_match(self, text: str) -> Query | None:
        counts = Counter(word for word in words.split(text) if analysis.stems([word]))
        if len(counts) > MAX_WORDS:
            raise UsageError(f"a query may have at most {MAX_WORDS} different words")
        options = [
            self._where_stemmed(stemmer, Word(spelt[0], count))
            for word, count in counts.items()
            for stemmer, spelt in self._spellings([word])
        ]
        return Boolean(should=tuple(options)) if options else None

    def phrase(self, text: str, field: str | None = None) -> Query | None:
        """In that field, or in any. A single word needs no known order."""
        options = []
        for stemmer, spelt in self._spellings(words.split(text)):
            fields = [field] if field else FIELDS if len(spelt) > 1 else []
            in_order = [any_of(*(Phrase(name, tuple(spelt)) for name in fields))] if fields else []
            scored = tuple(map(Word, spelt))
            found = Boolean(tuple(in_order), scored) if in_order else scored[0]
            options.append(self._where_stemmed(stemmer, found))
        return any_of(*options) if options else None

    def _spellings(self, typed: Sequence[str]) -> list[tuple[str | None, list[str]]]:
        if not (usual := analysis.stems(typed)):
            return []
        others = ((stemmer, analysis.stems(stem(typed, stemmer))) for stemmer in self._stemmers)
        return [(None, usual), *((stemmer, spelt) for stemmer, spelt in others if spelt and spelt != usual)]

    def _where_stemmed(self, stemmer: str | None, query: Query) -> Query:
        return all_of(query, Facet("stemmer", stemmer)) if stemmer else query
