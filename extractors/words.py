"""Splits text into normalised words. Stop words and stemming are optional, and are in analysis.py."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain, filterfalse, groupby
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
    words: list[str] = []
    for is_ascii, pieces in groupby(simplify(text).decode().split(), str.isascii):
        words += pieces if is_ascii else chain.from_iterable(map(_unicode_words, pieces))  # noqa: B031
    if max(map(len, words), default=0) > MAX_WORD_LENGTH:
        return [word for word in words if len(word) <= MAX_WORD_LENGTH]
    return words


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


def _unicode_words(piece: str) -> Sequence[str]:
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
    as_first: dict[str, int] = {}
    as_second: dict[str, int] = {}
    for word in filterfalse(str.isascii, counts):
        if len(word) == 2 and word >= "\u2e80":
            first, second, times = word[0], word[1], counts[word]
            as_first[first] = as_first.get(first, 0) + times
            as_second[second] = as_second.get(second, 0) + times
    characters = filter(_MAY_BE_A_WORD.match, as_first | as_second)
    return {char: times for char in characters if (times := max(as_first.get(char, 0), as_second.get(char, 0))) > 0}
