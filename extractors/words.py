"""Text to words. Only what every search needs is done here."""

import unicodedata
from collections import Counter
from functools import lru_cache

import regex

ANALYSIS = "split nfkc casefold cjk-bigrams"
MAX_WORD_LENGTH = 64

_CJK = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}ー]"
_RUN = regex.compile(rf"({_CJK}+)|[[\p{{L}}\p{{N}}]--{_CJK}][[\p{{L}}\p{{N}}\p{{M}}]--{_CJK}]*", regex.V1)
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200c\u200d\u2060"))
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
    unfinished = [piece for piece in counts if not piece.isascii() or len(piece) > MAX_WORD_LENGTH]
    for piece, times in [(piece, counts.pop(piece)) for piece in unfinished]:
        for word in _words(piece):
            counts[word] += times
    return counts


def _words(piece: str) -> tuple[str, ...]:
    if piece.isascii():
        return (piece,) if len(piece) <= MAX_WORD_LENGTH else ()
    return _common_words(piece) if len(piece) < 20 else _unicode_words(piece)


def _unicode_words(piece: str) -> tuple[str, ...]:
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", piece).casefold())
    words = []
    for match in _RUN.finditer(folded.translate(_INVISIBLE)):
        run = match[0]
        if match[1] and len(run) > 2:
            words += [run[start : start + 2] for start in range(len(run) - 1)]
        elif len(run) <= MAX_WORD_LENGTH:
            words.append(run)
    return tuple(words)


_common_words = lru_cache(maxsize=10_000)(_unicode_words)
