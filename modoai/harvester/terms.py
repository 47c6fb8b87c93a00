"""Reads an index format. There are hundreds of terms to a record, so no tree is built.

The store has this XML as lxml writes it, which leaves no doubt about quotes, and no `>` in a value.
"""

import html
import re
import string
from collections.abc import Collection, Iterable
from itertools import filterfalse
from typing import NamedTuple

from modoai.extractors import words
from modoai.extractors.analysis import STEMMED, stemmers
from modoai.memo import Memo

MAX_POSITION = 2_000_000
_ROOT = re.compile(r"<(?:[\w.-]+:)?terms\b[^>]*")
_COUNT = re.compile(r' name="([^"]*+)"(?: freq="([0-9]{1,9}+))?[^ ]*+')
_REVERSED = re.compile(r'(<[^ >]+)((?: (?:freq|at)="[^"]*")+)( name="[^"]*")')
_PLACES = re.compile(r' name="([^"]*)"[^>]* at="([0-9 ]*)"')
_PLAIN = (string.ascii_lowercase + string.digits).encode() + bytes(range(128, 256))
_NUMBERS = Memo[str | None, int](lambda text: int(text or 1), 2000)
_IS_WORD = Memo[str, bool](lambda name: _words_in(name) == [name], 200_000)


class Terms(NamedTuple):
    counts: dict[str, int]
    sequence: list[str]
    """The words in their order, where the source has given positions. One that it has left out is empty."""
    stemmer: str = ""
    noindex: bool = False


def read(xml: str | None) -> Terms:
    if not xml or not (root := _ROOT.match(xml)):
        return Terms({}, [])
    if '" name="' in xml:
        xml = _REVERSED.sub(r"\1\3\2", xml)
    counts = _counts(xml, root.end())
    stemmer = re.search(rf'[" ]{STEMMED}(\w+)', root[0])
    known = stemmer[1] if stemmer and stemmer[1] in stemmers() else ""
    return Terms(counts, _sequence(xml), known, bool(re.search(r' noindex="(?:true|1)"', root[0])))


def _counts(xml: str, start: int) -> dict[str, int]:
    pieces = _COUNT.split(xml[start:])
    counts = dict(zip(pieces[1::3], _NUMBERS.each(pieces[2::3]), strict=True))
    # A stranger's "word" may be any text at all.
    for name, count in [(name, counts.pop(name)) for name in _non_words(counts)]:
        for word in _words_in(name):
            counts[word] = counts.get(word, 0) + count
    return counts


def _non_words(names: Collection[str]) -> list[str]:
    """Those in ASCII are looked at together, and one by one only if that finds a fault."""
    joined, longest = "".join(names), max(map(len, names), default=0)
    suspects: Iterable[str] = names
    if "" not in names and longest <= words.MAX_WORD_LENGTH and not joined.encode().translate(None, _PLAIN):
        suspects = () if joined.isascii() else filterfalse(str.isascii, names)
    return list(filterfalse(_IS_WORD.__getitem__, suspects))


def _words_in(name: str) -> list[str]:
    return words.split(html.unescape(name))


def _sequence(xml: str) -> list[str]:
    if ' at="' not in xml[:2000]:
        return []
    placed = {
        int(position): word
        for name, positions in _PLACES.findall(xml)
        for word in ([name] if _IS_WORD[name] else _words_in(name)[:1])
        for position in positions.split()
        if len(position) < 8
    }
    length = min(max(placed, default=-1) + 1, MAX_POSITION, 100 + 20 * len(placed))
    return [placed.get(position, "") for position in range(length)]
