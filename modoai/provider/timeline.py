"""The files and the tombstones that one caller sees, in the order of their datestamps."""

import heapq
from collections.abc import Callable, Iterator

from modoai.protocol.repository import Position, Selection
from modoai.provider.catalog import Tombstone
from modoai.provider.sight import Access, Seen, Sight
from modoai.provider.stride import MOST, Stride

Event = Seen | Tombstone


def position(event: Event) -> Position:
    subject = event.entry if isinstance(event, Seen) else event
    return subject.datestamp, subject.path


def events(
    sight: Sight,
    selection: Selection,
    after: Position | None,
    needed: Access,
    wanted: Callable[[int], float] = lambda taken: MOST,
    coming: Callable[[list[str]], object] = lambda paths: None,
) -> Iterator[Event]:
    """`wanted` is told how many entries have been taken, and says how many more are likely to be of use.

    `coming` is told the paths of each batch.
    """
    stride, taken = Stride(), 0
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


def _visible(sight: Sight, judged: list[Seen], needed: Access) -> Iterator[Event]:
    for seen in judged:
        if seen.access >= needed:
            yield seen
        elif seen.undecided and sight.at_most(seen.entry.audience) >= needed:
            sight.leave_out(seen.entry)


def tombstones(
    sight: Sight, selection: Selection, after: Position | None, upto: Position | None, needed: Access
) -> Iterator[Tombstone]:
    for datestamp, path in sight.catalog.losses(selection, after, upto):
        stone = sight.tombstone(path, needed)
        if stone and stone.datestamp == datestamp:
            yield stone
