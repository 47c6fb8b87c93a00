"""From a provider's words to the index's: stop words go, accents go, and the rest are stemmed."""

import re
import threading
import unicodedata
from collections.abc import Iterable, Mapping

import Stemmer

from modoai.extractors.analysis import stop_lists
from modoai.memo import Memo

_is_cjk = re.compile(r"[\u3040-\ud7af]+").fullmatch
_STEMMER, _STEMMING = Stemmer.Stemmer("english", 0), threading.Lock()


def _stem(word: str) -> str:
    """Empty for a stop word."""
    if _is_cjk(word):
        return word
    if word in stop_lists()["english"]:
        return ""
    with _STEMMING:
        stem: str = _STEMMER.stemWord(_without_accents(word))
    return stem


_STEMS = Memo(_stem, 400_000)


def stems(words: Iterable[str]) -> list[str]:
    return [stem for word in words if (stem := _STEMS[word])]


def in_place(words: Iterable[str]) -> list[str]:
    """A stop word becomes empty, so that the others keep their distances."""
    return list(_STEMS.each(words))


def is_content(word: str) -> bool:
    return bool(_STEMS[word])


def stem_counts(counts: Mapping[str, int]) -> dict[str, int]:
    stemmed: dict[str, int] = {}
    for word, count in counts.items():
        if stem := _STEMS[word]:
            stemmed[stem] = stemmed.get(stem, 0) + count
    return stemmed


def _without_accents(word: str) -> str:
    """Only for the Latin script. In others, a mark may make a different letter."""
    if word.isascii():
        return word
    bare = "".join(char for char in unicodedata.normalize("NFD", word) if not unicodedata.combining(char))
    return bare if max(bare, default="\uffff") < "\u0250" else word
