"""Caches what takes work to compute from a file's bytes, such as its summary, its words and its digests."""

import json
import sqlite3
from collections.abc import Iterable, Mapping, Sequence

from modoai import database
from modoai.logs import log_once
from modoai.provider.catalog import schema
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.connection import SqliteConnection
from modoai.provider.catalog.rows import Entry

CachedValue = str | bytes
SUMMARY, DETECTED_TYPE, PAGE_HEAD = "summary", "type", "head"
_SMALL_KINDS = (SUMMARY, DETECTED_TYPE, PAGE_HEAD)
_BATCH_BYTES = 2_000_000


class ContentCache:
    """Holds one value for each key and kind. A value is returned only for the version that it was made from.

    The key is `Entry.cache_key`. The cache is always on the server's own disk, and may be lost at any time. Use it in
    a `with` block, since values are written in batches.
    """

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._folder = catalog.folder
        self._own_db: sqlite3.Connection | None = None
        self._unwritten: dict[tuple[str, str, str], CachedValue] = {}
        self._unwritten_bytes = 0
        self._expected: dict[str, None] = {}
        self._prefetched: dict[str, dict[str, tuple[str, CachedValue]]] = {}

    def __enter__(self) -> "ContentCache":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.flush()
        if self._own_db:
            self._own_db.close()

    @property
    def _db(self) -> sqlite3.Connection:
        if isinstance(self._catalog.db, SqliteConnection):
            return self._catalog.db.sqlite
        self._own_db = self._own_db or schema.connect_to_cache(self._folder)
        return self._own_db

    def prefetch(self, keys: Sequence[str]) -> None:
        """Names the next batch of keys. The first `get` of a small value then reads it for all, which is faster."""
        self._expected = dict.fromkeys(keys)
        self._prefetched = {}

    def get(self, key: str, kind: str, version: str) -> CachedValue | None:
        wanted = key, kind, version
        if self._unwritten and wanted in self._unwritten:
            return self._unwritten[wanted]
        if kind in _SMALL_KINDS and key in self._expected:
            if kind not in self._prefetched:
                self._prefetched[kind] = self._read_expected(kind)
            found = self._prefetched[kind].get(key)
            return found[1] if found and found[0] == version else None
        row = self._db.execute(
            "SELECT finding FROM findings WHERE path = ? AND kind = ? AND version = ?", wanted
        ).fetchone()
        return row[0] if row else None

    def _read_expected(self, kind: str) -> dict[str, tuple[str, CachedValue]]:
        rows = self._db.execute(
            "SELECT value, version, finding FROM json_each(?) CROSS JOIN findings INDEXED BY small_findings"
            f" WHERE kind IN {_SMALL_KINDS} AND kind = ? AND findings.path = value",
            (json.dumps(list(self._expected)), kind),
        )
        return {path: (version, value) for path, version, value in rows}

    def put(self, key: str, version: str, values: Mapping[str, CachedValue]) -> None:
        """Adds values, by their kinds."""
        for kind, value in values.items():
            self._unwritten[key, kind, version] = value
            self._unwritten_bytes += 500 + len(value)
        if self._unwritten_bytes > _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        rows = [(*key, value) for key, value in self._unwritten.items()]
        self._unwritten = {}
        self._unwritten_bytes = 0
        self._prefetched = {}
        if not rows:
            return
        try:
            with database.transaction(self._db):
                sql = "INSERT OR REPLACE INTO findings (path, kind, version, finding) VALUES (?, ?, ?, ?)"
                self._db.executemany(sql, rows)
        except sqlite3.OperationalError as error:
            log_once(f"the catalog in {self._folder} cannot be written ({error})")

    def move_to_digests(self, entries: Iterable[Entry]) -> None:
        """Moves what was cached under these entries' paths, before they had digests, to their new keys."""
        with database.transaction(self._db):
            for entry in entries:
                sql = "SELECT kind, version, finding FROM findings WHERE path = ?"
                for kind, version, value in self._db.execute(sql, (entry.path,)).fetchall():
                    if version.startswith(entry.fingerprint + " "):
                        self._unwritten[entry.cache_key, kind, version.removeprefix(entry.fingerprint)] = value
                    self._db.execute("DELETE FROM findings WHERE path = ? AND kind = ?", (entry.path, kind))

    def discard(self, outdated: Sequence[Entry]) -> None:
        """Deletes what is cached for these former entries, unless an entry still has their key."""
        self._discard_unless_used({entry.cache_key for entry in outdated})

    def discard_unused(self) -> None:
        """Deletes all that no entry needs. This is for servers that do not scan, and so see no entry go."""
        self._discard_unless_used({key for (key,) in self._db.execute("SELECT DISTINCT path FROM findings")})

    def _discard_unless_used(self, keys: set[str]) -> None:
        paths = {key for key in keys if key.startswith("/")}
        used = {entry.cache_key for entry in self._catalog.entries_at(paths).values()}
        used |= self._catalog.known_cache_keys({key.partition(" ")[0] for key in keys - paths})
        if unused := keys - used:
            with database.transaction(self._db):
                self._db.executemany("DELETE FROM findings WHERE path = ?", zip(unused))
