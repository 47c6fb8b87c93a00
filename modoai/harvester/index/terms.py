"""Reads an index format: a record's words, with how often or where each occurs."""

import re
import string
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from itertools import filterfalse
from typing import NamedTuple

from lxml.etree import _Element as Element

from modoai import safe_xml
from modoai.extractors import words
from modoai.extractors.analysis import STEMMED, stemmers
from modoai.protocol.terms import split_off_lines

MAX_POSITION = 2_000_000
MAX_WORDS = 2_000_000
MAX_NAME_LENGTH = 1000
_SLICE_LENGTH = 1 << 18
_PLAIN = (string.ascii_lowercase + string.digits).encode() + bytes(range(128, 256))
_IS_CHINESE_WORD = re.compile("[\u4e00-\u9fff]{1,2}").fullmatch


class Terms(NamedTuple):
    counts: dict[str, int]
    sequence: list[str]
    """The words in their order, if the source gave positions. A position without a word holds ""."""
    stemmer: str = ""
    noindex: bool = False


def read(xml: str | None) -> Terms:
    parts = split_off_lines(xml or "")
    return _read_lines(*parts) if parts else _read_elements(xml or "")


def _read_lines(start_tag: str, lines: str) -> Terms:
    fields = lines.replace("\n", " ").split(" ", 2 * MAX_WORDS)
    counts = dict(zip(fields[::2], map(int, fields[1::2]), strict=False))
    return _terms(safe_xml.parse(f"{start_tag}</terms>", huge_tree=True), counts, [])


def _read_elements(xml: str) -> Terms:
    counts: dict[str, int] = {}
    by_position: dict[int, str] = {}
    may_have_positions = ' at="' in xml  # The harvester stores every attribute in this form.
    root = None
    for root in _batches(xml):
        _add_counts(counts, root)
        if may_have_positions:
            _add_positions(by_position, root)
        if len(counts) > MAX_WORDS:
            break
    if root is None:
        return Terms({}, [])
    # A pull parser and its tree refer to each other, so only the garbage collector would free these, and much later.
    del root[:]
    length = min(max(by_position, default=-1) + 1, 100 + 20 * len(by_position))
    return _terms(root, counts, [by_position.get(position, "") for position in range(length)])


def _terms(root: Element, counts: dict[str, int], sequence: list[str]) -> Terms:
    stemmer = re.search(rf"(?:^| ){STEMMED}(\w+)", root.get("analysis", ""))
    known = stemmer[1] if stemmer and stemmer[1] in stemmers() else ""
    return Terms(_as_words(counts), sequence, known, root.get("noindex") in ("true", "1"))


def _batches(xml: str) -> Iterator[Element]:
    """Yields the root again and again, each time with new children. A tree of a million terms would take a gigabyte."""
    parser = safe_xml.pull_parser("terms")
    root = None
    for start in range(0, len(xml), _SLICE_LENGTH):
        if root is not None:
            # The parser may still be inside the last child, so that one stays. Without attributes it counts no more.
            del root[:-1]
            for last in root.iterchildren("{*}term"):
                last.attrib.clear()
        parser.feed(xml[start : start + _SLICE_LENGTH].encode())
        if start + _SLICE_LENGTH >= len(xml):
            parser.close()
        if root is None:
            root = next((element for _, element in parser.read_events()), None)
        if root is None or root.getparent() is not None:
            return
        yield root


def _add_counts(counts: dict[str, int], root: Element) -> None:
    # A list of the elements would be slower, because so many new objects keep starting the garbage collector.
    for element in root.iterchildren("{*}term"):
        name = element.get("name", "")
        counts[name] = counts.get(name, 0) + _frequency(element.get("freq", "")[:20])


def _as_words(counts: dict[str, int]) -> dict[str, int]:
    """Splits the names that are not single words. An untrusted source may send any text as a word."""
    others = {name: counts.pop(name) for name in _non_words(counts)}
    for name, count in others.items():
        if len(counts) > MAX_WORDS:
            break
        for word in words.split(name[:MAX_NAME_LENGTH]):
            counts[word] = counts.get(word, 0) + count
    return counts


def _add_positions(by_position: dict[int, str], root: Element) -> None:
    for element in root.iterchildren("{*}term"):
        name = element.get("name", "")[:MAX_NAME_LENGTH]
        for word in [name] if _is_word(name) else words.split(name)[:1]:
            for text in element.get("at", "").split(maxsplit=MAX_POSITION):
                if len(text) < 8 and text.isdecimal() and (position := int(text)) < MAX_POSITION:
                    by_position[position] = word


@lru_cache(maxsize=2000)
def _frequency(text: str) -> int:
    digits = re.match(r"\s*([0-9]{1,9})", text)
    return int(digits[1]) if digits else 1


@lru_cache(maxsize=200_000)
def _is_word(name: str) -> bool:
    return words.split(name) == [name]


def _non_words(names: Collection[str]) -> list[str]:
    """Returns the names that are not single words. For speed, ASCII names are checked all together."""
    joined, longest = "".join(names), max(map(len, names), default=0)
    suspects: Iterable[str] = names
    if "" not in names and longest <= words.MAX_WORD_LENGTH and not joined.encode().translate(None, _PLAIN):
        suspects = () if joined.isascii() else filterfalse(_IS_CHINESE_WORD, filterfalse(str.isascii, names))
    return [name for name in suspects if len(name) > MAX_NAME_LENGTH or not _is_word(name)]
