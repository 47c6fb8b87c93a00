"""Lists the files and the tombstones that one caller sees, in the order of their datestamps."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from modoai.protocol.repository import Position, Selection
from modoai.provider.access.batch_size import LARGEST, BatchSize
from modoai.provider.access.rules import Access
from modoai.provider.access.visibility import CheckedEntry, Visibility
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry, Tombstone

Event = CheckedEntry | Tombstone
"""The latest thing that happened to one file, as far as the caller may know."""

_LONG_SWEEP_SECONDS = 300
_MOST_MOVED = 10


def position(event: Event) -> Position:
    row = event.entry if isinstance(event, CheckedEntry) else event
    return row.datestamp, row.path


class EventList:
    """The events of one selection. A file is in it only if the caller has at least the `needed` access."""

    def __init__(self, catalog: Catalog, visibility: Visibility, selection: Selection, needed: Access) -> None:
        self._catalog = catalog
        self._visibility = visibility
        self._selection = selection
        self._needed = needed

    def events(
        self,
        after: Position | None,
        still_wanted: Callable[[int], float] = lambda taken: LARGEST,
        prefetch: Callable[[list[str]], object] = lambda keys: None,
    ) -> Iterator[Event]:
        """Yields the events after a position.

        Args:
            still_wanted: Is told how many entries have been taken, and returns how many more are likely needed.
            prefetch: Is told the cache keys of each batch before its events are yielded.
        """
        if self._selection.newest_first:
            yield from self._newest_first()
            return
        batch_size = BatchSize()
        taken = 0
        while True:
            # Under a rate limit, no request may be spent on an entry that this page will not reach.
            size = 1 if self._visibility.is_rate_limited else batch_size.size
            batch = self._visibility.check(self._catalog.entries(self._selection, after, size))
            upto = position(batch[-1]) if batch else None
            prefetch([checked.entry.cache_key for checked in batch])
            # Asking the app can add tombstones. They are read afterwards, so that they are in this very list.
            tombstones: Iterator[Event] = self.tombstones(after, upto)
            yield from heapq.merge(self._visible(batch), tombstones, key=position)
            if upto is None:
                return
            after = upto
            taken += len(batch)
            batch_size.adjust(len(batch), still_wanted(taken))

    def batches(
        self, after: Position | None, upto: Position | None, is_wanted: Callable[[str], bool], *, with_tombstones: bool
    ) -> Iterator[Sequence[Event]]:
        """Yields the events of the wanted paths, for a list that is written in one request.

        The app is asked once about each entry. A page that turns out to have changed gets its new datestamp at
        once, but is yielded at the place of its old one. A batch may be empty.
        """
        entries = self._each_once(after, upto, is_wanted)
        batch_size = BatchSize()
        waiting: list[Entry] = []
        while waiting := waiting or list(islice(entries, batch_size.size)):
            checked = self._visibility.check(waiting, since=0)
            last = position(checked[-1])
            tombstones = self.tombstones(after, last, is_wanted) if with_tombstones else ()
            yield list(heapq.merge(self._visible(self._with_new_datestamps(checked)), tombstones, key=position))
            after, waiting = last, waiting[len(checked) :]
            batch_size.adjust(len(checked))
        if with_tombstones:
            yield from ([tombstone] for tombstone in self.tombstones(after, upto, is_wanted))

    def _each_once(
        self, after: Position | None, upto: Position | None, is_wanted: Callable[[str], bool]
    ) -> Iterator[Entry]:
        seen = set()
        while entries := self._catalog.entries(self._selection, after, LARGEST):
            for entry in entries:
                after = entry.datestamp, entry.path
                if upto and after > upto:
                    return
                if entry.path not in seen and is_wanted(entry.path):
                    seen.add(entry.path)
                    yield entry

    def _with_new_datestamps(self, batch: list[CheckedEntry]) -> list[CheckedEntry]:
        now = self._catalog.entries_at(checked.entry.path for checked in batch if checked.entry.is_page)
        return [
            checked._replace(entry=checked.entry._replace(datestamp=now[checked.entry.path].datestamp))
            if checked.entry.path in now
            else checked
            for checked in batch
        ]

    def tombstones(
        self, after: Position | None = None, upto: Position | None = None, is_wanted: Callable[[str], bool] = bool
    ) -> Iterator[Tombstone]:
        for datestamp, path in self._catalog.tombstone_positions(self._selection, after, upto):
            if is_wanted(path):
                yield from self._tombstone_at(datestamp, path)

    def _tombstone_at(self, datestamp: int, path: str) -> Iterator[Tombstone]:
        tombstone = self._visibility.tombstone(path, self._needed)
        if tombstone and tombstone.datestamp == datestamp:
            yield tombstone

    def _visible(self, batch: list[CheckedEntry]) -> Iterator[Event]:
        for checked in batch:
            if checked.access >= self._needed:
                yield checked
            elif checked.undecided and self._visibility.access_by_rules(checked.entry.audience) >= self._needed:
                self._visibility.leave_out(checked.entry)

    def _newest_first(self) -> Iterator[Event]:
        """Yields the events for the page of recent changes.

        A long sweep stamps files in the order of their folders, so a large deployment can hide a later edit. Files
        that were stamped shortly before the newest one, but modified after it, are therefore moved in front of it.
        """
        moved: list[Event] | None = None
        for datestamp, path, audience in self._catalog.latest_changes(self._selection):
            if audience is None:
                yield from self._tombstone_at(datestamp, path)
                continue
            for event in self._check_each([(path, audience)]):
                if moved is None:
                    start = max(self._selection.start or 0, datestamp - _LONG_SWEEP_SECONDS)
                    later = self._catalog.modified_after(path, replace(self._selection, start=start))
                    moved = list(islice(self._check_each(later), _MOST_MOVED))
                    yield from moved
                if all(position(each)[1] != path for each in moved):
                    yield event

    def _check_each(self, paths_and_audiences: Iterable[tuple[str, str]]) -> Iterator[Event]:
        for path, audience in paths_and_audiences:
            if self._visibility.access_by_rules(audience) >= self._needed and (entry := self._catalog.entry(path)):
                yield from self._visible(self._visibility.check([entry]))
