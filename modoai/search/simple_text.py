"""Simplifies a text so that `str.find` can look for a word in it, whatever its case and accents."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from modoai.extractors import words
from modoai.search import letters

_ASCII = bytes(range(128))
_SIMPLE_ASCII = words.simplify(_ASCII.decode()).ljust(256)
_PUNCTUATION = frozenset(["\xa0", *"§©«®°±¶·»×", *map(chr, range(0x2010, 0x2060)), *map(chr, range(0x2190, 0x2460))])
"""The usual characters of an English text beside ASCII: quotes, dashes, arrows and signs."""
_INVISIBLE = "\u00ad\u2060"
JOINERS = "\u200c\u200d"
"""The zero-width non-joiner and joiner. They are part of the spelling in Persian and in the scripts of India."""
_NEEDLESS_JOINERS = re.compile(f"[{JOINERS}](?<![\u0600-\u0dff\u2600-\u2bff\ufe0f\U0001f000-\U0001faff].)")
"""Matches a joiner that follows neither a letter of those scripts nor an emoji."""
_FROM_A_JOINER = re.compile(f"[{JOINERS}][^ ]*")
LAO_LIGATURES = {"\u0eab\u0e99": "\u0edc", "\u0eab\u0ea1": "\u0edd"}
"""The index has each of them as two letters."""
_MAX_REPLACED = 100
"""For more different characters than this, one `translate` is faster than a `replace` for each."""


class SimpleText(NamedTuple):
    """Two forms of a text. A word has the same position in both, and both start and end with a space."""

    shown: str
    """The text as a reader sees it. Only its ligatures, combining accents and invisible characters are changed."""
    simple: str
    """The text in lower case, without accents, and with a space for each character that is not part of a word.

    The index has no joiners, so those of a word are moved to its end.
    """


def of(text: str) -> SimpleText:
    if has_only_ascii_letters(text):
        return of_ascii(text)
    text = f" {text} "
    others = _non_ascii(text)
    if has_joiners := not others.isdisjoint(JOINERS):
        text = _NEEDLESS_JOINERS.sub("", text)
    if any(_is_irregular(char) for char in others):
        text = _replaced(text, {char: _spelt_out(char) for char in others if _spelt_out(char) != char})
        text = unicodedata.normalize("NFC", text)
        others = _non_ascii(text)
    changes = {char: _simplified(char) for char in others if _simplified(char) != char}
    simple = _replaced(words.simplify(text).decode(), changes)
    return SimpleText(text, _FROM_A_JOINER.sub(_with_joiners_last, simple) if has_joiners else simple)


def of_ascii(text: str) -> SimpleText:
    """Is faster than `of`, but takes every character beyond ASCII for punctuation."""
    text = f" {text} "
    return SimpleText(text, text.encode("ascii", "replace").translate(_SIMPLE_ASCII).decode())


@lru_cache(maxsize=20_000)
def of_word(word: str) -> str:
    """Returns the simple form of a word from the index, which has the Turkish İ as an i and a dot."""
    return of(word.replace("i\u0307", "i")).simple.strip()


def has_only_ascii_letters(text: str) -> bool:
    return text.isascii() or _non_ascii(text) <= _PUNCTUATION


def _with_joiners_last(match: re.Match[str]) -> str:
    return "".join(sorted(match[0], key=JOINERS.__contains__))


def _non_ascii(text: str) -> set[str]:
    return set(text.encode(errors="replace").translate(None, _ASCII).decode())


def _replaced(text: str, changes: dict[str, str]) -> str:
    if len(changes) > _MAX_REPLACED:
        return text.translate(str.maketrans(changes))
    for old, new in changes.items():
        text = text.replace(old, new)
    return text


@lru_cache(maxsize=20_000)
def _is_irregular(char: str) -> bool:
    return bool(unicodedata.combining(char)) or _spelt_out(char) != char


@lru_cache(maxsize=20_000)
def _spelt_out(char: str) -> str:
    if char in _INVISIBLE:
        return ""
    return unicodedata.normalize("NFKC", char) if "\ufb00" <= char <= "\ufb06" else char


@lru_cache(maxsize=20_000)
def _simplified(char: str) -> str:
    """Returns one character. For `ß`, which the index has as `ss`, it is `s`."""
    if char in JOINERS or char in LAO_LIGATURES.values():
        return char
    if unicodedata.category(char)[0] not in "LNM":
        return " "
    folded = unicodedata.normalize("NFKC", char).casefold()[0]
    return plain if len(plain := letters.fold(folded)) == 1 else folded
