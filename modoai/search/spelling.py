"""Spelling corrections. They come from the words of the index, so every correction has hits."""

from collections.abc import Sequence
from functools import cached_property

from rapidfuzz import process
from rapidfuzz.distance import OSA

from modoai.extractors import words
from modoai.search import analysis, query_parser
from modoai.search.corpus import Corpus
from modoai.search.query import ANYWHERE, Word, all_of, any_of
from modoai.search.query_builder import QueryBuilder

MAX_CORRECTED = 8
_MAX_CANDIDATES = 5


class Speller:
    def __init__(self, corpus: Corpus) -> None:
        self._corpus = corpus

    def correct(self, text: str) -> str | None:
        """Returns the query with its unknown words replaced, or None if there is no correction that has hits.

        Quotes, fields and operators are kept.
        """
        typed = [
            (match, word)
            for match in query_parser.typed_words(text)
            for word in words.split(match[0])[:1]
            if analysis.is_content_word(word)
        ]
        found = self._corpus.frequencies(analysis.stems(word for _, word in typed))
        known = [stem for stem, frequency in found.items() if frequency]
        unknown = [(match, word) for match, word in typed if not found[analysis.stems([word])[0]]]
        corrected = text
        for match, word in reversed(unknown[:MAX_CORRECTED]):
            if better := self._best(word, known):
                corrected = corrected[: match.start()] + better + corrected[match.end() :]
                known += analysis.stems([better])
        if corrected == text:
            return None
        query = query_parser.parse(corrected, QueryBuilder(self._corpus))
        return corrected if query and self._corpus.count(query) else None

    def alternatives(self, word: str) -> list[tuple[int, str]]:
        """Returns similar words, each with its edit distance, sorted by distance and then by frequency."""
        if len(word) < 3 or not word.isalpha() or analysis.is_cjk(word):
            return []
        max_edits = 1 if len(word) < 5 else 2
        found: list[tuple[int, int, str]] = []
        for length in range(len(word) - max_edits, len(word) + max_edits + 1):
            choices, frequencies = self._by_length.get(length, ([], []))
            near = process.extract(word, choices, scorer=OSA.distance, score_cutoff=max_edits, limit=None)
            found += [(edits, -frequencies[at], other) for other, edits, at in near if edits]
        return [(edits, other) for edits, _, other in sorted(found)]

    def _best(self, word: str, context: Sequence[str]) -> str | None:
        """Returns the nearest word. If several are equally near, the one that occurs most often with `context` wins."""
        found = self.alternatives(word)
        nearest = [other for edits, other in found if edits == found[0][0]][:_MAX_CANDIDATES]
        if len(nearest) < 2 or not context:
            return next(iter(nearest), None)
        any_context_word = any_of(*map(Word, context))
        return max(
            nearest, key=lambda other: self._corpus.count(all_of(any_context_word, *map(Word, analysis.stems([other]))))
        )

    @cached_property
    def _by_length(self) -> dict[int, tuple[list[str], list[int]]]:
        by_length: dict[int, tuple[list[str], list[int]]] = {}
        for word, frequency in self._corpus.vocabulary(ANYWHERE):
            if word.isalpha():
                choices, frequencies = by_length.setdefault(len(word), ([], []))
                choices.append(word)
                frequencies.append(frequency)
        return by_length
