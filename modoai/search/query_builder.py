"""From a person's words to queries."""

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
    """Some sources send their words stemmed. For their records, a query's words are stemmed the same way first.

    Each method returns None for a text with nothing to search for.
    """

    def __init__(self, corpus: Corpus) -> None:
        self._stemmers = list(corpus.values["stemmer"])

    def best_match(self, text: str) -> Query | None:
        counts = Counter(word for word in words.split(text) if analysis.is_content(word))
        if len(counts) > MAX_WORDS:
            raise UsageError(f"a query may have at most {MAX_WORDS} different words")
        options = [
            self._where_stemmed(stemmer, Word(spelt[0], count))
            for word, count in counts.items()
            for stemmer, spelt in self._spellings([word])
        ]
        return Boolean(should=tuple(options)) if options else None

    def phrase(self, text: str, field: str | None = None, *, whole: bool = False) -> Query | None:
        """In that field, or in any. A single word needs no known order. Stop words at the ends count if `whole`."""
        options = []
        for stemmer, spelt in self._spellings(words.split(text) if whole else _trimmed(words.split(text))):
            fields = [field] if field else PROSE if len(spelt) > 1 else []
            in_order = [any_of(*(Phrase(name, tuple(spelt)) for name in fields))] if fields else []
            scored = tuple(Word(stem) for stem in spelt if stem)
            found = Boolean(tuple(in_order), scored) if in_order else scored[0]
            options.append(self._where_stemmed(stemmer, found))
        return any_of(*options) if options else None

    def near(self, first: str, second: str, gaps: Sequence[int], field: str | None) -> Query | None:
        """One text after the other, with that many words between them."""
        before, after = self._spellings(words.split(first)), self._spellings(words.split(second))
        options = []
        for stemmer in {stemmer: None for stemmer, _ in before + after} if before and after else ():
            one, two = (dict(each).get(stemmer, each[0][1]) for each in (before, after))
            phrases = [(Phrase(name, tuple(one)), Phrase(name, tuple(two))) for name in ([field] if field else PROSE)]
            found = any_of(*(Near(*pair, gap) for pair in phrases for gap in gaps))
            scored = tuple(Word(stem) for stem in one + two if stem)
            options.append(self._where_stemmed(stemmer, Boolean((found,), scored)))
        return any_of(*options) if options else None

    def _spellings(self, typed: Sequence[str]) -> list[tuple[str | None, list[str]]]:
        if not any(map(analysis.is_content, typed)):
            return []
        usual = analysis.in_place(typed)
        others = ((stemmer, analysis.in_place(stem(typed, stemmer))) for stemmer in self._stemmers)
        return [(None, usual), *((stemmer, spelt) for stemmer, spelt in others if any(spelt) and spelt != usual)]

    def _where_stemmed(self, stemmer: str | None, query: Query) -> Query:
        return all_of(query, Facet("stemmer", stemmer)) if stemmer else query


def _trimmed(typed: Sequence[str]) -> Sequence[str]:
    """Without the stop words at either end."""
    content = [place for place, word in enumerate(typed) if analysis.is_content(word)]
    return typed[content[0] : content[-1] + 1] if content else []
