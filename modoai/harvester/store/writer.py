"""Writes harvested records into the store."""

import json
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from modoai.harvester.records import Record
from modoai.harvester.store.store import RETIRED, CheckpointKey, Store, pack

_BATCH = 1000
# The record may live on for another user, or in a format that saw it at the tombstone's datestamp or later.
_DELETED_VERSIONS = "record = ?1 AND (user = ?2 AND prefix = ?3 OR user IN (?2, '') AND datestamp < ?4 OR user = ?5)"


class _Known(NamedTuple):
    """A stored record, with this feed's version of it if there is one."""

    id: int
    deleted: bool
    sets: str
    datestamp: str | None
    run: int | None
    metadata: str | bytes | None
    terms: str | bytes | None


class RecordWriter:
    """For one run of one feed. Call what writes within a transaction."""

    def __init__(self, store: Store, feed: CheckpointKey, run: int, *, deletes_retired: bool) -> None:
        """With `deletes_retired`, this feed's word that a record is gone also holds for its retired versions."""
        self._store, self._db, self._feed, self._run = store, store.db, feed, run
        self._own = (feed.user, feed.prefix)
        self._retired = RETIRED if deletes_retired else None
        sql = "SELECT 1 FROM versions CROSS JOIN records r ON r.id = record WHERE user = char(10) AND source = ?"
        self.has_retired = self._db.execute(sql, (feed.source,)).fetchone() is not None

    def accept(self, records: Iterable[Record]) -> Counter[str]:
        """Counts the records that were "added", "updated" and "deleted". A repeat counts as none."""
        tally: Counter[str] = Counter()
        (change,) = self._db.execute("SELECT change FROM store").fetchone()
        for record in records:
            known = self._find(record.identifier)
            if known and self._is_outdated(record, known):
                continue
            change += 1
            if outcome := (self._bury if record.deleted else self._keep)(record, known, change):
                tally[outcome] += 1
        self._store.publish()
        return tally

    def would_delete(self, tombstone: Record) -> bool:
        known = self._find(tombstone.identifier)
        if known is None or self._is_outdated(tombstone, known):
            return False
        values = (known.id, *self._own, tombstone.datestamp, self._retired)
        return self._db.execute(f"SELECT 1 FROM versions WHERE {_DELETED_VERSIONS}", values).fetchone() is not None

    def confirm(self, headers: Iterable[Record]) -> list[str]:
        """Note that these records still exist. Returns the identifiers of those that we do not have."""
        lacking = []
        for header in headers:
            if not header.deleted:
                known = self._find(header.identifier)
                if known and known.run is not None:
                    self._mark_seen(known)
                else:
                    lacking.append(header.identifier)
        return lacking

    def unseen_since(self, run: int) -> Iterator[Record]:
        """The headers of this feed's records that no run since `run` has seen. The caller may write meanwhile."""
        sql = (
            "SELECT identifier, sets FROM records r WHERE source = ? AND identifier > ? AND EXISTS"
            " (SELECT 1 FROM versions WHERE record = r.id AND user IN (?, ?) AND prefix = ? AND run < ?)"
            f" ORDER BY identifier LIMIT {_BATCH}"
        )
        last = ""
        while rows := self._db.execute(sql, (self._feed.source, last, self._retired, *self._own, run)).fetchall():
            headers = (Record(identifier, "", tuple(json.loads(sets))) for identifier, sets in rows)
            yield from (header for header in headers if self._feed.takes_in(header.sets))
            last = rows[-1][0]

    def _is_outdated(self, record: Record, known: _Known) -> bool:
        """Whether this very run has brought a later version already."""
        return known.run == self._run and record.datestamp < (known.datestamp or "")

    def _find(self, identifier: str) -> _Known | None:
        row = self._db.execute(
            "SELECT r.id, deleted, sets, v.datestamp, run, metadata, terms FROM records r"
            " LEFT JOIN versions v ON v.record = r.id AND user = ? AND prefix = ?"
            " WHERE source = ? AND identifier = ?",
            (*self._own, self._feed.source, identifier),
        ).fetchone()
        return _Known._make(row) if row else None

    def _keep(self, record: Record, known: _Known | None, change: int) -> str | None:
        metadata, terms, sets = pack(record.metadata), pack(record.terms), json.dumps(record.sets)
        # An archive's records come without their bytes, and must not displace one that has them.
        same = known and (known.datestamp, known.sets) == (record.datestamp, sets) and terms in (None, known.terms)
        if known and self.has_retired:
            sql = "DELETE FROM versions WHERE record = ? AND user = ? AND prefix = ?"
            if self._db.execute(sql, (known.id, RETIRED, self._feed.prefix)).rowcount:
                same = False
        if known and same and (known.metadata == metadata or self._feed.output):
            self._mark_seen(known)
            return None
        self._db.execute(
            "INSERT OR REPLACE INTO versions VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (
                self._write_header(record, known, sets, change),
                *(*self._own, record.datestamp, self._run, metadata, terms, json.dumps(record.about)),
            ),
        )
        return "updated" if known and not known.deleted else "added"

    def _bury(self, record: Record, known: _Known | None, change: int) -> str | None:
        if known is None:
            self._write_header(record, None, json.dumps(record.sets), change)
            return None
        values = (known.id, *self._own, record.datestamp, self._retired)
        removed = self._db.execute(f"DELETE FROM versions WHERE {_DELETED_VERSIONS}", values).rowcount
        if not removed:
            return None
        if self._db.execute("SELECT 1 FROM versions WHERE record = ?", (known.id,)).fetchone():
            self._db.execute("UPDATE records SET change = ? WHERE id = ?", (change, known.id))
        else:
            self._write_header(record, known, json.dumps(record.sets) if record.sets else known.sets, change)
        return "deleted"

    def _write_header(self, record: Record, known: _Known | None, sets: str, change: int) -> int:
        values = (record.datestamp, sets, record.deleted, int(time.time()), change)
        if known is None:
            sql = (
                "INSERT INTO records (datestamp, sets, deleted, first_seen, change, source, identifier)"
                " VALUES (?, ?, ?, ?, ?, ?, ?)"
            )
            return self._db.execute(sql, (*values, self._feed.source, record.identifier)).lastrowid or 0
        self._db.execute(
            "UPDATE records SET datestamp = ?, sets = ?, deleted = ?, first_seen = iif(deleted, ?, first_seen),"
            " change = ? WHERE id = ?",
            (*values, known.id),
        )
        return known.id

    def _mark_seen(self, known: _Known) -> None:
        sql = "UPDATE versions SET run = ? WHERE record = ? AND user = ? AND prefix = ?"
        self._db.execute(sql, (self._run, known.id, *self._own))
