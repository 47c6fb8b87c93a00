"""What takes work to learn of a file is learnt once for each version of it, and kept in the catalog."""

import sqlite3
from collections.abc import Mapping

from modoai import database
from modoai.provider.catalog import Catalog
from modoai.reporting import tell

Finding = str | bytes
_BATCH_BYTES = 2_000_000


class Findings:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._unwritten: dict[tuple[str, str, str], Finding] = {}
        self._bytes = 0

    def recall(self, url_path: str, kind: str, version: str) -> Finding | None:
        if (key := (url_path, kind, version)) in self._unwritten:
            return self._unwritten[key]
        sql = "SELECT finding FROM findings WHERE path = ? AND kind = ? AND version = ?"
        row = self._catalog.db.execute(sql, key).fetchone()
        return row[0] if row else None

    def keep(self, url_path: str, version: str, found: Mapping[str, Finding]) -> None:
        for kind, finding in found.items():
            self._unwritten[url_path, kind, version] = finding
            self._bytes += 500 + len(finding)
        if self._bytes > _BATCH_BYTES:
            self.write()

    def write(self) -> None:
        rows = [(*key, finding) for key, finding in self._unwritten.items()]
        self._unwritten, self._bytes = {}, 0
        if not rows:
            return
        try:
            with database.transaction(self._catalog.db):
                self._catalog.db.executemany("INSERT OR REPLACE INTO findings VALUES (?, ?, ?, ?)", rows)
        except sqlite3.OperationalError as error:
            tell(f"the catalog in {self._catalog.folder} cannot be written ({error})")
