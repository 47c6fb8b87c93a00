"""Turns words into the terms of the index: drops stop words, removes accents, and stems the rest."""

import threading
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

import Stemmer

from modoai.extractors.analysis import stop_lists

_STEMMER = Stemmer.Stemmer("english", 0)
_STEMMER_LOCK = threading.Lock()


@lru_cache(maxsize=400_000)
def _stem(word: str) -> str:
    """Returns the stem of a word, or "" for a stop word."""
    if word in stop_lists()["english"]:
        return ""
    with _STEMMER_LOCK:
        stem: str = _STEMMER.stemWord(_without_accents(word))
    return stem


def stems(words: Iterable[str]) -> list[str]:
    return [stem for word in words if (stem := _stem(word))]


def stems_by_position(words: Iterable[str]) -> list[str]:
    """Returns one stem for each word. A stop word gives "", so the other words keep their positions."""
    return list(map(_stem, words))


def is_content_word(word: str) -> bool:
    """Returns True unless the word is a stop word."""
    return bool(_stem(word))


def is_cjk(word: str) -> bool:
    """Returns True if the word starts at U+2E80 or above, where the Chinese, Japanese and Korean scripts begin."""
    return word >= "\u2e80"


def stem_counts(counts: Mapping[str, int]) -> dict[str, int]:
    stemmed: dict[str, int] = {}
    for word, count in counts.items():
        if stem := _stem(word):
            stemmed[stem] = stemmed.get(stem, 0) + count
    return stemmed


def _without_accents(word: str) -> str:
    """Removes accents from a word in the Latin script. In other scripts, a mark may make a different letter."""
    if word.isascii():
        return word
    bare = "".join(char for char in unicodedata.normalize("NFD", word) if not unicodedata.combining(char))
    return bare if max(bare, default="\uffff") < "\u0250" else word
