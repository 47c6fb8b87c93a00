"""Spelling corrections. They come from the words and names of the index, so every correction has hits."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import regex
from rapidfuzz import process
from rapidfuzz.distance import OSA

from modoai.extractors import words
from modoai.search import analysis, letters, names, query_parser, query_tree
from modoai.search.folding import FoldedSearch
from modoai.search.query import ANYWHERE, EVERYTHING, NOTHING, Query, Word, all_of, any_of, as_filter
from modoai.search.query_builder import QueryBuilder
from modoai.search.query_parser import ParsedQuery

MAX_CORRECTED = 8
_MAX_TRIED = 12
_MAX_COMPARED = 5
_MAX_CONTEXT = 200
_WORD = regex.compile(r"[\p{L}\p{N}][\p{L}\p{N}\p{M}\u200c\u200d]*")


class _Typed(NamedTuple):
    """A word or a name in lower case, and its place in the query."""

    start: int
    end: int
    word: str


class _Choices(NamedTuple):
    """Words of the index. The lists have the same order."""

    folded: list[str]
    written: list[str]
    frequencies: list[int]


class Speller:
    def __init__(self, builder: QueryBuilder) -> None:
        self._builder = builder
        self._corpus = builder.corpus

    def correct(self, parsed: ParsedQuery, filters: Query = EVERYTHING) -> str | None:
        """Returns the query with its unknown words and names replaced. Quotes, fields and operators are kept.

        Returns None if there is no correction that has hits under the filters.
        """
        terms = [term for term in query_tree.searched_terms(parsed.syntax.tree) if term.kind != "prefix"]
        typed = [each for term in terms for each in _words_and_names(term.text, term.start)]
        forms = {each.word: self._terms(each.word) for each in typed}
        found = self._corpus.frequencies({term: None for listed in forms.values() for term in listed})
        unknown = [each for each in typed if not any(map(found.__getitem__, forms[each.word]))]
        known = [Word(term) for term, frequency in found.items() if frequency and analysis.is_content_term(term)]
        del known[_MAX_CONTEXT:]
        corrected = parsed.text
        for each in reversed(unknown[:MAX_CORRECTED]):
            if not self._count(parsed.text[each.start : each.end]) and (better := self._fix(each.word, known, filters)):
                corrected = corrected[: each.start] + better + corrected[each.end :]
                known += map(Word, self._terms(better))
        if corrected == parsed.text:
            return None
        query = query_parser.parse(corrected, self._builder) or NOTHING
        return corrected if FoldedSearch(self._corpus, all_of(query, filters)).total else None

    def _terms(self, word: str) -> list[str]:
        """Returns the word's term in each language of the corpus."""
        return [analysis.term(word, code) for code in self._corpus.languages]

    def alternatives(self, word: str) -> list[tuple[int, str]]:
        """Returns similar words or names, each with its edit distance, sorted by distance and then by frequency.

        A difference in accents or vowel marks is not an edit.
        """
        is_name, folded = analysis.is_name(word), letters.fold(word)
        if len(folded) < 3 or not (sum(map(str.isalpha, word)) >= 3 if is_name else _can_be_misspelt(word)):
            return []
        max_edits = 1 if len(folded) < 5 else 2
        found: list[tuple[int, int, str]] = []
        for length in range(len(folded) - max_edits, len(folded) + max_edits + 1):
            choices = self._by_length.get((is_name, length), _Choices([], [], []))
            near = process.extract(folded, choices.folded, scorer=OSA.distance, score_cutoff=max_edits, limit=None)
            found += [(edits, -choices.frequencies[at], choices.written[at]) for _, edits, at in near]
        plain = dict.fromkeys((edits, letters.without_vowel_marks(other)) for edits, _, other in sorted(found))
        return [(edits, other) for edits, other in plain if other != letters.without_vowel_marks(word)]

    def _fix(self, word: str, context: list[Word], filters: Query) -> str | None:
        if not all(analysis.is_content_word(word, code) for code in self._corpus.languages):
            return None
        if (better := self._nearest(word, context, filters)) or not analysis.is_name(word):
            return better
        # Word counts have no whole names, so the name's words are corrected one by one.
        terms = (term for part in words.split(word) for term in self._terms(part) if analysis.is_content_term(term))
        parts = [Word(term) for term in terms if self._corpus.frequency(term)]

        def fix_part(match: regex.Match[str]) -> str:
            return match[0] if self._count(match[0]) else self._nearest(match[0], context + parts, filters) or match[0]

        better = _WORD.sub(fix_part, word)
        return better if better != word and self._count(better, filters) else None

    def _nearest(self, word: str, context: list[Word], filters: Query) -> str | None:
        """Returns the nearest word that has hits. Among equals, the one that occurs most often with `context` wins."""
        nearest: list[str] = []
        least_edits = None
        for edits, other in self.alternatives(word)[:_MAX_TRIED]:
            if least_edits not in (None, edits) or len(nearest) == (_MAX_COMPARED if context else 1):
                break
            if self._count(other, filters):
                nearest.append(other)
                least_edits = edits
        if len(nearest) < 2:
            return next(iter(nearest), None)
        return max(nearest, key=lambda other: self._count(other, filters, any_of(*context)))

    def _count(self, word: str, *filters: Query) -> int:
        return self._corpus.count(as_filter(all_of(self._builder.phrase(word) or NOTHING, *filters)))

    @cached_property
    def _by_length(self) -> dict[tuple[bool, int], _Choices]:
        """The vocabulary. The key is whether the words are names, and their length when they are folded."""
        by_length = defaultdict[tuple[bool, int], _Choices](lambda: _Choices([], [], []))
        for word, frequency in self._corpus.vocabulary(ANYWHERE):
            if (is_name := analysis.is_name(word)) or _can_be_misspelt(word):
                choices = by_length[is_name, len(folded := letters.fold(word))]
                choices.folded.append(folded)
                choices.written.append(word)
                choices.frequencies.append(frequency)
        return by_length


def _can_be_misspelt(word: str) -> bool:
    """The index has no whole words of a script without spaces."""
    return letters.is_alphabetic(word) and not letters.is_unspaced(word)


def _words_and_names(text: str, offset: int) -> Iterator[_Typed]:
    end = 0
    for name in names.matches(text):
        yield from _words(text[end : name.start()], offset + end)
        yield _Typed(offset + name.start(), offset + name.end(), name[0].lower())
        end = name.end()
    yield from _words(text[end:], offset + end)


def _words(text: str, offset: int) -> Iterator[_Typed]:
    for match in _WORD.finditer(text):
        if len(split := words.split(match[0])) == 1:
            yield _Typed(offset + match.start(), offset + match.end(), split[0])
