"""Reads the catalog: every file that somebody may see, when it last changed, and who has lost which file."""

import heapq
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from modoai.exceptions import Unavailable
from modoai.filters.audience import EVERYONE, Audience
from modoai.logs import log_once
from modoai.protocol import datestamps
from modoai.protocol.repository import Position, Selection
from modoai.provider.catalog import rows
from modoai.provider.catalog.connection import CatalogConnection, SqliteConnection, placeholders
from modoai.provider.catalog.rows import CatalogStatus, Entry, EntryFilter, Owner, Tombstone, Versions
from modoai.provider.settings import SharedCatalog

MAX_CLOCK_LEAD_SECONDS = 60
_START: Position = (-1, "")
_END: Position = (2**62, "")
_LAST_CHARACTER = "\x7f"
"""It sorts after every character of a URL path."""
_PATHS_PER_QUERY = 500
_MOST_LATEST_CHANGES = 50_000


class Catalog:
    """One connection to the catalog. Each request or scan opens its own.

    `folder` is the site's state folder. The catalog is a SQLite file in it, unless `shared` is given.
    """

    def __init__(self, folder: Path, shared: SharedCatalog | None = None) -> None:
        self.folder = folder
        self.is_shared = shared is not None
        self.db: CatalogConnection
        if shared:
            from modoai.provider.catalog.postgres import PostgresConnection  # psycopg is an optional extra.

            self.db = PostgresConnection(shared)
        else:
            self.db = SqliteConnection(folder)
        self.description = self.db.description
        self.used_by: str | None = None
        """The owner for which this connection works. Once the catalog has another owner, it can change nothing."""
        self._audiences = {EVERYONE.key: EVERYONE}
        self._status: CatalogStatus | None = None
        self._clock_offset: float | None = None

    def __enter__(self) -> "Catalog":
        return self

    def __exit__(self, *exception: object) -> None:
        self.db.close()

    def status(self) -> CatalogStatus:
        """Returns the status as it was when it was last read. It is read again after this connection has written."""
        return self._status or self.reload_status()

    def reload_status(self) -> CatalogStatus:
        database_time, *row = self.db.execute(
            f"SELECT {self.db.time_sql}, {rows.STATUS_COLUMNS} FROM catalog"
        ).fetchone()
        if database_time is not None:
            self._clock_offset = database_time - time.monotonic()
        self._status = CatalogStatus._make(row)
        return self._status

    def forget_status(self) -> None:
        self._status = None

    def time(self) -> float:
        """Returns the time by the database's clock, so that servers whose own clocks differ agree."""
        if self.is_shared and self._clock_offset is None:
            self.reload_status()
        return time.time() if self._clock_offset is None else time.monotonic() + self._clock_offset

    def now(self) -> int:
        """Returns the time for a responseDate. No change that is committed later gets an earlier datestamp.

        The time is saved before it is returned, and writers never stamp with an earlier one. So neither a slow
        commit nor a clock that is set back can hide a change. If something changed in the current second, the
        next second is returned, or else the next harvest would get that change again.
        """
        status = self.status()
        second = int(self.time())
        wanted = second + 1 if status.newest >= second else second
        clock = self._advance_clock(status, wanted) if wanted > status.clock else status.clock
        if clock > second + MAX_CLOCK_LEAD_SECONDS:
            log_once(
                f"responseDate stands still at {datestamps.write(clock)}, since the clock once showed that time. "
                "Until then, harvesters get each change again and again. If the clock is right now, "
                f"delete the catalog {self.description}, and have harvesters other than modoai's harvest in full"
            )
        return clock

    def _advance_clock(self, status: CatalogStatus, wanted: int) -> int:
        try:
            has_moved = self.db.execute("UPDATE catalog SET clock = ?1 WHERE clock < ?1", (wanted,)).rowcount
        except sqlite3.OperationalError as error:
            if not status.clock:
                raise
            log_once(f"the catalog in {self.folder} cannot be written ({error})")
            return status.clock
        self._status = status._replace(clock=wanted) if has_moved else None
        return self.status().clock

    def has_given_out(self, date: int) -> bool:
        """Whether a response had this responseDate, as far as the catalog knows."""
        logged = "SELECT 1 FROM response_dates WHERE date = ?1"
        sql = f"SELECT 1 FROM catalog WHERE ?1 <= dates_logged_after OR EXISTS ({logged})"
        return self.db.execute(sql, (date,)).fetchone() is not None

    def owners(self) -> list[Owner]:
        """Returns the sites that have used this catalog, the present owner first."""
        return list(
            map(Owner._make, self.db.execute("SELECT roots, base_url, claimed FROM owners ORDER BY rowid DESC"))
        )

    def check_owner(self) -> None:
        """Raises Unavailable if the status shows another owner than the one for which this connection works."""
        if self.used_by not in (None, self.status().owner):
            raise Unavailable(f"the catalog {self.description} was taken over by {self.status().owner}")

    def audience(self, key: str) -> Audience:
        if key not in self._audiences:
            row = self.db.execute("SELECT audience FROM audiences WHERE key = ?", (key,)).fetchone()
            if row is None:
                raise Unavailable("the access rules changed during a request")
            self._audiences[key] = Audience.from_text(row[0])
        return self._audiences[key]

    def audiences(self) -> list[Audience]:
        """Returns the audiences of all entries and tombstones, except the one that admits everybody."""
        return [self.audience(key) for (key,) in self.db.execute("SELECT key FROM audiences").fetchall()]

    def has_entries_for(self, audience: Audience) -> bool:
        return (
            self.db.execute("SELECT 1 FROM entries WHERE audience = ? LIMIT 1", (audience.key,)).fetchone() is not None
        )

    def entry(self, path: str) -> Entry | None:
        found = self._entries("WHERE path = ?", path)
        return found[0] if found else None

    def entries_at(self, paths: Iterable[str]) -> dict[str, Entry]:
        """Returns the entries that exist at these paths, by their paths."""
        return {entry.path: entry for entry in self._entries_where_in("path", list(paths))}

    def known_cache_keys(self, digests: Iterable[str]) -> set[str]:
        """Returns the cache keys of the entries that have one of these digests."""
        return {entry.cache_key for entry in self._entries_where_in("digest", list(digests))}

    def _entries_where_in(self, column: str, values: list[str]) -> Iterator[Entry]:
        for start in range(0, len(values), _PATHS_PER_QUERY):
            batch = values[start : start + _PATHS_PER_QUERY]
            yield from self._entries(f"WHERE {column} IN ({placeholders(len(batch))})", *batch)

    def entries_without_digest(self, after: str, limit: int) -> list[Entry]:
        where = "digest = '' AND folder != '' AND path > ?"
        return self._entries(f"INDEXED BY entries_to_hash WHERE {where} ORDER BY path LIMIT ?", after, limit)

    def entries(self, selection: Selection, after: Position | None, limit: int) -> list[Entry]:
        """Returns the next entries of a list, in order of datestamp and path."""
        where, values = _where(selection, after, None)
        return self._entries(
            f"INDEXED BY entries_in_order WHERE {where} ORDER BY datestamp, path LIMIT ?", *values, limit
        )

    def entries_by_path(self, after: str, limit: int, kind: EntryFilter = EntryFilter.ANY) -> list[Entry]:
        return self._entries(f"WHERE path > ? AND {kind.value} ORDER BY path LIMIT ?", after, limit)

    def entries_of_type(self, mime: str, audience: str, skip: int, limit: int) -> list[Entry]:
        return self._entries(
            "WHERE mime = ? AND audience = ? ORDER BY datestamp, path LIMIT ? OFFSET ?", mime, audience, limit, skip
        )

    def sample(self, limit: int, kind: EntryFilter = EntryFilter.ANY) -> list[Entry]:
        """Returns up to `limit` entries, spread evenly over the site."""
        return self._sample(limit, kind.value)

    def sample_below(self, limit: int, prefix: str, but_not: Sequence[str]) -> list[Entry]:
        """Returns up to `limit` files, spread evenly over the paths that `where_below` describes."""
        where, values = where_below(prefix, but_not)
        return self._sample(limit, f"{EntryFilter.FILE.value} AND {where}", *values)

    def _sample(self, limit: int, where: str, *values: object) -> list[Entry]:
        parts = f"SELECT path, ntile(?) OVER (ORDER BY path) AS part FROM entries WHERE {where}"
        return self._entries(f"WHERE path IN (SELECT min(path) FROM ({parts}) AS parts GROUP BY part)", limit, *values)

    def neighbours(self, entry: Entry, limit: int) -> list[Entry]:
        """Returns other entries of the same folder or, if it has none, of the site."""
        in_folder = self._entries("WHERE folder = ? AND path != ? LIMIT ?", entry.folder, entry.path, limit)
        return in_folder or self._entries("WHERE path != ? LIMIT ?", entry.path, limit)

    def _entries(self, clauses: str, *values: object) -> list[Entry]:
        return list(map(Entry._make, self.db.execute(f"SELECT {rows.ENTRY_COLUMNS} FROM entries {clauses}", values)))

    def awaits_retry(self, path: str) -> bool:
        return self.db.execute("SELECT 1 FROM retries WHERE path = ?", (path,)).fetchone() is not None

    def latest_changes(self, selection: Selection) -> Iterator[tuple[int, str, str | None]]:
        """Yields the latest datestamps with their paths and audiences. The audience is None for a tombstone.

        Files that share a datestamp are ordered by their mtimes, and tombstones follow them.
        """
        where, values = _where(selection, None, None)
        entries = self.db.execute(
            f"SELECT datestamp, path, audience FROM entries INDEXED BY entries_in_order WHERE {where}"
            f" ORDER BY datestamp DESC, modified DESC, {self.db.mtime_sql} DESC LIMIT {_MOST_LATEST_CHANGES}",
            values,
        ).fetchall()
        tombstones = self.db.execute(
            f"SELECT DISTINCT datestamp, path, NULL FROM tombstones WHERE {where}"
            f" ORDER BY 1 DESC, 2 DESC LIMIT {_MOST_LATEST_CHANGES}",
            values,
        ).fetchall()
        return heapq.merge(entries, tombstones, key=lambda row: -row[0])

    def modified_after(self, path: str, selection: Selection) -> list[tuple[str, str]]:
        """Returns the path and audience of entries whose mtime is later than that of `path`, the latest first."""
        where, values = _where(selection, None, None)
        mtime = self.db.mtime_sql
        return self.db.execute(
            f"SELECT path, audience FROM entries INDEXED BY entries_in_order WHERE {where}"
            f" AND (modified, {mtime}) > (SELECT modified, {mtime} FROM entries WHERE path = ?)"
            f" ORDER BY modified DESC, {mtime} DESC LIMIT {_MOST_LATEST_CHANGES}",
            (*values, path),
        ).fetchall()

    def positions(self, *, with_tombstones: bool) -> Iterator[tuple[int, str, str]]:
        """Yields the datestamp, path and audience of every entry, in the order of a list."""
        tables = ["entries", "tombstones"] if with_tombstones else ["entries"]
        select = "SELECT datestamp, path, audience FROM {} WHERE (datestamp, path) > (?1, ?2)"
        sql = " UNION ALL ".join(map(select.format, tables)) + " ORDER BY 1, 2 LIMIT 5000"
        last = _START
        while batch := self.db.execute(sql, last).fetchall():
            yield from batch
            last = batch[-1][:2]

    def paths_starting(self, start: str) -> list[str]:
        """Returns the paths of the entries and the tombstones that begin with `start`."""
        select = "SELECT path FROM {} WHERE path >= ?1 AND path < ?2"
        sql = f"{select.format('entries')} UNION {select.format('tombstones')}"
        return [path for (path,) in self.db.execute(sql, (start, start + _LAST_CHARACTER))]

    def count_by_type(self, selection: Selection) -> list[tuple[str, str, int]]:
        """Returns each pair of MIME type and audience with the number of its entries."""
        where, values = _where(selection, None, None)
        index = "entries_by_type" if selection.start is None else "entries_in_order"
        sql = f"SELECT mime, audience, count(*) FROM entries INDEXED BY {index} WHERE {where} GROUP BY mime, audience"
        return self.db.execute(sql, values).fetchall()

    def count_by_audience(self, kind: EntryFilter, after: Position | None, upto: Position | None) -> dict[str, int]:
        where, values = _where(Selection(""), after, upto)
        select = "SELECT audience, count(*) FROM entries INDEXED BY entries_in_order"
        return dict(self.db.execute(f"{select} WHERE {where} AND {kind.value} GROUP BY audience", values).fetchall())

    def versions_in(self, folder: str) -> Versions:
        found = self.db.execute("SELECT path, fingerprint, audience FROM entries WHERE folder = ?", (folder,))
        return {path: (fingerprint, audience) for path, fingerprint, audience in found}

    def folder_digests(self, prefix: str) -> dict[str, bytes]:
        sql = "SELECT folder, seal FROM seals WHERE folder >= ? AND folder < ?"
        return dict(self.db.execute(sql, (prefix, prefix + _LAST_CHARACTER)).fetchall())

    def pages_digest(self) -> bytes | None:
        row = self.db.execute("SELECT seal FROM seals WHERE folder = ''").fetchone()
        return row[0] if row else None

    def folders(self, prefix: str, limit: int = 2**62) -> list[str]:
        """Returns the folders at or below `prefix` that have entries."""
        # This makes one look-up in the index for each folder. SELECT DISTINCT would read every entry.
        found = self.db.execute(
            "WITH RECURSIVE found (name) AS (SELECT min(folder) FROM entries WHERE folder >= ?1 AND folder < ?2"
            " UNION ALL SELECT (SELECT min(folder) FROM entries WHERE folder > name AND folder < ?2) FROM found"
            " WHERE name IS NOT NULL) SELECT name FROM found WHERE name IS NOT NULL LIMIT ?3",
            (prefix, prefix + _LAST_CHARACTER, limit),
        )
        return [folder for (folder,) in found]

    def tombstone_positions(
        self, selection: Selection, after: Position | None, upto: Position | None
    ) -> Iterator[Position]:
        """Yields the positions of a list at which somebody has a tombstone."""
        while True:
            where, values = _where(selection, after, upto)
            sql = f"SELECT DISTINCT datestamp, path FROM tombstones WHERE {where} ORDER BY 1, 2 LIMIT 500"
            positions = self.db.execute(sql, values).fetchall()
            yield from positions
            if len(positions) < 500:
                return
            after = positions[-1]

    def tombstones(self, path: str, clients: Sequence[str]) -> list[Tombstone]:
        """Returns a path's tombstones, the latest first: those for changes on the disk, and those for `clients`."""
        sql = f"SELECT {rows.TOMBSTONE_COLUMNS} FROM tombstones WHERE path = ? ORDER BY datestamp DESC"
        found = map(Tombstone._make, self.db.execute(sql, (path,)))
        return [tombstone for tombstone in found if not tombstone.client or tombstone.client in clients]


def where_below(prefix: str, but_not: Sequence[str]) -> tuple[str, list[str]]:
    """Returns the SQL condition for paths that start with `prefix` and with none of `but_not`, and its values."""
    where = " AND NOT ".join(["(path >= ? AND path < ?)"] * (1 + len(but_not)))
    return where, [bound for start in (prefix, *but_not) for bound in (start, start + _LAST_CHARACTER)]


def _where(selection: Selection, after: Position | None, upto: Position | None) -> tuple[str, list[Any]]:
    """Returns the SQL condition for a part of a list, and the values of its parameters."""
    low = max(after or _START, _START if selection.start is None else (selection.start, ""))
    high = min(upto or _END, _END if selection.end is None else (selection.end + 1, ""))
    where = "(datestamp, path) > (?, ?) AND (datestamp, path) <= (?, ?)"
    values = [*low, *high]
    if selection.set_spec:
        where += " AND substr('mime:' || replace(replace(mime, '/', ':'), '+', '_') || ':', 1, ?) = ?"
        values += [len(selection.set_spec) + 1, selection.set_spec + ":"]
    return where, values
