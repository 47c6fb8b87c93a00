"""Finds a query's words, names and phrases in a text. Each of them is called a *target*.

Stemming a whole document would be slow. So an English target looks for the letters with which all its forms start,
and only the words that have those letters are stemmed. The targets of other languages use `written_forms.py`.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, Protocol

from modoai.extractors import words
from modoai.search import analysis, letters, names, simple_text
from modoai.search.languages import ENGLISH
from modoai.search.query import Boolean, Facet, Mask, Near, Phrase, Query, Word, bonuses
from modoai.search.simple_text import SimpleText
from modoai.search.written_forms import WrittenForms

Span = tuple[int, int]

_LETTERS = re.compile(f"[{letters.SPACED}]*")
_UP_TO_THE_NEXT_WORD = "[^ ]{0,100}+ ++"
"""Without a limit, one long word would be scanned again from each of its letters."""
_MAX_CANDIDATES = 2000
"""One search gives up after this many words that only look like the target."""
_MAX_TARGETS = 32


class Target(Protocol):
    weight: float
    """How much a passage gains by having it."""
    is_several_words: bool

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

    weight, is_several_words = 1.0, False

    def __init__(self, term: str, *, is_prefix: bool = False) -> None:
        self._term = term
        self._is_prefix = is_prefix
        self._start = _simple(term) if is_prefix else _common_start(term)

    def find(self, text: SimpleText, start: int, end: int) -> Span | None:
        shown, simple = text
        wanted = self._start
        if "ss" in wanted and "ß" in shown:
            wanted = wanted[: wanted.index("ss") + 1]
        for _ in range(_MAX_CANDIDATES):
            if (at := simple.find(wanted, start, end)) < 0:
                break
            start = at + len(wanted)
            starts_word = simple[at - 1] == " " or letters.is_unspaced(simple[at - 1])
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

    weight, is_several_words = 1.5, False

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

    is_several_words = True

    def __init__(self, terms: tuple[str, ...], weight: float) -> None:
        self.weight = weight
        self._terms = terms
        pattern = _UP_TO_THE_NEXT_WORD.join(re.escape(_common_start(term)) for term in terms)
        self._pattern = re.compile(pattern.replace("ss", "ss?"))

    def find(self, text: SimpleText, start: int, end: int) -> Span | None:
        shown, simple = text
        for _ in range(_MAX_CANDIDATES):
            if not (match := self._pattern.search(simple, start, end)):
                break
            at, last = match.span()
            start, last = at + 1, _word_end(simple, last)
            if simple[at - 1] == " " and _terms_of(shown[at : min(last, at + 2000)]) == self._terms:
                return at, last
        return None


class FormsTarget:
    """One term, or several in a row, in the forms in which one document has them."""

    def __init__(self, terms: tuple[str, ...], weight: float, forms: WrittenForms) -> None:
        self.weight = weight
        self.is_several_words = len(terms) > 1
        self._pattern = forms.pattern(terms)

    def find(self, text: SimpleText, start: int, end: int) -> Span | None:
        if not self._pattern or not (match := self._pattern.search(text.simple, start, end)) or not match[0]:
            return None
        last = match.end()
        while letters.is_mark(text.simple[last]):
            last += 1
        return match.start(), last


class QueryTargets:
    """What one query looks for. What it excludes is left out."""

    def __init__(self, query: Query) -> None:
        self._leaves = list(dict.fromkeys(_leaves(query)))
        self._rows = [bonus.query for bonus in bonuses(query) if isinstance(bonus.query, Phrase)]
        self._english: Targets | None = None
        self._leaves_for = cache(self._main_and_parts)

    def of(self, forms: WrittenForms) -> Targets:
        """Returns the targets for the document that has these words."""
        if forms.language == ENGLISH and self._english:
            return self._english
        found = self._build(forms)
        depends_on_words = any(isinstance(each, FormsTarget) for each in (*found.main, *found.parts, found.in_a_row))
        if forms.language == ENGLISH and not depends_on_words:
            self._english = found
        return found

    def _build(self, forms: WrittenForms) -> Targets:
        main, parts = self._leaves_for(forms.language)
        row = next((row.words for row in self._rows if _is_for(row, forms.language)), None)
        return Targets(_targets(main, forms), _targets(parts, forms), _in_a_row(row, 0.5, forms) if row else None)

    def _main_and_parts(self, language: str) -> tuple[list[Query], list[Query]]:
        leaves = [(leaf, is_part) for leaf, is_part in self._leaves if _is_for(leaf, language)]
        single = [leaf.word for leaf, _ in leaves if isinstance(leaf, Word)]
        in_names: set[Query] = {Word(term) for name in filter(_is_name, single) for term in _terms_of(name, language)}
        in_names |= {leaf for leaf, _ in leaves if isinstance(leaf, Phrase) and _is_camel_case_of(leaf, single)}
        main = [leaf for leaf, is_part in leaves if not is_part and leaf not in in_names]
        parts = [leaf for leaf, is_part in leaves if is_part or leaf in in_names]
        return main, parts


def _is_for(leaf: Query, language: str) -> bool:
    """Whether the clause can match a record in this language. Names and prefixes are the same in all languages."""
    match leaf:
        case Word(term) | Phrase(words=[term, *_]):
            return _is_name(term) or analysis.language_of(term) == language
    return True


def _leaves(query: Query) -> Iterator[tuple[Query, bool]]:
    """Yields the clauses that look for something, each with True if it is only a part of a phrase.

    The same word or phrase in another field, or with another weight, gives an equal clause.
    """
    match query:
        case Phrase("type" | "language"):  # These come from filters.
            return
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


def _targets(leaves: Sequence[Query], forms: WrittenForms) -> list[Target]:
    return [target for leaf in leaves[:_MAX_TARGETS] if (target := _target(leaf, forms))]


def _target(leaf: Query, forms: WrittenForms) -> Target | None:
    match leaf:
        case Phrase(_, terms):
            return _in_a_row(terms, 2 * len(terms), forms)
        case Word(term) if _is_name(term):
            return NameTarget(term)
        case Word(term) if _needs_forms([term], forms):
            return FormsTarget((term,), WordTarget.weight, forms)
        case Word(term) if _simple(term):
            return WordTarget(term)
        case Mask(_, pattern) if _simple(start := re.split("[*?]", pattern)[0]):
            if letters.is_unspaced(start):
                return FormsTarget((start,), WordTarget.weight, forms)
            return NameTarget(start, is_prefix=True) if analysis.is_name(start) else WordTarget(start, is_prefix=True)
    return None


def _in_a_row(terms: tuple[str, ...], weight: float, forms: WrittenForms) -> Target:
    return FormsTarget(terms, weight, forms) if _needs_forms(terms, forms) else PhraseTarget(terms, weight)


def _needs_forms(terms: Sequence[str], forms: WrittenForms) -> bool:
    return forms.language != ENGLISH or not all(map(str.isascii, terms))


def _is_camel_case_of(phrase: Phrase, terms: Iterable[str]) -> bool:
    """Whether the phrase has the parts of one of the terms, as "rewrite rule" has those of `RewriteRule`."""
    starts = list(map(_common_start, phrase.words))
    long_enough = (term for term in map(analysis.bare, terms) if term.isalnum() and len(term) >= sum(map(len, starts)))
    return any(term.startswith(starts[0]) and all(start in term for start in starts) for term in long_enough)


def _is_name(term: str) -> bool:
    return analysis.is_content_term(term) and analysis.is_name(term)


def _simple(term: str) -> str:
    return simple_text.of_word(analysis.bare(term))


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
def _terms_of(written: str, language: str = ENGLISH) -> tuple[str, ...]:
    return tuple(analysis.terms(words.split(written), language))


def _word_end(simple: str, position: int) -> int:
    match = _LETTERS.match(simple, position)
    return match.end() if match else position


def _is_in_a_name(char: str) -> bool:
    return char == "_" or (char.isalnum() and not letters.is_unspaced(char))
