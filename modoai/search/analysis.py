"""From a provider's words to the index's: stop words go, accents go, and the rest are stemmed."""

import threading
import unicodedata
from collections.abc import Iterable, Mapping

import Stemmer

from modoai.extractors.analysis import stop_lists

_MAX_REMEMBERED = 400_000


class _Stems(dict[str, str]):
    """Each word's stem, which is empty for a stop word."""

    def __init__(self) -> None:
        super().__init__()
        self._stemmer = Stemmer.Stemmer("english", 0)
        self._lock = threading.Lock()

    def __missing__(self, word: str) -> str:
        if len(self) > _MAX_REMEMBERED:
            self.clear()
        with self._lock:
            stem: str = "" if word in stop_lists()["english"] else self._stemmer.stemWord(_without_accents(word))
        self[word] = stem
        return stem


_STEMS = _Stems()


def stems(words: Iterable[str]) -> list[str]:
    return [stem for word in words if (stem := _STEMS[word])]


def in_place(words: Iterable[str]) -> list[str]:
    """A stop word becomes empty, so that the others keep their distances."""
    return list(map(_STEMS.__getitem__, words))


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
