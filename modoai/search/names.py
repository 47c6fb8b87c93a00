"""Finds the *names* in a text, which are indexed whole beside their words.

A name is what splitting into words would tear apart, such as `shared_buffers`, `os.path.join`, `2.4.1`, `C++` or
`--force`. A word such as `readMoonPhase` is whole already, and is also indexed by its parts.
"""

import re
import string
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from modoai.extractors import words

MAX_LENGTH = 100

_NAME = re.compile(
    r"(?<![\w-])(?:--[A-Za-z]\w*+(?:-\w++)*+|-[A-Za-z]{1,3}(?![\w-]))"  # a command's option
    r"|(?<!\w)(?:[A-Za-z]++\+\+|[A-Za-z]\#(?!\w))"
    r"|(?<!\w)\w++(?:(?:\.|::)\w++)++"
    r"|(?<!\w)(?=_*+[^\W_])(?=[^\W_]*+_)\w++"
    r"|(?<!\w)(?=\w*?(?:[a-z][A-Z]|[A-Z]{2}[a-z]{2}))\w++",
    re.ASCII,
)
_ABBREVIATION = re.compile(r"[a-z](?:\.[a-z])+")
_CAMEL_PART = re.compile(r"[A-Z]+(?![a-z]{2})[a-z]?|[A-Z]?[a-z]+|[0-9]+")
_DOT = re.compile(r"\.|::")
_KEPT = (string.ascii_letters + string.digits + "_.:+#-").encode()
_TO_PIECES = bytes(byte if byte in _KEPT or byte > 127 else ord(" ") for byte in range(256))


class Unit(NamedTuple):
    """A word or a name, as somebody typed it."""

    name: str
    """The whole name in lower case. It is empty for a plain word."""
    words: tuple[str, ...]
    """The word, or the words into which the name is split."""


def units(text: str) -> list[Unit]:
    found: list[Unit] = []
    end = 0
    for match in matches(text):
        found += (Unit("", (word,)) for word in words.split(text[end : match.start()]))
        written, end = match[0], match.end()
        parts = camel_parts(written) if written.isalnum() else words.split(written)
        found.append(Unit(written.lower(), tuple(parts)))
    return found + [Unit("", (word,)) for word in words.split(text[end:])]


def matches(text: str) -> Iterator[re.Match[str]]:
    """Yields the place of each name. Names are ASCII, so a piece of a word in another alphabet is none."""
    for match in _NAME.finditer(text):
        start, end = match.span()
        neighbours = text[max(start - 1, 0) : start] + text[end : end + 1]
        is_in_a_word = any(char.isalpha() and char < "\u2e80" for char in neighbours)
        if end - start <= MAX_LENGTH and not is_in_a_word and not _ABBREVIATION.fullmatch(match[0].lower()):
            yield match


def count(text: str) -> dict[str, int]:
    """Counts the names in a text, and the parts of its camelCase words.

    A part counts once for each different word that has it, or else "PostgreSQL" would put "SQL" into every line.
    """
    counts: dict[str, int] = {}
    for piece, times in Counter(text.encode(errors="replace").translate(_TO_PIECES).split()).items():
        if not (piece.isalpha() and (piece.islower() or piece.istitle())):
            names, parts = _in_piece(piece[: 4 * MAX_LENGTH])
            for name in names:
                counts[name] = counts.get(name, 0) + times
            for part in parts:
                counts[part] = counts.get(part, 0) + 1
    return counts


@lru_cache(maxsize=20_000)
def _in_piece(piece: bytes) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Returns the names and the camelCase parts. `os.path.join` also has the names `os.path` and `path.join`."""
    names: list[str] = []
    parts: list[str] = []
    for match in matches(piece.decode(errors="replace")):
        written = match[0]
        names.append(written)
        if len(inner := _DOT.split(written)) > 1:
            names += (each for each in inner if "_" in each.strip("_") or each.startswith("__"))
            if len(inner) > 2:
                joint = "::" if "::" in written else "."
                is_number = written[0].isdigit()
                names += [joint.join(inner[:2])] if is_number else map(joint.join, pairwise(inner))
        for word in re.findall("[A-Za-z0-9]+", written):
            if len(split := camel_parts(word)) > 1 and not word.islower() and not word.isupper():
                parts += split
    return tuple({name.lower(): None for name in names if not name.isalnum()}), tuple(parts)


def camel_parts(word: str) -> list[str]:
    return [part.lower() for part in _CAMEL_PART.findall(word)]
