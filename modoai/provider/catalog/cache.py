"""Caches what takes work to compute from a file's bytes, such as its summary, its words and its digests."""

import json
import sqlite3
from collections.abc import Mapping, Sequence

from modoai import database
from modoai.logs import log_once
from modoai.provider.catalog.catalog import Catalog

CachedValue = str | bytes
SUMMARY, DETECTED_TYPE = "summary", "type"
_SMALL_KINDS = (SUMMARY, DETECTED_TYPE)
_BATCH_BYTES = 2_000_000


class ContentCache:
    """Holds one value for each URL path and kind. A value is returned only for the version that it was made from."""

    def __init__(self, catalog: Catalog) -> None:
        self._db = catalog.db
        self._folder = catalog.folder
        self._unwritten: dict[tuple[str, str, str], CachedValue] = {}
        self._unwritten_bytes = 0
        self._expected: dict[str, None] = {}
        self._prefetched: dict[str, dict[str, tuple[str, CachedValue]]] = {}

    def prefetch(self, url_paths: Sequence[str]) -> None:
        """Names the next batch of paths. The first `get` of a small value then reads it for all, which is faster."""
        self._expected = dict.fromkeys(url_paths)
        self._prefetched = {}

    def get(self, url_path: str, kind: str, version: str) -> CachedValue | None:
        key = url_path, kind, version
        if self._unwritten and key in self._unwritten:
            return self._unwritten[key]
        if kind in _SMALL_KINDS and url_path in self._expected:
            if kind not in self._prefetched:
                self._prefetched[kind] = self._read_expected(kind)
            found = self._prefetched[kind].get(url_path)
            return found[1] if found and found[0] == version else None
        row = self._db.execute(
            "SELECT finding FROM findings WHERE path = ? AND kind = ? AND version = ?", key
        ).fetchone()
        return row[0] if row else None

    def _read_expected(self, kind: str) -> dict[str, tuple[str, CachedValue]]:
        rows = self._db.execute(
            "SELECT value, version, finding FROM json_each(?) CROSS JOIN findings INDEXED BY small_findings"
            f" WHERE kind IN {_SMALL_KINDS} AND kind = ? AND findings.path = value",
            (json.dumps(list(self._expected)), kind),
        )
        return {path: (version, value) for path, version, value in rows}

    def put(self, url_path: str, version: str, values: Mapping[str, CachedValue]) -> None:
        """Adds values, by their kinds. They are written in batches, so call `flush` at the end."""
        for kind, value in values.items():
            self._unwritten[url_path, kind, version] = value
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
