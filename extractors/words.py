"""Text to words. Only what every search needs is done here."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from operator import add

import regex

ANALYSIS = "split nfkc casefold cjk-bigrams"
MAX_WORD_LENGTH = 64

_CJK = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}ー]"
_RUN = regex.compile(rf"({_CJK}+)|([[\p{{L}}\p{{N}}]--{_CJK}][[\p{{L}}\p{{N}}\p{{M}}]--{_CJK}]*)", regex.V1)
_INVISIBLE = regex.compile("[\u00ad\u200c\u200d\u2060]")
_ASCII_WORDS = bytes(
    byte if byte > 127 else ord(chr(byte).lower() if chr(byte).isalnum() else " ") for byte in range(256)
)


def split(text: str) -> list[str]:
    """The words in their order."""
    return [word for piece in simplify(text).decode().split() for word in _words(piece)]


def count(text: str) -> dict[str, int]:
    return count_simplified(simplify(text))


def simplify(text: str) -> bytes:
    """Blank out ASCII's punctuation and fold its case, at C speed. That leaves little for Unicode's rules to do."""
    return text.encode(errors="replace").translate(_ASCII_WORDS)


def count_simplified(text: bytes) -> dict[str, int]:
    counts = Counter(text.decode().split())
    unfinished = defaultdict[int, list[str]](list)
    for piece in [piece for piece in counts if not piece.isascii() or len(piece) > MAX_WORD_LENGTH]:
        unfinished[counts.pop(piece)].append(piece)
    for times, pieces in unfinished.items():
        counts.update(_by_unicode(" ".join(pieces)) * times)
    return counts


def _words(piece: str) -> Sequence[str]:
    if piece.isascii():
        return (piece,) if len(piece) <= MAX_WORD_LENGTH else ()
    return _common_words(piece) if len(piece) < 20 else _by_unicode(piece)


def _by_unicode(text: str) -> list[str]:
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    words: list[str] = []
    for cjk, other in _RUN.findall(_INVISIBLE.sub("", folded)):
        if len(cjk) > 2:
            words += map(add, cjk, cjk[1:])
        elif len(other) <= MAX_WORD_LENGTH:
            words.append(cjk or other)
    return words


_common_words = lru_cache(maxsize=10_000)(_by_unicode)
