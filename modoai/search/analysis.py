"""Turns words into the terms of the index: removes accents, and stems. Names and stop words are not stemmed."""

import threading
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

import Stemmer

from modoai.extractors.analysis import stop_lists

_STOP = "="
"""Starts the term of a stop word. That keeps the common "will" apart from the stem of "willing"."""
_STEMMER = Stemmer.Stemmer("english", 0)
_STEMMER_LOCK = threading.Lock()


@lru_cache(maxsize=300_000)
def term(word: str) -> str:
    """Returns the term for a word or a name. It is empty only for an empty word."""
    if word in stop_lists()["english"]:
        return _STOP + word
    if is_name(word):
        return word
    with _STEMMER_LOCK:
        stem: str = _STEMMER.stemWord(_without_accents(word))
    return stem


def terms(words: Iterable[str]) -> list[str]:
    return list(map(term, words))


def stems(words: Iterable[str]) -> list[str]:
    """Returns the terms of the words that are not stop words."""
    return list(filter(is_content_term, map(term, words)))


def is_content_term(found: str) -> bool:
    return bool(found) and not found.startswith(_STOP)


def is_content_word(word: str) -> bool:
    """Returns True unless the word is a stop word."""
    return is_content_term(term(word))


def is_name(word: str) -> bool:
    """Whether a word has punctuation in it. See `names.py`."""
    return bool(word) and word.isascii() and not word.isalnum()


def is_cjk(word: str) -> bool:
    """Returns True if the word starts at U+2E80 or above, where the Chinese, Japanese and Korean scripts begin."""
    return word >= "\u2e80"


def term_counts(counts: Mapping[str, int]) -> dict[str, int]:
    merged: dict[str, int] = {}
    for found, count in zip(map(term, counts), counts.values(), strict=True):
        merged[found] = merged.get(found, 0) + count
    return merged


def _without_accents(word: str) -> str:
    """Removes accents from a word in the Latin script. In other scripts, a mark may make a different letter."""
    if word.isascii():
        return word
    bare = "".join(char for char in unicodedata.normalize("NFD", word) if not unicodedata.combining(char))
    return bare if max(bare, default="\uffff") < "\u0250" else word
