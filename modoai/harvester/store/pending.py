"""Deletions that wait until all lists of a source have been read, and the counts that a limit on them needs."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Literal

from modoai.harvester.records import Record
from modoai.harvester.store.manifest import Manifest
from modoai.harvester.store.store import HAS_KEY, KEY_COLUMNS, KEY_PLACEHOLDERS, CheckpointKey, Store

_BATCH = 500


class PendingDeletions:
    """The tombstones of one list that are not applied yet. They are kept in the store, so they survive a crash."""

    def __init__(self, store: Store, key: CheckpointKey) -> None:
        self._db = store.db
        self._key = key

    def __len__(self) -> int:
        return int(self._db.execute(f"SELECT count(*) FROM pending WHERE {HAS_KEY}", self._key).fetchone()[0])

    def __contains__(self, identifier: str) -> bool:
        sql = f"SELECT 1 FROM pending WHERE {HAS_KEY} AND identifier = ?"
        return self._db.execute(sql, (*self._key, identifier)).fetchone() is not None

    def add(self, tombstone: Record, *, in_store: bool, in_archive: bool) -> None:
        """Saves a tombstone. The flags say where it would delete something."""
        self._db.execute(
            f"INSERT OR REPLACE INTO pending ({KEY_COLUMNS}, identifier, datestamp, sets, in_store, in_archive)"
            f" VALUES ({KEY_PLACEHOLDERS}, ?, ?, ?, ?, ?)",
            (*self._key, tombstone.identifier, tombstone.datestamp, json.dumps(tombstone.sets), in_store, in_archive),
        )

    def cancel(self, identifier: str) -> None:
        """Removes the tombstones of a record that has come back, also those from the lists of other sets."""
        key = self._key
        self._db.execute(
            "DELETE FROM pending WHERE (source, identifier, user, prefix, output) = (?, ?, ?, ?, ?)",
            (key.source, identifier, key.user, key.prefix, key.output),
        )

    def batches(self) -> Iterator[list[Record]]:
        """Yields the tombstones. A batch is removed only when the caller asks for the next one."""
        sql = f"SELECT identifier, datestamp, sets FROM pending WHERE {HAS_KEY} ORDER BY identifier LIMIT {_BATCH}"
        while rows := self._db.execute(sql, self._key).fetchall():
            yield [Record(identifier, date, tuple(json.loads(sets)), deleted=True) for identifier, date, sets in rows]
            self._db.execute(f"DELETE FROM pending WHERE {HAS_KEY} AND identifier <= ?", (*self._key, rows[-1][0]))

    def clear(self) -> None:
        self._db.execute(f"DELETE FROM pending WHERE {HAS_KEY}", self._key)


def any_pending(store: Store, source: int) -> bool:
    return store.db.execute("SELECT 1 FROM pending WHERE source = ?", (source,)).fetchone() is not None


def count(store: Store, keys: Sequence[CheckpointKey], place: Literal["store", "archive", "any"]) -> int:
    """Counts the records that these lists of one source would delete from `place`.

    A record counts once, however many sets, formats and archives have it.
    """
    condition = {"store": "in_store", "archive": "in_archive", "any": "in_store OR in_archive"}[place]
    rows = ", ".join(f"({KEY_PLACEHOLDERS})" for _ in keys)
    sql = (
        f"SELECT count(DISTINCT identifier) FROM pending WHERE source = ? AND ({condition})"
        f" AND ({KEY_COLUMNS}) IN (VALUES {rows})"
    )
    return int(store.db.execute(sql, [keys[0].source, *chain.from_iterable(keys)]).fetchone()[0])


def save_sizes(store: Store, source: int, manifests: Iterable[Manifest]) -> None:
    """Saves how many records the source has in the store and in archives. A percentage limit refers to these sizes.

    Saved sizes stay until a run is complete. Otherwise the additions of a refused run would let the next run pass.
    """
    sql = "SELECT count(*) FROM records WHERE source = ? AND NOT deleted"
    sizes = {"": store.db.execute(sql, (source,)).fetchone()[0]}
    sizes |= {manifest.output: manifest.count_records(source) for manifest in manifests}
    rows = [(source, output, size) for output, size in sizes.items() if size]
    store.db.executemany("INSERT OR IGNORE INTO sizes (source, output, records) VALUES (?, ?, ?)", rows)


def saved_sizes(store: Store, source: int) -> dict[str, int]:
    """Returns the saved sizes by output. The store's own size is under ""."""
    return dict(store.db.execute("SELECT output, records FROM sizes WHERE source = ?", (source,)))


def clear_sizes(store: Store, keys: Iterable[CheckpointKey]) -> None:
    sql = "DELETE FROM sizes WHERE source = ? AND output IN ('', ?)"
    store.db.executemany(sql, [(key.source, key.output) for key in keys])
