"""Answers questions about all entries of an archive. They are kept in a temporary database, so they may be many."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from modoai.harvester.archive.versioned import entries
from modoai.harvester.archive.versioned.entries import IndexEntry

_SCHEMA = """
PRAGMA journal_mode = MEMORY;
CREATE TABLE entries (filename, offset, time, url, role, payload, line, is_damaged, UNIQUE (filename, offset));
CREATE INDEX by_url ON entries (url, filename, offset);
CREATE INDEX by_payload ON entries (payload, filename, offset) WHERE payload NOT NULL;
"""
_IS_VERSION = "role IN ('file', 'address', 'robots')"
END_OF_TIME = 1 << 62


class Index:
    """The names of WARC files start with a serial number, so the order of (filename, offset) is the order of time."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN")
        with self._db:
            yield

    def add(self, entry: IndexEntry, line: str | None = None) -> None:
        payload = entry.digest if entry.type == "response" else None
        values = *entry.place, entry.time, entry.url, entry.details.role, payload, line or entry.line()
        self._db.execute("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, 0)", values)

    def remove_file(self, filename: str) -> None:
        self._db.execute("DELETE FROM entries WHERE filename = ?", (filename,))

    def set_damaged(self, filename: str, offsets: Iterable[int]) -> None:
        sql = "UPDATE entries SET is_damaged = 1 WHERE filename = ? AND offset = ?"
        self._db.executemany(sql, ((filename, offset) for offset in offsets))

    def is_damaged(self, entry: IndexEntry) -> bool:
        return any(self._select("filename = ? AND offset = ? AND is_damaged", *entry.place))

    def is_intact(self, entry: IndexEntry) -> bool:
        """Whether a version's own record is undamaged, and some undamaged record has its bytes."""
        return not self.is_damaged(entry) and any(self.with_payload(entry.digest))

    def filenames(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT DISTINCT filename FROM entries ORDER BY 1")]

    def in_file(self, filename: str) -> Iterator[IndexEntry]:
        return self._select("filename = ? ORDER BY offset", filename)

    def after_file(self, filename: str) -> Iterator[IndexEntry]:
        return self._select("filename > ? ORDER BY filename, offset", filename)

    def of_url(self, url: str) -> list[IndexEntry]:
        return list(self._select("url = ? ORDER BY filename, offset", url))

    def latest(self, url: str) -> IndexEntry | None:
        """Returns a URL's latest version or deletion."""
        return next(self._select(f"url = ? AND {_IS_VERSION} ORDER BY filename DESC, offset DESC LIMIT 1", url), None)

    def live(self, time: int = END_OF_TIME) -> Iterator[IndexEntry]:
        """Yields the version that each URL had at a time. It leaves out the URLs that were deleted then."""
        # SQLite takes `line` from the row that has the maximum.
        order = "printf('%s %020d', filename, offset)"
        sql = f"SELECT line, max({order}) FROM entries WHERE {_IS_VERSION} AND time <= ? GROUP BY url"
        found = (entries.from_line(line) for line, _ in self._db.execute(sql, (time,)))
        return (entry for entry in found if not entry.is_deletion)

    def with_payload(self, digest: str) -> Iterator[IndexEntry]:
        """Yields the responses that have these bytes, and are not known to be damaged."""
        return self._select("payload = ? AND NOT is_damaged ORDER BY filename, offset", digest)

    def lines(self, last_filename: str = "~") -> Iterator[str]:
        """Yields the lines of the CDXJ index, sorted."""
        sql = "SELECT line FROM entries WHERE +filename <= ? ORDER BY line"
        return (line for (line,) in self._db.execute(sql, (last_filename,)))

    def _select(self, where: str, *values: object) -> Iterator[IndexEntry]:
        rows = self._db.execute(f"SELECT line FROM entries WHERE {where}", values)
        return (entries.from_line(line) for (line,) in rows)
