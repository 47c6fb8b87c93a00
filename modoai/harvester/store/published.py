"""Queries for the records that the portal offers over OAI-PMH.

A record is published from the moment that it is first public. If it later becomes private or is deleted, it stays
published as a tombstone. Its `published` time is when it last changed for the public.
"""

import time
from collections.abc import Iterator

from modoai.harvester.records import NO_METADATA
from modoai.harvester.store.store import Store
from modoai.harvester.store.stored_record import StoredRecord

_BATCH = 500
_END_OF_TIME = 2**62


class PublishedRecords:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._db = store.db

    def token_secret(self) -> bytes:
        return bytes(self._db.execute("SELECT secret FROM store").fetchone()[0])

    def advance_clock(self) -> int:
        """Returns the current time, and guarantees that no record will get an earlier `published` time.

        A harvest sets those times while it holds the write lock, so this takes the same lock.
        """
        with self._store.transaction():
            self._db.execute("UPDATE store SET clock = max(clock, ?)", (int(time.time()),))
            return int(self._db.execute("SELECT clock FROM store").fetchone()[0])

    def earliest_time(self) -> int:
        return self._db.execute("SELECT min(published) FROM records WHERE published NOT NULL").fetchone()[0] or 0

    def sources(self) -> list[tuple[int, str, str]]:
        """Returns the id, URL and name of each source. The name is "" if no record of the source is public now."""
        return self._db.execute(
            "SELECT id, url, iif(EXISTS (SELECT 1 FROM records WHERE source = s.id AND shown), name, '') FROM sources s"
            " WHERE was_published ORDER BY id"
        ).fetchall()

    def other_formats(self) -> list[tuple[str, int]]:
        """Returns the prefix and the source of each format that is harvested into the store, except Dublin Core."""
        sql = "SELECT DISTINCT prefix, source FROM checkpoints WHERE output = '' AND prefix NOT IN ('oai_dc', ?)"
        return self._db.execute(sql, (NO_METADATA,)).fetchall()

    def example(self, source: int, prefix: str) -> StoredRecord | None:
        """Returns one public record of the source in this format."""
        return next(self._store.select_records("source = ? AND shown AND prefix = ? LIMIT 1", source, prefix), None)

    def find(self, identifier: str, source: int | None = None) -> list[StoredRecord]:
        where = "identifier = ? AND published NOT NULL"
        if source is None:
            return list(self._store.select_records(where, identifier))
        return list(self._store.select_records(f"source = ? AND {where}", source, identifier))

    def oldest_first(self, after: tuple[int, int], end: int | None, source: int | None) -> Iterator[StoredRecord]:
        """Yields the records whose (published, id) is greater than `after`, up to the time `end`."""
        where = (
            "r.id IN (SELECT id FROM records INDEXED BY published_in_order WHERE published BETWEEN ?1 AND ?3"
            f" AND (published > ?1 OR id > ?2) AND coalesce(source = ?4, 1) ORDER BY published, id LIMIT {_BATCH})"
            " ORDER BY published, r.id"
        )
        while batch := list(self._store.select_records(where, *after, _END_OF_TIME if end is None else end, source)):
            yield from batch
            after = batch[-1].published or 0, batch[-1].id

    def newest_first(self, start: int, end: int | None, source: int | None) -> Iterator[StoredRecord]:
        """Yields the records from `end` back to `start`. Within one second, the source's datestamp sets the order."""
        rows = self._db.execute(
            "SELECT id FROM records INDEXED BY published_in_order WHERE published BETWEEN ? AND ?"
            " AND coalesce(source = ?, 1) ORDER BY published DESC, datestamp DESC, id DESC",
            (start, _END_OF_TIME if end is None else end, source),
        )
        for (id,) in rows:
            yield from list(self._store.select_records("r.id = ?", id))
