"""Builds queries from the words that a user typed."""

from collections import Counter
from collections.abc import Sequence

from modoai.exceptions import UsageError
from modoai.extractors import words
from modoai.extractors.analysis import stem
from modoai.search import analysis
from modoai.search.corpus import Corpus
from modoai.search.fields import PROSE
from modoai.search.query import Boolean, Facet, Near, Phrase, Query, Word, all_of, any_of

MAX_WORDS = 1000


class QueryBuilder:
    """Builds queries for one corpus. Each method returns None if the text has no word to search for.

    Some sources send their words already stemmed. To match their records, a query's words first go through the same
    stemmer.
    """

    def __init__(self, corpus: Corpus) -> None:
        self._stemmers = list(corpus.values["stemmer"])

    def best_match(self, text: str) -> Query | None:
        """Returns a query that matches any of the words, and ranks by all of them."""
        counts = Counter(word for word in words.split(text) if analysis.is_content_word(word))
        if len(counts) > MAX_WORDS:
            raise UsageError(f"a query may have at most {MAX_WORDS} different words")
        options = [
            self._limit_to_stemmer(stemmer, Word(stems[0], count))
            for word, count in counts.items()
            for stemmer, stems in self._stem_variants([word])
        ]
        return Boolean(should=tuple(options)) if options else None

    def phrase(self, text: str, field: str | None = None, *, whole: bool = False) -> Query | None:
        """Returns a query for the words in order, in `field` or in any field.

        A single word with no field also matches where the word order is not known. Stop words at either end are ignored
        unless `whole` is true.
        """
        options = []
        typed = words.split(text)
        for stemmer, stems in self._stem_variants(typed if whole else _without_outer_stop_words(typed)):
            scored = tuple(Word(stem) for stem in stems if stem)
            if field or len(stems) > 1:
                in_order = any_of(*(Phrase(name, tuple(stems)) for name in ([field] if field else PROSE)))
                found: Query = Boolean((in_order,), scored)
            else:
                found = scored[0]
            options.append(self._limit_to_stemmer(stemmer, found))
        return any_of(*options) if options else None

    def near(self, first: str, second: str, gaps: Sequence[int], field: str | None) -> Query | None:
        """Returns a query for `first` followed by `second`. `gaps` lists how many words may be between them."""
        before, after = self._stem_variants(words.split(first)), self._stem_variants(words.split(second))
        if not before or not after:
            return None
        options = []
        for stemmer in dict(before + after):
            one, two = (dict(each).get(stemmer, each[0][1]) for each in (before, after))
            phrases = [(Phrase(name, tuple(one)), Phrase(name, tuple(two))) for name in ([field] if field else PROSE)]
            found = any_of(*(Near(*pair, gap) for pair in phrases for gap in gaps))
            scored = tuple(Word(stem) for stem in one + two if stem)
            options.append(self._limit_to_stemmer(stemmer, Boolean((found,), scored)))
        return any_of(*options)

    def _stem_variants(self, typed: Sequence[str]) -> list[tuple[str | None, list[str]]]:
        """Returns pairs of a stemmer and the stems that it leads to.

        The first pair is for unstemmed sources, and has None as its stemmer. Stemmers that give the same stems are left
        out.
        """
        if not any(map(analysis.is_content_word, typed)):
            return []
        usual = analysis.stems_by_position(typed)
        others = ((stemmer, analysis.stems_by_position(stem(typed, stemmer))) for stemmer in self._stemmers)
        return [(None, usual), *((stemmer, stems) for stemmer, stems in others if any(stems) and stems != usual)]

    def _limit_to_stemmer(self, stemmer: str | None, query: Query) -> Query:
        return all_of(query, Facet("stemmer", stemmer)) if stemmer else query


def _without_outer_stop_words(typed: Sequence[str]) -> Sequence[str]:
    content = [position for position, word in enumerate(typed) if analysis.is_content_word(word)]
    return typed[content[0] : content[-1] + 1] if content else []
