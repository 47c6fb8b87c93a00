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

MAX_POSITION = 2_000_000
MAX_WORDS = 2_000_000
MAX_NAME_LENGTH = 1000
_SLICE_LENGTH = 1 << 18
_PLAIN = (string.ascii_lowercase + string.digits).encode() + bytes(range(128, 256))


class Terms(NamedTuple):
    counts: dict[str, int]
    sequence: list[str]
    """The words in their order, if the source gave positions. A position without a word holds ""."""
    stemmer: str = ""
    noindex: bool = False


def read(xml: str | None) -> Terms:
    counts: dict[str, int] = {}
    by_position: dict[int, str] = {}
    root = None
    elements: list[Element] = []
    for root, elements in _batches(xml or ""):
        _add_counts(counts, elements)
        if elements and _has_positions(root):
            _add_positions(by_position, elements)
        if len(counts) > MAX_WORDS:
            break
    if root is None:
        return Terms({}, [])
    # A pull parser and its tree refer to each other, so only the garbage collector would free these, and much later.
    elements.clear()
    del root[:]
    stemmer = re.search(rf"(?:^| ){STEMMED}(\w+)", root.get("analysis", ""))
    known = stemmer[1] if stemmer and stemmer[1] in stemmers() else ""
    length = min(max(by_position, default=-1) + 1, 100 + 20 * len(by_position))
    sequence = [by_position.get(position, "") for position in range(length)]
    return Terms(counts, sequence, known, root.get("noindex") in ("true", "1"))


def _batches(xml: str) -> Iterator[tuple[Element, list[Element]]]:
    """Yields the root with a batch of its children at a time. A tree of a million terms would take a gigabyte."""
    parser = safe_xml.pull_parser("terms")
    root = None
    for start in range(0, len(xml), _SLICE_LENGTH):
        parser.feed(xml[start : start + _SLICE_LENGTH])
        if root is None:
            root = next((element for _, element in parser.read_events()), None)
        if root is None or root.getparent() is not None:
            return
        is_last = start + _SLICE_LENGTH >= len(xml)
        if is_last:
            parser.close()
        terms = list(root.iterchildren("{*}term"))
        if is_last:
            yield root, terms
        else:
            # The last child may not be whole yet, so it waits for the next batch.
            yield root, terms[:-1] if terms and terms[-1] is root[-1] else terms
            del root[:-1]


def _has_positions(root: Element) -> bool:
    return root.find("{*}term[@at]") is not None


def _add_counts(counts: dict[str, int], elements: list[Element]) -> None:
    names = [element.get("name", "")[:MAX_NAME_LENGTH] for element in elements]
    non_words = set(_non_words(names))  # An untrusted source may send any text as a word.
    for name, element in zip(names, elements, strict=True):
        count = _frequency(element.get("freq", "")[:20])
        for word in words.split(name) if name in non_words else (name,):
            counts[word] = counts.get(word, 0) + count


def _add_positions(by_position: dict[int, str], elements: list[Element]) -> None:
    for element in elements:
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
    """Returns the names that are not single words. For speed, ASCII names are first checked all together."""
    joined, longest = "".join(names), max(map(len, names), default=0)
    suspects: Iterable[str] = names
    if "" not in names and longest <= words.MAX_WORD_LENGTH and not joined.encode().translate(None, _PLAIN):
        suspects = () if joined.isascii() else filterfalse(str.isascii, names)
    return list(filterfalse(_is_word, suspects))
