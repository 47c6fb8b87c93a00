"""Deletions that wait in the store until a source's whole run is known, and the limit on them."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

from modoai.harvester.archive.manifest import Manifest
from modoai.harvester.records import Record
from modoai.harvester.store.store import CheckpointKey, Store
from modoai.harvester.store.writer import RecordWriter

_BATCH = 500
_OF_FEED = f"({', '.join(CheckpointKey._fields)}) = (?, ?, ?, ?, ?, ?, ?)"


class DeletionLimit(NamedTuple):
    """The most that one run may delete from one source: a number of records, or a percentage of them."""

    amount: Decimal
    is_percentage: bool

    @classmethod
    def parse(cls, text: str) -> "DeletionLimit":
        if re.fullmatch(r"[0-9]{1,15}", text):
            return cls(Decimal(text), is_percentage=False)
        if re.fullmatch(r"[0-9]{1,3}(\.[0-9]{1,6})?%", text) and Decimal(text[:-1]) <= 100:
            return cls(Decimal(text[:-1]), is_percentage=True)
        raise ValueError(f"{text} is neither a whole number such as 50, nor a percentage from 0% to 100%")

    def __str__(self) -> str:
        return f"{self.amount}%" if self.is_percentage else str(self.amount)


class PendingDeletions:
    """The tombstones of one feed that are not applied yet. They are in the store, so that they outlast a kill."""

    def __init__(self, store: Store, feed: CheckpointKey, intake: RecordWriter, holdings: Manifest | None) -> None:
        self._db, self._feed, self._intake, self._holdings = store.db, feed, intake, holdings

    def __len__(self) -> int:
        return int(self._db.execute(f"SELECT count(*) FROM pending WHERE {_OF_FEED}", self._feed).fetchone()[0])

    def __contains__(self, identifier: str) -> bool:
        sql = f"SELECT 1 FROM pending WHERE {_OF_FEED} AND identifier = ?"
        return self._db.execute(sql, (*self._feed, identifier)).fetchone() is not None

    def set_aside(self, records: Iterable[Record]) -> Iterator[Record]:
        """Keep the tombstones that would delete something, and yield all other records. Call within a transaction."""
        feed = self._feed
        for record in records:
            if record.deleted:
                in_store = self._intake.would_delete(record)
                in_archive = self._holdings is not None and self._holdings.has_record(
                    feed.source, feed.user, record.identifier
                )
                if in_store or in_archive:
                    self._db.execute(
                        "INSERT OR REPLACE INTO pending VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                        (*feed, record.identifier, record.datestamp, json.dumps(record.sets), in_store, in_archive),
                    )
                    continue
            else:
                # The record is back, perhaps in the list of another set.
                self._db.execute(
                    "DELETE FROM pending WHERE (source, identifier, user, prefix, output) = (?, ?, ?, ?, ?)",
                    (feed.source, record.identifier, feed.user, feed.prefix, feed.output),
                )
            yield record

    def batches(self) -> Iterator[list[Record]]:
        """Yield the tombstones. A batch is forgotten only after the caller has dealt with it."""
        sql = f"SELECT identifier, datestamp, sets FROM pending WHERE {_OF_FEED} ORDER BY identifier LIMIT {_BATCH}"
        while rows := self._db.execute(sql, self._feed).fetchall():
            yield [Record(identifier, date, tuple(json.loads(sets)), deleted=True) for identifier, date, sets in rows]
            self._db.execute(f"DELETE FROM pending WHERE {_OF_FEED} AND identifier <= ?", (*self._feed, rows[-1][0]))

    def clear(self) -> None:
        self._db.execute(f"DELETE FROM pending WHERE {_OF_FEED}", self._feed)


def any_pending(store: Store, source: int) -> bool:
    return store.db.execute("SELECT 1 FROM pending WHERE source = ?", (source,)).fetchone() is not None


def note_sizes(store: Store, source: int, holdings: Manifest | None) -> None:
    """Note the sizes that a percentage refers to, in the store and in the archive if there is one.

    They stay until a run is complete. Otherwise the additions of a refused run would let the next run pass.
    """
    (in_store,) = store.db.execute(
        "SELECT count(*) FROM records WHERE source = ? AND NOT deleted", (source,)
    ).fetchone()
    sizes = {"": in_store}
    if holdings is not None:
        sizes[holdings.output] = holdings.count_records(source)
    rows = [(source, output, size) for output, size in sizes.items() if size]
    store.db.executemany("INSERT OR IGNORE INTO sizes VALUES (?, ?, ?)", rows)


def forget_sizes(store: Store, feeds: Iterable[CheckpointKey]) -> None:
    sql = "DELETE FROM sizes WHERE source = ? AND output IN ('', ?)"
    store.db.executemany(sql, [(feed.source, feed.output) for feed in feeds])


def excess(store: Store, feeds: Sequence[CheckpointKey], limit: DeletionLimit) -> str | None:
    """Say by how much the pending deletions of these feeds of one source pass the limit, or None if they do not."""
    if not limit.is_percentage:
        count = _count(store, feeds, "in_store OR in_archive")
        return f"{count:,} of its records" if count > limit.amount else None
    counts = {"": _count(store, feeds, "in_store")}
    for output in {feed.output for feed in feeds if feed.output}:
        counts[output] = _count(store, [feed for feed in feeds if feed.output == output], "in_archive")
    sizes = dict(store.db.execute("SELECT output, records FROM sizes WHERE source = ?", (feeds[0].source,)))
    for output, count in counts.items():
        # With no size, all that is to be deleted came with this very run.
        if output in sizes and min(count, sizes[output]) * 100 > sizes[output] * limit.amount:
            return f"{count:,} of its {sizes[output]:,} records in {'an archive' if output else 'the store'}"
    return None


def _count(store: Store, feeds: Sequence[CheckpointKey], condition: str) -> int:
    """A record counts once, however many sets, formats and archives have it."""
    rows = ", ".join("(?, ?, ?, ?, ?, ?, ?)" for _ in feeds)
    sql = (
        f"SELECT count(DISTINCT identifier) FROM pending WHERE source = ? AND ({condition})"
        f" AND ({', '.join(CheckpointKey._fields)}) IN (VALUES {rows})"
    )
    return int(store.db.execute(sql, [feeds[0].source, *chain.from_iterable(feeds)]).fetchone()[0])
