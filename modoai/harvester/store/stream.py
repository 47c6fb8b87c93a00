"""Reads the change stream. changes.py writes it."""

import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple

from modoai.exceptions import ModoaiError, UsageError
from modoai.harvester.store.changes import ChangeKind
from modoai.harvester.store.store import Store

POLL_SECONDS = 0.5
_BATCH = 2000


class Change(NamedTuple):
    """One change of a record, as a harvest found it."""

    cursor: int
    """The place of this change in the stream. Pass it as `since` to get the changes after this one."""
    source: str
    identifier: str
    url: str | None
    """The record's public address, or None if it has none. A deletion has the address that the record last had."""
    change: ChangeKind
    datestamp: str
    """The time of the change, as the source states it."""


class _StreamPosition(NamedTuple):
    store_id: str
    cursor: int
    found_from: int
    """Changes that were found before this time are skipped."""
    source: int | None


def read(folder: Path, since: int | str | date | None, source: str | None, *, follow: bool) -> Iterator[Change]:
    """Returns the changes after the cursor `since`, or those found from the date `since` on, in order.

    The arguments are checked at once, and not when the first change is asked for.
    """
    cursor, found_from = _parse_since(since)
    with Store(folder, reading=True) as store:
        if not store.has_format_3:
            raise ModoaiError(
                f"{folder} is read-only and was written by an earlier modoai, so it has no change stream yet:"
                " run this command once as the store's owner"
            )
        if cursor > (last := last_cursor(store)):
            raise UsageError(
                f"the cursor {cursor} is beyond the last one in {folder}, which is {last}."
                " It is from another store, or this store was restored from a backup: start again from the cursor 0"
            )
        source_id = None if source is None else _find_source(store, source)
        return _changes(folder, _StreamPosition(store.id, cursor, found_from, source_id), None if follow else last)


def last_cursor(store: Store) -> int:
    """Returns the highest cursor that was ever given out, even if its source has since been removed."""
    row = store.db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'changes'").fetchone()
    return row[0] if row else 0


def _changes(folder: Path, position: _StreamPosition, end: int | None) -> Iterator[Change]:
    """Yields the changes up to the cursor `end`, or for ever.

    The store is opened anew for each batch. So a slow consumer holds nothing open, and a read-only connection, which
    may not see later writes, is never used twice.
    """
    while end is None or position.cursor < end:
        with Store(folder, reading=True) as store:
            last = last_cursor(store)
            if store.id != position.store_id or last < max(position.cursor, end or 0):
                raise ModoaiError(f"{folder} was replaced or restored while it was read: start again from the cursor 0")
            last = end or last
            batch = _batch(store, position, last)
        yield from batch
        position = position._replace(cursor=batch[-1].cursor if len(batch) == _BATCH else last)
        if end is None and not batch:
            time.sleep(POLL_SECONDS)


def _batch(store: Store, position: _StreamPosition, last: int) -> list[Change]:
    rows = store.db.execute(
        "SELECT cursor, s.url, identifier, c.url, kind, c.datestamp"
        " FROM changes c CROSS JOIN records r ON r.id = record CROSS JOIN sources s ON s.id = c.source"
        " WHERE cursor > ? AND cursor <= ? AND found >= ? AND coalesce(c.source = ?, 1) ORDER BY cursor LIMIT ?",
        (position.cursor, last, position.found_from, position.source, _BATCH),
    )
    return list(map(Change._make, rows))


def _parse_since(since: int | str | date | None) -> tuple[int, int]:
    """Returns a cursor and a time, one of which is 0. A time without a zone is in UTC."""
    text = "0" if since is None else str(since).strip()
    with suppress(ValueError, OverflowError):
        if text.isascii() and text.isdigit():
            return int(text), 0
        moment = datetime.fromisoformat(text)
        return 0, int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    raise UsageError(
        f"{text!r:.100} is neither a cursor such as 120 nor a date such as 2026-03-01 or 2026-03-01T08:00:00Z"
    )


def _find_source(store: Store, url: str) -> int:
    """Finds a source by its URL, with or without a final slash, or by the address of its modoai site."""
    bare = url.rstrip("/")
    for candidate in (url, bare, f"{bare}/", f"{bare}/modoai", f"{bare}/modoai/"):
        if source := store.source_id(candidate):
            return source
    raise UsageError(f"{url} is not a source in {store.folder}: `modoai sources` lists them")
