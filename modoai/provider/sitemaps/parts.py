"""Splits a list that is too long for one document, or too slow for one request, into parts."""

import math
import re
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlencode

from modoai.exceptions import ModoaiError
from modoai.protocol.repository import Position
from modoai.provider.access.app_health import OutOfTime
from modoai.provider.access.rules import Access
from modoai.provider.access.visibility import Visibility
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import EntryFilter

MAX_URLS = 50_000
"""The most URLs in a list, and the most parts in an index."""
PART_URLS = 10_000
"""This is well below the limit, since a part may grow before it is fetched, and costs a sub-request for each file."""
PART_SECONDS = 2.0
"""How long the wrapped app should take for one part."""

_LONG_URL = 700
"""A longer URL counts as several, to keep a document under the protocol's limit of 50 MB."""
_SAMPLE_SIZES = {EntryFilter.FILE: 16, EntryFilter.PAGE: 6}
_SAMPLE_SECONDS = 1.0


class NoSuchPart(ModoaiError):
    """The query of a request is not one that an index has given out."""


class Part(NamedTuple):
    """The records between two positions or, if `slices` is above 1, a share of those that is chosen by their paths."""

    after: Position | None = None
    upto: Position | None = None
    slice: int = 0
    slices: int = 1

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> "Part":
        part = cls(_read_position(query.get("after")), _read_position(query.get("upto")))
        if share := _match(r"([0-9]{1,5})of([1-9][0-9]{0,4})", query.get("slice")):
            return part._replace(slice=int(share[1]) - 1, slices=int(share[2]))
        return part

    @property
    def query(self) -> str:
        values = {name: f"{at[0]}{at[1]}" for name, at in (("after", self.after), ("upto", self.upto)) if at}
        if self.slices > 1:
            values["slice"] = f"{self.slice + 1}of{self.slices}"
        return urlencode(values, safe="/")

    def is_in_slice(self, path: str) -> bool:
        return self.slices == 1 or zlib.crc32(path.encode()) % self.slices == self.slice


WHOLE = Part()


def _read_position(text: str | None) -> Position | None:
    match = _match(r"([0-9]{1,12})(/[!-~]*)", text)
    return (int(match[1]), match[2]) if match else None


def _match(pattern: str, text: str | None) -> re.Match[str] | None:
    if text is None:
        return None
    if match := re.fullmatch(pattern, text):
        return match
    raise NoSuchPart("That is not the URL of a part: take it from the index.")


def _weight(path: str) -> int:
    return 1 + len(path) // _LONG_URL


class Splitter:
    """Serves one request."""

    def __init__(self, catalog: Catalog, visibility: Visibility) -> None:
        self._catalog = catalog
        self._visibility = visibility
        self._seconds_each: dict[EntryFilter, float] = {}

    def by_length(self, *, with_tombstones: bool) -> list[Part]:
        """Returns parts that each fit into a document. The app is asked only about the files at their ends."""
        ends: list[Position] = []
        total = in_part = 0
        for datestamp, path, audience in self._catalog.positions(with_tombstones=with_tombstones):
            if self._visibility.access_by_rules(audience) is Access.FULL:
                weight = _weight(path)
                total += weight
                in_part += weight
                if in_part > PART_URLS and self._is_visible(path, datestamp):
                    ends.append((datestamp, path))
                    in_part = 0
        if total <= MAX_URLS:
            return [WHOLE]
        ends = ends if in_part else ends[:-1]
        return [Part(after, upto) for after, upto in zip([None, *ends], [*ends, None], strict=True)]

    def _is_visible(self, path: str, datestamp: int) -> bool:
        entry = self._catalog.entry(path)
        if entry and entry.datestamp == datestamp:
            return self._visibility.check([entry])[0].access is Access.FULL
        tombstone = self._visibility.tombstone(path, Access.FULL)
        return tombstone is not None and tombstone.datestamp == datestamp

    def by_time(self, parts: list[Part], least_seconds: float = 0) -> list[Part]:
        """Cuts each part into slices for which the app takes about `PART_SECONDS`.

        A slice is chosen by a hash, so its URL names no file, and the app need not be asked about any.
        `least_seconds` is how long a part is known to take, whatever the estimate says.
        """
        sliced = []
        for part in parts:
            seconds = max(self.estimate_seconds(part), least_seconds)
            slices = max(1, min(math.ceil(seconds / PART_SECONDS), MAX_URLS // len(parts)))
            sliced += [part._replace(slice=number, slices=slices) for number in range(slices)]
        return sliced

    def when_out_of_time(self, least_seconds: float, *, with_tombstones: bool) -> list[Part]:
        """Returns slices that are short enough and quick enough, although the app can be asked nothing more."""
        weight = sum(
            _weight(path)
            for _, path, audience in self._catalog.positions(with_tombstones=with_tombstones)
            if self._visibility.access_by_rules(audience) is Access.FULL
        )
        return self.by_time([WHOLE], max(least_seconds, PART_SECONDS * weight / PART_URLS))

    def estimate_seconds(self, part: Part) -> float:
        """Returns how long the wrapped app would take for a part, judged by a sample of its files and its pages."""
        if not self._visibility.has_app:
            return 0
        seconds = 0.0
        for kind in _SAMPLE_SIZES:
            counts = self._catalog.count_by_audience(kind, part.after, part.upto)
            if asked := sum(count for audience, count in counts.items() if self._visibility.access_by_rules(audience)):
                if kind not in self._seconds_each:
                    self._seconds_each[kind] = self._time_a_sample(kind)
                seconds += asked * self._seconds_each[kind]
        return seconds

    def _time_a_sample(self, kind: EntryFilter) -> float:
        sample = self._catalog.sample(_SAMPLE_SIZES[kind], kind)
        started = time.monotonic()
        asked = 0
        with suppress(OutOfTime):
            for entry in sample:
                if self._visibility.access_by_rules(entry.audience) and time.monotonic() < started + _SAMPLE_SECONDS:
                    asked += len(self._visibility.check([entry]))
        return (time.monotonic() - started) / asked if asked else 0
