"""Keeps a record that is too large from filling the memory, and finds the rest of its page.

Both jobs work on bytes. A parser reports a tag, a text or a comment only after it has all of it in memory, so it can
neither enforce the limit nor skip the record.
"""

import re
from collections.abc import Iterator
from itertools import chain

from modoai.harvester.http.options import MAX_RECORD_BYTES

MAX_NODES = 2_000_000
"""The most tags and attributes in one record. Each takes about 250 bytes in a tree, however short it is."""
MAX_IDENTIFIER_LENGTH = 100_000

_PREFIX = rb"(?:[\w.-]{1,50}:)?"
_NEXT_ITEM = re.compile(
    rb"<(?:%brecord(?:\s[^<>]{0,1000})?>\s{0,1000}<%bheader[\s>]|%bresumptionToken[\s>/]|/%b(?:ListRecords|GetRecord)\s*>)"
    % (_PREFIX, _PREFIX, _PREFIX, _PREFIX)
)
_NAMES = (b"ecord", b"resumptionToken")
_OVERLAP = 3000
"""More than the longest match of `_NEXT_ITEM`."""


class RecordMeter:
    """Measures one record by the bytes that the parser is fed, before they become a tree that is too large."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._max_nodes = max(MAX_NODES, MAX_NODES * max_bytes // MAX_RECORD_BYTES)
        self._bytes = self._nodes = 0

    def reset(self) -> None:
        self._bytes = self._nodes = 0

    def add(self, chunk: bytes) -> str | None:
        """Counts a chunk. Returns a message if the record is now over a limit."""
        self._bytes += len(chunk)
        # A term of an index format has up to three attributes, and counts once.
        attributes = max(0, chunk.count(b"=") - 3 * chunk.count(b"<term "))
        self._nodes += chunk.count(b"<") + attributes
        if self._bytes > self._max_bytes:
            return too_long(self._max_bytes)
        if self._nodes > self._max_nodes:
            return f"has more than {self._max_nodes:.0f} tags and attributes, which max_record_bytes allows"
        return None


def too_long(max_bytes: int) -> str:
    return f"is larger than max_record_bytes ({max_bytes:.0f})"


def skip_record(chunks: Iterator[bytes]) -> Iterator[bytes] | None:
    """Returns the bytes after the record in which `chunks` begin, or None if nothing follows it.

    Markup that the record quotes can mislead the search. The rest is then not well-formed, and the harvest fails, as it
    would anyway.
    """
    window = b""
    for chunk in chunks:
        window = window[-_OVERLAP:] + chunk
        if any(name in window for name in _NAMES) and (found := _NEXT_ITEM.search(window)):
            return chain([window[found.start() :]], chunks)
    return None
