"""The files and the tombstones that one caller sees, in the order of their datestamps."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

from modoai.protocol.repository import Position, Selection
from modoai.provider.access.batch_size import MOST, BatchSize
from modoai.provider.access.visibility import Access, CheckedEntry, Visibility
from modoai.provider.catalog.catalog import Catalog, Tombstone

Event = CheckedEntry | Tombstone

_LONG_SWEEP_SECONDS = 300
_MOST_MOVED = 10


def position(event: Event) -> Position:
    subject = event.entry if isinstance(event, CheckedEntry) else event
    return subject.datestamp, subject.path


def events(
    sight: Visibility,
    selection: Selection,
    after: Position | None,
    needed: Access,
    wanted: Callable[[int], float] = lambda taken: MOST,
    coming: Callable[[list[str]], object] = lambda paths: None,
) -> Iterator[Event]:
    """`wanted` is told how many entries have been taken, and says how many more are likely to be of use.

    `coming` is told the paths of each batch.
    """
    if selection.newest_first:
        yield from _newest_first(sight, selection, needed)
        return
    stride, taken = BatchSize(), 0
    while True:
        # Under a rate limit, no request may be spent on an entry that this page will not reach.
        size = 1 if sight.inquiry and sight.inquiry.is_rate_limited else stride.size
        judged = sight.look_at(sight.catalog.entries(selection, after, size))
        upto = position(judged[-1]) if judged else None
        # Read after the app was asked, and last of all, so that what this very list finds is in it.
        lost: Iterator[Event] = tombstones(sight, selection, after, upto, needed)
        coming([seen.entry.path for seen in judged])
        yield from heapq.merge(_visible(sight, judged, needed), lost, key=position)
        if upto is None:
            return
        after, taken = upto, taken + len(judged)
        stride.adjust(wanted(taken))


def _newest_first(sight: Visibility, selection: Selection, needed: Access) -> Iterator[Event]:
    """A long sweep stamps files in the order of their folders, so it can bury an edit under a large deployment.

    Files that were stamped shortly before the newest one, but modified after it, are therefore moved in front of it.
    """
    moved: list[Event] | None = None
    # The queries stay open while entries are judged, and judging writes. So they have a connection of their own.
    with Catalog(sight.catalog.folder) as snapshot:
        for datestamp, path, audience in snapshot.latest_changes(selection):
            if audience is None:
                stone = sight.tombstone(path, needed)
                if stone and stone.datestamp == datestamp:
                    yield stone
                continue
            for event in _judge(sight, [(path, audience)], needed):
                if moved is None:
                    start = max(selection.start or 0, datestamp - _LONG_SWEEP_SECONDS)
                    later = snapshot.modified_after(path, replace(selection, start=start))
                    moved = list(islice(_judge(sight, later, needed), _MOST_MOVED))
                    yield from moved
                if all(position(each)[1] != path for each in moved):
                    yield event


def _judge(sight: Visibility, paths_and_audiences: Iterable[tuple[str, str]], needed: Access) -> Iterator[Event]:
    for path, audience in paths_and_audiences:
        if sight.at_most(audience) >= needed and (entry := sight.catalog.entry(path)):
            yield from _visible(sight, sight.look_at([entry]), needed)


def _visible(sight: Visibility, judged: list[CheckedEntry], needed: Access) -> Iterator[Event]:
    for seen in judged:
        if seen.access >= needed:
            yield seen
        elif seen.undecided and sight.at_most(seen.entry.audience) >= needed:
            sight.leave_out(seen.entry)


def tombstones(
    sight: Visibility, selection: Selection, after: Position | None, upto: Position | None, needed: Access
) -> Iterator[Tombstone]:
    for datestamp, path in sight.catalog.losses(selection, after, upto):
        stone = sight.tombstone(path, needed)
        if stone and stone.datestamp == datestamp:
            yield stone
