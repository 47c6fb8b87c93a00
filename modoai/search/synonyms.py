"""Chooses the synonyms from WordNet that fit a collection."""

import os
from collections import Counter
from functools import lru_cache
from math import hypot, log
from pathlib import Path

from modoai.extractors import words
from modoai.search import analysis, wordnet
from modoai.search.query import ANYWHERE, Boolean, Query, Token, all_of, any_of
from modoai.search.query_builder import QueryBuilder

FOLDER = Path(os.environ.get("WNSEARCHDIR", "/usr/share/wordnet"))
MAX_SENSES = 2
MAX_TRIED = 6
MIN_OVERLAP = 0.25
"""The least Dice coefficient between the records of a word and those of its synonym."""
MIN_SIMILARITY = 0.2
"""The least cosine between the contexts of a word and of its synonym."""
_CONTEXT_RECORDS = 4
_CONTEXT_WORDS = 25
_MAX_CONTEXT_LENGTH = 2000
"""A record whose list of words has more characters covers many subjects, and says little about one of its words."""


class Thesaurus:
    def __init__(self, builder: QueryBuilder, folder: Path) -> None:
        self._builder = builder
        self._corpus = builder.corpus
        self._folder = folder
        self.is_installed = wordnet.is_installed(folder)
        self.synonyms = lru_cache(maxsize=4096)(self._synonyms)

    def _synonyms(self, word: str) -> list[str]:
        """Returns the synonyms that the collection has as they are written, and in the same contexts as the word.

        A word that the collection lacks has no context, so it gets only the synonyms of its most common sense.
        """
        if not self.is_installed or not word.isascii() or not analysis.is_content_word(word):
            return []
        if not (own := self._builder.phrase(word)):
            return []
        is_known = self._corpus.count(own) > 0
        by_terms = {tuple(analysis.terms([word])): word}
        for other in wordnet.synonyms(self._folder, word, MAX_SENSES if is_known else 1):
            if len(other) > 2 and analysis.stems(split := words.split(other)):
                by_terms.setdefault(tuple(analysis.terms(split)), other)
        found = []
        for terms, other in list(by_terms.items())[1 : MAX_TRIED + 1]:
            written = self._as_written(other)
            if self._corpus.count(written) and (
                not is_known or self._fits(own, written, {analysis.term(word), *terms})
            ):
                found.append(other)
        return found

    def _as_written(self, text: str) -> Query:
        """Matches the text or its plural. A stem is not enough, since "retentivity" has the stem of "retention"."""
        forms = (any_of(Token(ANYWHERE, word), Token(ANYWHERE, word + "s")) for word in words.split(text))
        return all_of(*filter(None, [self._builder.phrase(text, whole=True)]), *forms)

    def _fits(self, word: Query, synonym: Query, ignored: set[str]) -> bool:
        """Whether the two often occur in the same records, or else in short records that have similar words."""
        count = self._corpus.count
        if 2 * count(all_of(word, synonym)) >= MIN_OVERLAP * (count(word) + count(synonym)):
            return True
        if not (first := self._context(word, ignored)):
            return False
        second = self._context(Boolean((synonym,), (), (word,)), ignored)
        product = sum(weight * second.get(term, 0) for term, weight in first.items())
        return product > MIN_SIMILARITY * hypot(*first.values()) * hypot(*second.values())

    def _context(self, query: Query, ignored: set[str]) -> dict[str, float]:
        """Returns the most frequent terms of the short ones among the query's best hits, weighted by tf·idf."""
        counts: Counter[str] = Counter()
        for hit in self._corpus.match(query, _CONTEXT_RECORDS).hits:
            if len(hit.load("words")) <= _MAX_CONTEXT_LENGTH:
                counts.update({term for term, _ in Counter(hit.counts).most_common(_CONTEXT_WORDS)} - ignored)
        return {term: idf * (1 + log(counts[term])) for term, idf in self._corpus.idf(counts).items()}
