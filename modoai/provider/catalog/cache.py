"""What takes work to learn of a file is learnt once for each version of it, and kept in the catalog."""

import json
import sqlite3
from collections.abc import Mapping, Sequence

from modoai import database
from modoai.logs import log_once
from modoai.provider.catalog.catalog import Catalog

CachedValue = str | bytes
_Found = dict[str, tuple[str, str, CachedValue]]
SUMMARY, DETECTED_TYPE = "summary", "type"
_SMALL = (SUMMARY, DETECTED_TYPE)
_BATCH_BYTES = 2_000_000


class ContentCache:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._unwritten: dict[tuple[str, str, str], CachedValue] = {}
        self._bytes = 0
        self._expected: dict[str, None] = {}
        self._fetched: dict[str, _Found] = {}

    def expect(self, url_paths: Sequence[str]) -> None:
        """What is recalled of one of these is then fetched for all, which takes a fraction of the time."""
        self._expected, self._fetched = dict.fromkeys(url_paths), {}

    def recall(self, url_path: str, kind: str, version: str) -> CachedValue | None:
        key = url_path, kind, version
        if self._unwritten and key in self._unwritten:
            return self._unwritten[key]
        if kind in _SMALL and url_path in self._expected:
            if kind not in self._fetched:
                self._fetched[kind] = self._fetch_expected(kind)
            row = self._fetched[kind].get(url_path)
            return row[2] if row and row[1] == version else None
        sql = "SELECT finding FROM findings WHERE path = ? AND kind = ? AND version = ?"
        row = self._catalog.db.execute(sql, key).fetchone()
        return row[0] if row else None

    def _fetch_expected(self, kind: str) -> _Found:
        rows = self._catalog.db.execute(
            "SELECT value, version, finding FROM json_each(?) CROSS JOIN findings INDEXED BY small_findings"
            f" WHERE kind IN {_SMALL} AND kind = ? AND findings.path = value",
            (json.dumps(list(self._expected)), kind),
        )
        return {row[0]: row for row in rows}

    def keep(self, url_path: str, version: str, found: Mapping[str, CachedValue]) -> None:
        for kind, finding in found.items():
            self._unwritten[url_path, kind, version] = finding
            self._bytes += 500 + len(finding)
        if self._bytes > _BATCH_BYTES:
            self.write()

    def write(self) -> None:
        rows = [(*key, finding) for key, finding in self._unwritten.items()]
        self._unwritten, self._bytes, self._fetched = {}, 0, {}
        if not rows:
            return
        try:
            with database.transaction(self._catalog.db):
                self._catalog.db.executemany("INSERT OR REPLACE INTO findings VALUES (?, ?, ?, ?)", rows)
        except sqlite3.OperationalError as error:
            log_once(f"the catalog in {self._catalog.folder} cannot be written ({error})")
