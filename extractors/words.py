"""Splits text into normalised words. Stop words and stemming are optional, and are in analysis.py."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from operator import add

import regex

ANALYSIS = "split nfkc casefold cjk-bigrams"
MAX_WORD_LENGTH = 64

_CJK = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}ー]"
_UNSPACED = r"[[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]&&[\p{L}\p{M}]]"
_OTHER = rf"--{_CJK}--{_UNSPACED}"
_RUN = regex.compile(
    rf"({_CJK}+)|((?=\p{{L}}){_UNSPACED}+)|([[\p{{L}}\p{{N}}]{_OTHER}][[\p{{L}}\p{{N}}\p{{M}}]{_OTHER}]*)", regex.V1
)
_LETTER_WITH_MARKS = regex.compile(r"\p{L}\p{M}{0,8}")
_MAY_BE_A_WORD = regex.compile(r"[\p{Han}\p{Hangul}]")
_INVISIBLE = regex.compile("[\u00ad\u200c\u200d\u2060]")
_ASCII_WORDS = bytes(
    byte if byte > 127 else ord(chr(byte).lower() if chr(byte).isalnum() else " ") for byte in range(256)
)


def split(text: str) -> list[str]:
    """Returns the words in their order."""
    return [word for piece in simplify(text).decode().split() for word in _words(piece)]


def count(text: str) -> dict[str, int]:
    return count_simplified(simplify(text))


def simplify(text: str) -> bytes:
    """Replaces ASCII punctuation by spaces, and lowers ASCII letters.

    This is fast, and leaves little work for the slower Unicode rules.
    """
    return text.encode(errors="replace").translate(_ASCII_WORDS)


def count_simplified(text: bytes) -> dict[str, int]:
    """Counts the words in the result of `simplify`."""
    counts = Counter(text.decode().split())
    pieces_by_count = defaultdict[int, list[str]](list)
    for piece in [piece for piece in counts if not piece.isascii() or len(piece) > MAX_WORD_LENGTH]:
        pieces_by_count[counts.pop(piece)].append(piece)
    for times, pieces in pieces_by_count.items():
        counts.update(_split_unicode(" ".join(pieces)) * times)
    return counts


def _words(piece: str) -> Sequence[str]:
    if piece.isascii():
        return (piece,) if len(piece) <= MAX_WORD_LENGTH else ()
    return _split_unicode_cached(piece) if len(piece) < 20 else _split_unicode(piece)


def _split_unicode(text: str) -> list[str]:
    """Normalises and splits text by Unicode's rules.

    Chinese, Japanese and Korean give overlapping pairs of characters. So do Thai, Lao, Khmer and Burmese, which have no
    spaces between words either. There, a letter keeps its vowel and tone marks.
    """
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    words: list[str] = []
    for cjk, unspaced, other in _RUN.findall(_INVISIBLE.sub("", folded)):
        if len(cjk) > 2:
            words += map(add, cjk, cjk[1:])
        elif unspaced:
            letters = _LETTER_WITH_MARKS.findall(unspaced)
            words += map(add, letters, letters[1:]) if len(letters) > 1 else letters
        elif len(other) <= MAX_WORD_LENGTH:
            words.append(cjk or other)
    return words


_split_unicode_cached = lru_cache(maxsize=10_000)(_split_unicode)


def characters_in_pairs(counts: Mapping[str, int]) -> dict[str, int]:
    """Counts the Chinese characters and Korean syllables in the pairs, since each may be a word by itself."""
    as_first, as_second = Counter[str](), Counter[str]()
    for word, times in counts.items():
        if len(word) == 2 and word >= "\u2e80":
            as_first[word[0]] += times
            as_second[word[1]] += times
    return {char: times for char, times in (as_first | as_second).items() if _MAY_BE_A_WORD.match(char)}
