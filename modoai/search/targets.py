"""Finds a query's words, names and phrases in a text. Each of them is called a *target*.

Stemming a whole document would be slow. So a target looks for the letters with which all its forms start, and only
the words that have those letters are stemmed.
"""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple, Protocol

from modoai.extractors import words
from modoai.search import analysis, names, simple_text
from modoai.search.query import Bonus, Boolean, Facet, Mask, Near, Phrase, Query, Word
from modoai.search.simple_text import SimpleText

Span = tuple[int, int]

_LETTERS = re.compile(r"[^ \u2e80-\U0010ffff]*")
_REST_OF_A_WORD = r"[^ \u2e80-\U0010ffff]{0,100}+"
"""Without a limit, one long word would be scanned again from each of its letters."""
_MAX_CANDIDATES = 2000
"""One search gives up after this many words that only look like the target."""
_MAX_TARGETS = 32


class Target(Protocol):
    weight: float
    """How much a passage gains by having it."""

    def find(self, text: SimpleText, start: int, end: int) -> Span | None:
        """Returns the first occurrence between these positions."""


class Targets(NamedTuple):
    main: list[Target]
    parts: list[Target]
    """The single words of phrases and names. They are of use where a text does not have the whole."""
    in_a_row: Target | None
    """The plain words of the query, in the order in which they were typed."""


class WordTarget:
    """Any form of a word, also as a part of a camelCase word. A prefix is found in the words that start with it."""

    weight = 1.0

    def __init__(self, term: str, *, is_prefix: bool = False) -> None:
        self._term = term
        self._is_prefix = is_prefix
        self._start = _simple(term) if is_prefix else _common_start(term)
        self._is_cjk = analysis.is_cjk(term)

    def find(self, text: SimpleText, start: int, end: int) -> Span | None:
        shown, simple = text
        letters = self._start
        if "ss" in letters and "ß" in shown:
            letters = letters[: letters.index("ss") + 1]
        for _ in range(_MAX_CANDIDATES):
            if (at := simple.find(letters, start, end)) < 0:
                break
            start = at + len(letters)
            if self._is_cjk:
                return at, start
            starts_word = simple[at - 1] == " " or analysis.is_cjk(simple[at - 1])
            if not starts_word and (self._is_prefix or not shown[at].isupper()):
                continue
            start = _word_end(simple, start)
            if self._is_prefix:
                return at, start
            if length := _length_of_form(self._term, shown[at : min(start, at + 100)], starts_word):
                return at, at + length
            start = at + 1
        return None


class NameTarget:
    """A name with its punctuation, such as `shared_buffers` or `C++`, or the start of one."""

    weight = 1.5

    def __init__(self, name: str, *, is_prefix: bool = False) -> None:
        self._name = name
        self._is_prefix = is_prefix
        self._simple = words.simplify(name).decode()

    def find(self, text: SimpleText, start: int, end: int) -> Span | None:
        shown, simple = text
        for _ in range(_MAX_CANDIDATES):
            if (at := simple.find(self._simple, start, end)) < 0:
                break
            start, last = at + 1, at + len(self._name)
            if shown[at:last].lower() == self._name and not _is_in_a_name(shown[at - 1]):
                if self._is_prefix:
                    return at, _word_end(simple, last)
                if not _is_in_a_name(shown[last]):
                    return at, last
        return None


class PhraseTarget:
    """Any forms of some words, one after the other."""

    def __init__(self, terms: tuple[str, ...], weight: float) -> None:
        self.weight = weight
        self._terms = terms
        self._has_cjk = any(map(analysis.is_cjk, terms))
        pattern = ""
        for before, term in zip(("", *terms), terms, strict=False):
            if not analysis.is_cjk(term):
                start = re.escape(_common_start(term))
                pattern += (" *+" if analysis.is_cjk(before) else " ++") * bool(before) + start + _REST_OF_A_WORD
            elif len(before) == len(term) == 2 and before[1] == term[0]:  # The pairs of characters overlap.
                pattern += term[1]
            else:
                pattern += " *+" * bool(before) + term
        self._pattern = re.compile(pattern.replace("ss", "ss?"))

    def find(self, text: SimpleText, start: int, end: int) -> Span | None:
        shown, simple = text
        for _ in range(_MAX_CANDIDATES):
            if not (match := self._pattern.search(simple, start, end)):
                break
            at, last = match.span()
            if self._has_cjk:
                return at, last
            start, last = at + 1, _word_end(simple, last)
            if simple[at - 1] == " " and _terms_of(shown[at : min(last, at + 2000)]) == self._terms:
                return at, last
        return None


def of(query: Query) -> Targets:
    """Returns what the query looks for. What it excludes is left out."""
    leaves = list(dict.fromkeys(_leaves(query)))
    single = [leaf.word for leaf, _ in leaves if isinstance(leaf, Word)]
    in_names: set[Query] = {Word(term) for name in filter(_is_name, single) for term in _terms_of(name)}
    in_names |= {leaf for leaf, _ in leaves if isinstance(leaf, Phrase) and _is_camel_case_of(leaf, single)}
    main: list[Target] = []
    parts: list[Target] = []
    for leaf, is_part in leaves:
        if target := _target(leaf):
            (parts if is_part or leaf in in_names else main).append(target)
    rows = (bonus.query.words for bonus in bonuses(query) if isinstance(bonus.query, Phrase))
    row = next(rows, None)
    return Targets(main[:_MAX_TARGETS], parts[:_MAX_TARGETS], PhraseTarget(row, 0.5) if row else None)


def bonuses(query: Query) -> Iterator[Bonus]:
    if isinstance(query, Bonus):
        yield query
    elif isinstance(query, Boolean):
        for part in query.must + query.should:
            yield from bonuses(part)


def _leaves(query: Query) -> Iterator[tuple[Query, bool]]:
    """Yields the clauses that look for something, each with True if it is only a part of a phrase.

    The same word or phrase in another field, or with another weight, gives an equal clause.
    """
    match query:
        case Word(word) | Phrase(words=[word]):
            yield Word(word), False
        case Phrase(_, terms) if all(terms):
            yield Phrase("", terms), False
        case Near(first, second):
            yield from (*_leaves(first), *_leaves(second))
        case Mask(_, pattern):
            yield Mask("", pattern), False
        case Boolean(must=[Mask() as mask], should=completions) if all(isinstance(each, Word) for each in completions):
            yield from _leaves(mask)
        case Boolean(must=[Word(word), Facet("stemmer")]):  # Another language's stem is the start of its forms.
            yield Mask("", word + "*"), False
        case Boolean(must, should):
            nested = [leaf for part in must + should if not isinstance(part, Word) for leaf in _leaves(part)]
            in_phrases = {term for leaf, _ in nested if isinstance(leaf, Phrase) for term in leaf.words}
            yield from nested
            yield from ((Word(part.word), part.word in in_phrases) for part in must + should if isinstance(part, Word))


def _target(leaf: Query) -> Target | None:
    match leaf:
        case Phrase(_, terms):
            return PhraseTarget(terms, weight=2 * len(terms))
        case Word(term) if _is_name(term):
            return NameTarget(term)
        case Word(term) if _simple(term):
            return WordTarget(term)
        case Mask(_, pattern) if _simple(start := re.split("[*?]", pattern)[0]):
            return NameTarget(start, is_prefix=True) if analysis.is_name(start) else WordTarget(start, is_prefix=True)
    return None


def _is_camel_case_of(phrase: Phrase, terms: Iterable[str]) -> bool:
    """Whether the phrase has the parts of one of the terms, as "rewrite rule" has those of `RewriteRule`."""
    starts = list(map(_common_start, phrase.words))
    long_enough = (term for term in terms if term.isalnum() and len(term) >= sum(map(len, starts)))
    return any(term.startswith(starts[0]) and all(start in term for start in starts) for term in long_enough)


def _is_name(term: str) -> bool:
    return analysis.is_content_term(term) and analysis.is_name(term)


@lru_cache(maxsize=2000)
def _simple(term: str) -> str:
    return simple_text.of(term).simple.strip()


def _common_start(term: str) -> str:
    """Returns the letters with which the forms of a stem start: "hop" for "hope" and "hoping"."""
    start = _simple(term)
    is_changed_by_endings = start.endswith(("e", "i", "y", "bl")) and analysis.is_content_term(term)
    return start[:-1] if is_changed_by_endings and len(start) > 2 else start


@lru_cache(maxsize=20_000)
def _length_of_form(term: str, written: str, may_be_whole: bool) -> int:
    """Returns the length of the word, or of its first camelCase part, if that is a form of the term, or else 0."""
    if may_be_whole and _terms_of(written) == (term,):
        return len(written)
    parts = names.camel_parts(written) if written.isascii() and not written.isupper() else []
    if not may_be_whole and written.isupper():
        parts = [written.lower()] if len(written) > 2 else []
    return len(parts[0]) if parts and analysis.is_content_term(term) and analysis.term(parts[0]) == term else 0


@lru_cache(maxsize=2000)
def _terms_of(written: str) -> tuple[str, ...]:
    return tuple(analysis.terms(words.split(written)))


def _word_end(simple: str, position: int) -> int:
    match = _LETTERS.match(simple, position)
    return match.end() if match else position


def _is_in_a_name(char: str) -> bool:
    return char == "_" or (char.isalnum() and not analysis.is_cjk(char))
