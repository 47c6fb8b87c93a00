"""Turns words into the terms of the index, by the rules of a record's language.

An English word loses its accents and is stemmed. The term of a word in another language starts with the language's
code, as in `de·haus`, so each language has statistics of its own. Names and stop words are not stemmed.

The stemmers of those languages need the accents. So a word with accents also gets *second terms*, which have none: one
for the stem of its folded form, and one for its folded stem. Only a query that was typed differently relies on them.
"""

import threading
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from itertools import compress

import Stemmer

from modoai.extractors.analysis import stop_lists
from modoai.search import accents, languages, letters
from modoai.search.languages import ENGLISH
from modoai.search.word_tables import WordTables

_STOP = "="
"""Starts the term of a stop word. That keeps the common "will" apart from the stem of "willing"."""
_AFTER_LANGUAGE, _FOLDED = "·", "~"
_STEMMER_LOCK = threading.Lock()
_BORROWS_ENGLISH = frozenset(["he", "ja", "km", "ko", "lo", "my", "th", "zh"])


def term(word: str, language: str = ENGLISH) -> str:
    """Returns the term for a word or a name. It is empty only for an empty word."""
    return _term(word, language)


@WordTables
def _term(word: str, language: str) -> str:
    if not word or is_name(word):
        return word
    if word in stop_words(language):
        return _STOP + _in_language(word, language)
    prepared = letters.fold(word) if language == ENGLISH else letters.without_vowel_marks(word)
    return _in_language(_stem(prepared, language), language)


@WordTables
def _folded_term(word: str, language: str) -> str:
    found = term(letters.fold(word), language)
    if not is_content_term(found) and is_content_word(word, language):
        return _in_language(letters.fold(word), language)
    return letters.fold(found)


def folded_terms(words: Iterable[str], language: str) -> list[str]:
    """Returns terms that are the same whether or not the words have their accents. Phrases are made of these."""
    return list((_term if language == ENGLISH else _folded_term).map(words, language))


def second_term(word: str, language: str) -> str:
    """Returns the term by which other spellings of a word find it. It is empty for English, and for a name."""
    if language == ENGLISH or is_name(word):
        return ""
    return _as_second(_folded_term(word, language))


@WordTables
def _second_terms(word: str, language: str) -> tuple[str, ...]:
    """Returns those that a record with this word needs."""
    if language == ENGLISH or is_name(word):
        return ()
    own = term(word, language)
    if letters.is_plain(word):
        return () if (folded := letters.fold(own)) == own else (_as_second(folded),)
    return tuple(_as_second(each) for each in {_folded_term(word, language): 0, letters.fold(own): 0} if each != own)


@lru_cache(maxsize=10_000)
def guessed_terms(word: str, language: str) -> tuple[str, ...]:
    """Returns the further terms that a word of a query has if accents were left off its ending."""
    name = languages.stemmer_of(language)
    if not name or letters.fold(word) != word or is_name(word) or not is_content_word(word, language):
        return ()
    guesses = accents.guesses(word, name)
    with _STEMMER_LOCK:
        found = set(_stemmer(name).stemWords(guesses))
    # A guess whose ending was not removed is no better than the word as it was typed.
    shorter = {letters.fold(stem) for stem in found} - {"", word, bare(_folded_term(word, language))}
    plain = [_in_language(stem, language) for stem in sorted(shorter)]
    return (*plain, *map(_as_second, plain))


def spellings(word: str, language: str) -> set[str]:
    """Returns all the terms by which a word can be found."""
    others = (*folded_terms([word], language), second_term(word, language), *_second_terms(word, language))
    return {term(word, language), *others} - {""}


def terms(words: Iterable[str], language: str = ENGLISH) -> list[str]:
    return list(_term.map(words, language))


def stems(words: Iterable[str], language: str = ENGLISH) -> list[str]:
    """Returns the terms of the words that are not stop words."""
    return list(filter(is_content_term, terms(words, language)))


def term_counts(counts: Mapping[str, int], language: str = ENGLISH) -> dict[str, int]:
    merged: dict[str, int] = {}
    for found, count in zip(terms(counts, language), counts.values(), strict=True):
        merged[found] = merged.get(found, 0) + count
    return merged


def second_term_counts(counts: Mapping[str, int], language: str) -> dict[str, int]:
    """Returns the counts of the second terms that a record needs."""
    if language == ENGLISH:
        return {}
    merged: dict[str, int] = {}
    needed = list(_second_terms.map(counts, language))
    for second_terms, count in compress(zip(needed, counts.values(), strict=True), needed):
        for found in second_terms:
            merged[found] = merged.get(found, 0) + count
    return merged


def language_of(found: str) -> str:
    """Returns the language of a term. That of a name is English."""
    language, separator, _ = found.removeprefix(_STOP).partition(_AFTER_LANGUAGE)
    return language if separator else ENGLISH


def bare(found: str) -> str:
    """Returns a term's own letters, without the marks for its language and its kind."""
    return found.removeprefix(_STOP).rpartition(_AFTER_LANGUAGE)[2].removeprefix(_FOLDED)


def with_language(found: str, language: str) -> str:
    """Returns the term that has the same letters in another language."""
    return _in_language(bare(found), language)


@cache
def stop_words(language: str) -> frozenset[str]:
    return stop_lists().get(languages.stemmer_of(language) or "", frozenset())


def is_content_term(found: str) -> bool:
    return bool(found) and not found.startswith(_STOP)


def is_content_word(word: str, language: str = ENGLISH) -> bool:
    """Returns True unless the word is a stop word."""
    return bool(word) and word not in stop_words(language)


def is_name(word: str) -> bool:
    """Whether a word has punctuation in it. See `names.py`."""
    return bool(word) and word.isascii() and not word.isalnum()


def is_cjk(word: str) -> bool:
    """Returns True if the word starts at U+2E80 or above, where the Chinese, Japanese and Korean scripts begin."""
    return word >= "\u2e80"


def _in_language(stem: str, language: str) -> str:
    return stem if language == ENGLISH else f"{language}{_AFTER_LANGUAGE}{stem}"


def _as_second(found: str) -> str:
    return found.replace(_AFTER_LANGUAGE, _AFTER_LANGUAGE + _FOLDED, 1)


def _stem(word: str, language: str) -> str:
    """In a language that has no stemmer and no Latin letters, a word in ASCII is probably English."""
    name = languages.stemmer_of(language) or ("english" if language in _BORROWS_ENGLISH and word.isascii() else None)
    if name is None:
        return word
    with _STEMMER_LOCK:
        stem: str = _stemmer(name).stemWord(word)
    return stem or word


@cache
def _stemmer(name: str) -> "Stemmer.Stemmer":
    return Stemmer.Stemmer(name, 0)
