"""Text to words. Only what every search needs is done here."""

import unicodedata
from collections import Counter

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
    return [word for piece in simplify(text).split() for word in _words(piece)]


def count(text: str) -> dict[str, int]:
    return count_simplified(simplify(text))


def simplify(text: str) -> bytes:
    """Blank out ASCII's punctuation and fold its case, at C speed. That leaves little for Unicode's rules to do."""
    return text.encode(errors="replace").translate(_ASCII_WORDS)


def count_simplified(text: bytes) -> dict[str, int]:
    counts: dict[str, int] = {}
    for piece, times in Counter(text.split()).items():
        for word in _words(piece):
            counts[word] = counts.get(word, 0) + times
    return counts


def _words(piece: bytes) -> tuple[str, ...]:
    if not piece.isascii():
        return _unicode_words(piece.decode())
    return (piece.decode(),) if len(piece) <= MAX_WORD_LENGTH else ()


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
