"""What the latest request for each URL of a website has shown, and what the site lists in this run.

All outputs of a source and a login share these rows. An output is up to date if it holds the version that a row names.
So a row may be saved before any output is written: after a crash, the next run sees which of them are behind.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from modoai.harvester.records import ListedUrl
from modoai.harvester.store.manifest import archive_id
from modoai.harvester.store.store import RETIRED, CheckpointKey, Store

_BATCH = 500


class KnownPage(NamedTuple):
    version: str | None
    """What the list said when the page was last requested. See ListedUrl."""
    checked: float
    since: float
    """When its version last changed, or it went or came back."""
    datestamp: str
    """When we found its latest change. Each change gets a later one."""
    run: int
    """The run that found that change."""
    sha256: str = ""
    """The digest of its bytes. It is empty if the page is gone."""
    content: str = ""
    """For a web page, a digest of its main content. It is empty if that has not been read."""
    mime: str = ""
    etag: str = ""
    last_modified: str = ""
    target: str = ""
    """The URL that the page redirects to. The redirect is permanent if the page is gone, and temporary otherwise."""

    @property
    def is_gone(self) -> bool:
        return not self.sha256


class HeldVersion(NamedTuple):
    """What an output has of a page."""

    datestamp: str | None
    """None if the store has no record for this output, or one that must be written again."""
    sha256: str | None
    """None if no archive has its file."""


_PAGE_COLUMNS = ", ".join(KnownPage._fields)
_LISTED_COLUMNS = ", ".join(ListedUrl._fields)


class Pages:
    """Serves one run of one source and login. The run's list is in a temporary table, so it may be of any length."""

    def __init__(self, store: Store, source: int, login: str) -> None:
        self._store, self._db = store, store.db
        self._key = source, login
        self._last_row = 0
        self._db.execute("DROP TABLE IF EXISTS temp.listed")
        self._db.execute(f"CREATE TEMP TABLE listed ({_LISTED_COLUMNS}, UNIQUE (url))")

    def add_listed(self, urls: Iterable[ListedUrl], *, replace: bool) -> None:
        """Appends to the run's list. Without `replace`, a URL that is there already stays as it is."""
        self._db.execute("BEGIN")  # This locks only the temporary table.
        with self._db:
            sql = f"INSERT OR {'REPLACE' if replace else 'IGNORE'} INTO listed VALUES (?, ?, ?, ?, ?, ?)"
            self._db.executemany(sql, urls)

    def add_unlisted(self) -> None:
        """Appends what the run's list lacks: known pages, archived files, and records that another login has left."""
        insert = "INSERT OR IGNORE INTO listed SELECT {}, NULL, 0, 0, '', 0 FROM "
        self._db.execute(insert.format("url") + "pages WHERE source = ? AND user = ?", self._key)
        archived = "holdings WHERE archive IN (SELECT id FROM archives) AND source = ? AND user = ?"
        self._db.execute(insert.format("url") + archived, self._key)
        retired = "versions CROSS JOIN records r ON r.id = record WHERE user = char(10) AND source = ?"
        self._db.execute(insert.format("identifier") + retired, self._key[:1])

    def count_listed(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM listed").fetchone()[0])

    def batches(self) -> Iterator[list[tuple[ListedUrl, KnownPage | None]]]:
        """Yields the part of the run's list that no earlier call has given, with all that is appended meanwhile."""
        sql = (
            f"SELECT l.rowid, l.{', l.'.join(ListedUrl._fields)}, p.{', p.'.join(KnownPage._fields)} FROM listed l"
            f" LEFT JOIN pages p ON (source, user, p.url) = (?, ?, l.url) WHERE l.rowid > ? ORDER BY 1 LIMIT {_BATCH}"
        )
        end = 1 + len(ListedUrl._fields)
        while rows := self._db.execute(sql, (*self._key, self._last_row)).fetchall():
            self._last_row = rows[-1][0]
            yield [(ListedUrl._make(row[1:end]), KnownPage._make(row[end:]) if row[end + 1] else None) for row in rows]

    def save(self, pages: Iterable[tuple[str, KnownPage]]) -> None:
        places = ", ".join("?" * (3 + len(KnownPage._fields)))
        with self._store.transaction():
            self._db.executemany(
                f"INSERT OR REPLACE INTO pages (source, user, url, {_PAGE_COLUMNS}) VALUES ({places})",
                ((*self._key, url, *page) for url, page in pages),
            )

    def neighbour(self, url: str, *, but_not: str) -> str | None:
        """Returns the URL of a page that is not gone. It is the next one in sorted order, or else the previous one."""
        live = "FROM pages WHERE (source, user) = (?1, ?2) AND sha256 != '' AND url != ?4"
        sql = f"SELECT coalesce((SELECT min(url) {live} AND url > ?3), (SELECT max(url) {live} AND url < ?3))"
        found: str | None = self._db.execute(sql, (*self._key, url, but_not)).fetchone()[0]
        return found

    def held_versions(self, key: CheckpointKey, first_run: int, urls: Sequence[str]) -> dict[str, HeldVersion]:
        """Returns what a list's output has of these pages. Records from before `first_run` must be written again."""
        rows = self._db.execute(
            "SELECT value, iif(v.run >= ?1 AND v.user = ?3, v.datestamp, NULL), sha256 FROM json_each(?6)"
            " LEFT JOIN records r ON r.source = ?2 AND r.identifier = value"
            " LEFT JOIN versions v ON v.record = r.id AND v.user IN (?3, ?7) AND v.prefix = ?4"
            " LEFT JOIN holdings h ON h.archive = ?5 AND h.source = ?2 AND h.url = value"
            " WHERE v.record NOT NULL OR h.user = ?3",
            (first_run, key.source, key.user, key.prefix, archive_id(key), json.dumps(urls), key.user and RETIRED),
        )
        return {url: HeldVersion(datestamp, sha256) for url, datestamp, sha256 in rows}
