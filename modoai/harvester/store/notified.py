"""The store's table `notified`, which says what each IndexNow endpoint has been told about a site."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from modoai.harvester.records import ListedUrl
from modoai.harvester.store.store import Store

KINDS = NEW, CHANGED, GONE = "new", "changed", "gone"
_BATCH = 1000


class UrlChange(NamedTuple):
    url: str
    kind: str
    lastmod: str | None
    """It is empty if the sitemap gives none, and None for a URL that is gone."""


class NotifiedUrls:
    """Serves one run for one site and endpoint. The sitemap is in a temporary table, so it may be of any length."""

    def __init__(self, store: Store, site: str, endpoint: str) -> None:
        self._store, self._db = store, store.db
        self._key = site, endpoint
        self._db.execute("CREATE TEMP TABLE sitemap (url TEXT PRIMARY KEY, lastmod TEXT) WITHOUT ROWID")

    def add_listed(self, urls: Iterable[ListedUrl]) -> None:
        self._db.execute("BEGIN")  # This locks only the temporary table.
        with self._db:
            rows = ((each.url, each.version) for each in urls if each.version is not None)
            self._db.executemany("INSERT OR REPLACE INTO sitemap VALUES (?, ?)", rows)

    def changes(self, *, with_gone: bool) -> Iterator[UrlChange]:
        """Yields how the listed URLs differ from the saved ones. `save` may be called in between."""
        yield from self._select(
            f"SELECT s.url, iif(n.url IS NULL, '{NEW}', '{CHANGED}'), s.lastmod FROM sitemap s"
            " LEFT JOIN notified n ON (site, endpoint, n.url) = (?, ?, s.url)"
            " WHERE n.lastmod IS NOT s.lastmod AND s.url > ?"
        )
        if with_gone:
            yield from self._select(
                f"SELECT url, '{GONE}', NULL FROM notified"
                " WHERE site = ? AND endpoint = ? AND url NOT IN (SELECT url FROM sitemap) AND url > ?"
            )

    def save(self, changes: Sequence[UrlChange]) -> None:
        """Notes that the endpoint has accepted these."""
        listed = [(*self._key, each.url, each.lastmod) for each in changes if each.kind != GONE]
        gone = [(*self._key, each.url) for each in changes if each.kind == GONE]
        with self._store.transaction():
            self._db.executemany("INSERT OR REPLACE INTO notified VALUES (?, ?, ?, ?)", listed)
            self._db.executemany("DELETE FROM notified WHERE site = ? AND endpoint = ? AND url = ?", gone)

    def _select(self, sql: str) -> Iterator[UrlChange]:
        """Reads in batches, so that no query is open while the caller waits for the endpoint."""
        after = ""
        while rows := self._db.execute(f"{sql} ORDER BY 1 LIMIT {_BATCH}", (*self._key, after)).fetchall():
            yield from map(UrlChange._make, rows)
            after = rows[-1][0]
