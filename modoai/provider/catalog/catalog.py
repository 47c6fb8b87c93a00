"""The catalog: every file that somebody may see, when it last changed, and who has lost sight of what."""

import errno
import heapq
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from modoai import database
from modoai.exceptions import Unavailable
from modoai.filters.audience import EVERYONE, Audience
from modoai.logs import log_once
from modoai.protocol import datestamps
from modoai.protocol.repository import Position, Selection

FORMAT = 3
FILE_NAME = "catalog.sqlite"
LOCK_NAME = "sweep.lock"
_SCHEMA = Path(__file__).with_name("catalog.sql").read_text()
_UPGRADES = {
    1: [
        "CREATE TABLE seals (folder TEXT PRIMARY KEY, seal BLOB NOT NULL) WITHOUT ROWID",
        "CREATE INDEX small_findings ON findings (kind, path, version, finding) WHERE kind IN ('summary', 'type')",
    ],
    2: [
        "ALTER TABLE entries ADD COLUMN shown_to TEXT",
        "UPDATE entries SET shown_to = audience",
        "ALTER TABLE visitors ADD COLUMN throttled_until REAL NOT NULL DEFAULT 0",
        "CREATE TABLE owners (roots TEXT PRIMARY KEY, base_url TEXT, claimed REAL NOT NULL)",
        "CREATE TABLE retries (path TEXT PRIMARY KEY) WITHOUT ROWID",
        "INSERT INTO retries SELECT path FROM findings WHERE kind = 'withheld'"
        " UNION SELECT path FROM marks WHERE holds AND passed_over",
        # Format 2 kept the failure of a format's program as text, in place of its output.
        "INSERT OR IGNORE INTO retries SELECT path FROM findings"
        " WHERE kind LIKE 'output %' AND typeof(finding) = 'text'",
        "DELETE FROM findings WHERE kind = 'withheld' OR kind LIKE 'output %' AND typeof(finding) = 'text'",
    ],
}
MAX_CLOCK_LEAD_SECONDS = 60
_START: Position = (-1, "")
_END: Position = (2**62, "")
_MTIME_NS = "CAST(substr(fingerprint, instr(fingerprint, ' ')) AS INTEGER)"
"""SQL for an entry's mtime in nanoseconds, which is the second number of its fingerprint."""

_opened: set[Path] = set()

Versions = dict[str, tuple[str, str]]
"""Each entry's fingerprint and audience, by its path."""


class CatalogStatus(NamedTuple):
    id: str
    secret: bytes
    clock: int
    fresh_at: float
    sweep_seconds: float
    rules: str
    recipes: str
    replaces_another: bool


class Entry(NamedTuple):
    path: str
    datestamp: int
    mime: str
    audience: str
    folder: str
    fingerprint: str = ""
    size: int = 0
    modified: int = 0
    proof: str = ""
    created: float = 0
    opened: float = 0
    shown_to: str | None = None
    """The key of the audience that may hold its record. None if no response could have had it."""

    @property
    def is_page(self) -> bool:
        return not self.folder


class Tombstone(NamedTuple):
    path: str
    datestamp: int
    mime: str
    audience: str
    visitor: str


class Owner(NamedTuple):
    roots: str
    base_url: str | None
    claimed: float


class Catalog:
    """One connection, for one thread and one task. None is kept open, so none crosses a fork."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        was_lost = not (folder / FILE_NAME).exists() and (folder in _opened or (folder / LOCK_NAME).exists())
        schema = _SCHEMA + "; UPDATE catalog SET replaces_another = 1" * was_lost
        self.db = database.connect(folder / FILE_NAME, schema, FORMAT, upgrades=_UPGRADES, mode=0o600)
        _opened.add(folder)
        if was_lost:
            log_once(
                f"the catalog in {folder} is gone. A new one offers every file as changed, but knows of no deletion"
            )
        self._audiences = {EVERYONE.key: EVERYONE}
        self.used_by: str | None = None
        """The roots for which this connection works. Once other roots own the catalog, it can change nothing."""

    def __enter__(self) -> "Catalog":
        return self

    def __exit__(self, *exception: object) -> None:
        self.db.close()

    def status(self) -> CatalogStatus:
        return CatalogStatus._make(self.db.execute("SELECT * FROM catalog").fetchone())

    def now(self) -> int:
        """A responseDate.

        It is committed before it is given out, and writers stamp under the same lock with no earlier
        time. So neither a slow commit nor a clock that is set back can slip a change in behind it.
        It steps past the changes of the current second, or the next harvest would get them again.
        """
        clock: int = self.status().clock
        second = int(time.time())
        (newest,) = self.db.execute(
            "SELECT max(coalesce((SELECT max(datestamp) FROM entries), 0),"
            " coalesce((SELECT max(datestamp) FROM tombstones), 0))"
        ).fetchone()
        wanted = second + 1 if newest >= second else second
        if wanted > clock:
            try:
                self.db.execute("UPDATE catalog SET clock = max(clock, ?)", (wanted,))
            except sqlite3.OperationalError as error:
                if not clock:
                    raise
                log_once(f"the catalog in {self.folder} cannot be written ({error})")
            else:
                clock = wanted
        if clock > second + MAX_CLOCK_LEAD_SECONDS:
            log_once(
                f"responseDate stands still at {datestamps.write(clock)}, since this machine's clock once showed that "
                "time. Until then, harvesters get each change again and again. If the clock is right now, "
                f"delete {self.folder / FILE_NAME}, and have harvesters other than modoai's harvest in full"
            )
        return clock

    @contextmanager
    def changing(self) -> Iterator["CatalogWriter"]:
        with database.transaction(self.db):
            self.check_owner()
            yield CatalogWriter(self, self.status())

    def owners(self) -> list[Owner]:
        """The present owner first."""
        rows = self.db.execute("SELECT roots, base_url, claimed FROM owners ORDER BY rowid DESC")
        return list(map(Owner._make, rows))

    def set_owner(self, owner: Owner) -> None:
        """Call within a transaction. Nothing is answered from the catalog until the new roots have been swept."""
        if self.owners():
            self.db.execute("UPDATE catalog SET rules = '?'")
        self.db.execute("INSERT OR REPLACE INTO owners (roots, base_url, claimed) VALUES (?, ?, ?)", owner)
        self.db.execute("DELETE FROM owners WHERE rowid <= last_insert_rowid() - 8")

    def check_owner(self) -> None:
        if self.used_by is not None and (owner := self.owners()[0]).roots != self.used_by:
            raise Unavailable(f"the catalog in {self.folder} was taken over for the root {owner.roots}")

    def claim(self, rules: str) -> None:
        """Until a sweep under new rules has ended, the catalog is nobody's to answer from."""
        if self.status().rules != rules:
            self.db.execute("UPDATE catalog SET rules = '?'")

    def mark_fresh(self, since: float, rules: str, sweep_seconds: float | None = None) -> None:
        with self.changing():
            self.db.execute(
                "UPDATE catalog SET fresh_at = ?, rules = ?, sweep_seconds = coalesce(?, sweep_seconds)",
                (since, rules, sweep_seconds),
            )

    def audience(self, key: str) -> Audience:
        if key not in self._audiences:
            row = self.db.execute("SELECT audience FROM audiences WHERE key = ?", (key,)).fetchone()
            if row is None:
                raise Unavailable("the access rules changed during a request")
            self._audiences[key] = Audience.from_text(row[0])
        return self._audiences[key]

    def audiences(self) -> list[Audience]:
        """Those of entries and of tombstones, except the one that admits everyone."""
        return [self.audience(key) for (key,) in self.db.execute("SELECT key FROM audiences").fetchall()]

    def has_entries_for(self, audience: Audience) -> bool:
        return self.db.execute("SELECT 1 FROM entries WHERE audience = ?", (audience.key,)).fetchone() is not None

    def entry(self, path: str) -> Entry | None:
        row = self.db.execute("SELECT * FROM entries WHERE path = ?", (path,)).fetchone()
        return Entry._make(row) if row else None

    def entries_at(self, paths: Iterable[str]) -> list[Entry]:
        return list(filter(None, map(self.entry, paths)))

    def spread(self, limit: int) -> list[Entry]:
        """Up to `limit` entries, spread evenly over the site."""
        sql = "SELECT min(path) FROM (SELECT path, ntile(?) OVER (ORDER BY path) AS part FROM entries) GROUP BY part"
        return self.entries_at(path for (path,) in self.db.execute(sql, (limit,)).fetchall())

    def neighbours(self, entry: Entry, limit: int) -> list[Entry]:
        """Other entries of the same folder or, if it has none, of the site."""
        sql = "SELECT * FROM entries WHERE folder = ? AND path != ? LIMIT ?"
        in_folder = list(map(Entry._make, self.db.execute(sql, (entry.folder, entry.path, limit))))
        return in_folder or [other for other in self.entries_by_path("", limit) if other.path != entry.path]

    def entries(self, selection: Selection, after: Position | None, limit: int) -> list[Entry]:
        where, values = _within(selection, after, None)
        sql = f"SELECT * FROM entries INDEXED BY entries_in_order WHERE {where} ORDER BY datestamp, path LIMIT ?"
        return list(map(Entry._make, self.db.execute(sql, (*values, limit))))

    def latest_changes(self, selection: Selection) -> Iterator[tuple[int, str, str | None]]:
        """Each datestamp, path and audience, newest first. The audience is None for a tombstone.

        Files that share a datestamp are ordered by their mtimes, and tombstones follow them.
        """
        where, values = _within(selection, None, None)
        entries = self.db.execute(
            f"SELECT datestamp, path, audience FROM entries INDEXED BY entries_in_order WHERE {where}"
            f" ORDER BY datestamp DESC, modified DESC, {_MTIME_NS} DESC",
            values,
        )
        sql = f"SELECT DISTINCT datestamp, path, NULL FROM tombstones WHERE {where} ORDER BY 1 DESC, 2 DESC"
        return heapq.merge(entries, self.db.execute(sql, values), key=lambda row: -row[0])

    def modified_after(self, path: str, selection: Selection) -> Iterator[tuple[str, str]]:
        """The path and audience of each entry whose mtime is later than that of `path`, the latest first."""
        where, values = _within(selection, None, None)
        return self.db.execute(
            f"SELECT path, audience FROM entries INDEXED BY entries_in_order WHERE {where}"
            f" AND (modified, {_MTIME_NS}) > (SELECT modified, {_MTIME_NS} FROM entries WHERE path = ?)"
            f" ORDER BY modified DESC, {_MTIME_NS} DESC",
            (*values, path),
        )

    def entries_by_path(self, after: str, limit: int, *, pages_only: bool = False) -> list[Entry]:
        sql = f"SELECT * FROM entries WHERE path > ? {'AND folder = ?' * pages_only} ORDER BY path LIMIT ?"
        return list(map(Entry._make, self.db.execute(sql, (after, *[""] * pages_only, limit))))

    def positions(self, *, with_tombstones: bool) -> Iterator[tuple[int, str, str]]:
        """Each datestamp, path and audience, in order."""
        columns, last = "SELECT datestamp, path, audience FROM {} WHERE (datestamp, path) > (?1, ?2)", _START
        sql = " UNION ALL ".join(map(columns.format, ["entries", *["tombstones"] * with_tombstones]))
        while rows := self.db.execute(f"{sql} ORDER BY 1, 2 LIMIT 5000", last).fetchall():
            yield from rows
            last = rows[-1][:2]

    def paths_starting(self, start: str) -> list[str]:
        """Of entries and of tombstones."""
        sql = "SELECT path FROM {} WHERE path >= ?1 AND path < ?1 || char(127)"
        return [
            path for (path,) in self.db.execute(f"{sql.format('entries')} UNION {sql.format('tombstones')}", (start,))
        ]

    def entries_of_type(self, mime: str, audience: str, skip: int, limit: int) -> list[Entry]:
        sql = "SELECT * FROM entries WHERE mime = ? AND audience = ? LIMIT ? OFFSET ?"
        return list(map(Entry._make, self.db.execute(sql, (mime, audience, limit, skip))))

    def tally(self, selection: Selection) -> list[tuple[str, str, int]]:
        """How many entries there are of each type and audience."""
        where, values = _within(selection, None, None)
        index = "entries_by_type" if selection.start is None else "entries_in_order"
        sql = f"SELECT mime, audience, count(*) FROM entries INDEXED BY {index} WHERE {where} GROUP BY mime, audience"
        return self.db.execute(sql, values).fetchall()

    def versions_in(self, folder: str) -> Versions:
        rows = self.db.execute("SELECT path, fingerprint, audience FROM entries WHERE folder = ?", (folder,))
        return {path: (fingerprint, audience) for path, fingerprint, audience in rows}

    def seals(self, prefix: str) -> dict[str, bytes]:
        return dict(self.db.execute("SELECT * FROM seals WHERE folder >= ?1 AND folder < ?1 || char(127)", (prefix,)))

    def folders(self, prefix: str, limit: int = -1) -> list[str]:
        """One look-up for each, where DISTINCT would read every entry."""
        rows = self.db.execute(
            "WITH RECURSIVE each (name) AS (SELECT min(folder) FROM entries WHERE folder >= ?1 AND folder < ?2"
            " UNION ALL SELECT (SELECT min(folder) FROM entries WHERE folder > name AND folder < ?2) FROM each"
            " WHERE name NOT NULL) SELECT name FROM each WHERE name NOT NULL LIMIT ?3",
            (prefix, prefix + "\x7f", limit),
        )
        return [folder for (folder,) in rows]

    def retry_later(self, paths: Iterable[str]) -> None:
        """Has the next list, whoever asks for it, give these entries a new datestamp."""
        with database.transaction(self.db):
            self.db.executemany("INSERT OR IGNORE INTO retries VALUES (?)", zip(paths))

    def restamp_retries(self) -> None:
        """For the start of a list. Within one, a file that keeps failing would come up without end."""
        if self.db.execute("SELECT 1 FROM retries").fetchone():
            with self.changing() as change:
                for (path,) in self.db.execute("SELECT path FROM retries").fetchall():
                    change.restamp(path, opened=True)
                self.db.execute("DELETE FROM retries")

    def losses(self, selection: Selection, after: Position | None, upto: Position | None) -> Iterator[Position]:
        """The positions that have a tombstone for somebody."""
        while True:
            where, values = _within(selection, after, upto)
            sql = f"SELECT DISTINCT datestamp, path FROM tombstones WHERE {where} ORDER BY 1, 2 LIMIT 500"
            positions = self.db.execute(sql, values).fetchall()
            yield from positions
            if len(positions) < 500:
                return
            after = positions[-1]

    def tombstones(self, path: str, visitors: Sequence[str]) -> list[Tombstone]:
        """The latest first."""
        rows = self.db.execute("SELECT * FROM tombstones WHERE path = ? ORDER BY datestamp DESC", (path,))
        return [stone for stone in map(Tombstone._make, rows) if not stone.visitor or stone.visitor in visitors]


def explain(fault: OSError | sqlite3.Error) -> str:
    """For the log, with the repair."""
    code = getattr(fault, "sqlite_errorname", None) or errno.errorcode.get(getattr(fault, "errno", None) or 0, "")
    if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "ENOSPC", "EDQUOT", "EFBIG")):
        return f"a disk is full or failing ({fault}). Make room for the state folder"
    if code.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "EACCES", "EROFS")):
        return f"the state folder cannot be written ({fault}). Let the server write there, or set another `state`"
    if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        return f"the catalog is damaged ({fault}). Delete {FILE_NAME} in the state folder"
    return str(fault)


def _within(selection: Selection, after: Position | None, upto: Position | None) -> tuple[str, list[Any]]:
    low = max(after or _START, _START if selection.start is None else (selection.start, ""))
    high = min(upto or _END, _END if selection.end is None else (selection.end + 1, ""))
    where, values = "(datestamp, path) > (?, ?) AND (datestamp, path) <= (?, ?)", [*low, *high]
    if selection.set_spec:
        where += " AND instr('mime:' || replace(replace(mime, '/', ':'), '+', '_') || ':', ?) = 1"
        values.append(selection.set_spec + ":")
    return where, values


class CatalogWriter:
    """Writes that commit together, with one datestamp."""

    def __init__(self, catalog: Catalog, status: CatalogStatus) -> None:
        self._catalog, self._db = catalog, catalog.db
        self._first_scan = not status.fresh_at
        self._goes_by_mtime = self._first_scan and not status.replaces_another
        self._ever_asked = bool(status.clock)
        self._audiences: set[str] = {EVERYONE.key}
        self._moment = time.time() if self._ever_asked and not self._first_scan else 0
        self.datestamp = max(int(time.time()), status.clock)

    def put(self, entries: Iterable[tuple[Entry, Audience]]) -> None:
        """Add or replace entries. Their own datestamps are ignored."""
        displaced, folders = False, set()
        for entry, audience in entries:
            old = self._catalog.entry(entry.path)
            if old and old.is_page and not entry.is_page:
                continue
            if old and (old.fingerprint, old.audience) == (entry.fingerprint, entry.audience):
                continue
            if audience.key not in self._audiences:
                self._db.execute("INSERT OR IGNORE INTO audiences VALUES (?, ?)", (audience.key, audience.text))
                self._audiences.add(audience.key)
            row = self._replacement(old, entry, audience) if old else self._newcomer(entry)
            self._db.execute("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            displaced |= (old or entry).audience != entry.audience
            folders |= {entry.folder, (old or entry).folder}
        self.unseal(*folders)
        if displaced:
            self._db.execute(
                "DELETE FROM audiences WHERE key NOT IN (SELECT audience FROM entries"
                " UNION SELECT shown_to FROM entries WHERE shown_to NOT NULL UNION SELECT audience FROM tombstones)"
            )

    def _newcomer(self, entry: Entry) -> Entry:
        datestamp = min(max(entry.modified, 0), self.datestamp) if self._goes_by_mtime else self.datestamp
        # The first list will show all that the first scan finds. Saying so now spares it a write for every file.
        shown_to = entry.audience if self._first_scan or not self._ever_asked else None
        return entry._replace(datestamp=datestamp, created=self._moment, opened=self._moment, shown_to=shown_to)

    def _replacement(self, old: Entry, entry: Entry, audience: Audience) -> Entry:
        """Also adds a tombstone for those who lose the file. An outage that starts or ends is no change."""
        admitted = audience.without_outages
        same_people = admitted.key == self._catalog.audience(old.audience).without_outages.key
        if same_people and old.fingerprint == entry.fingerprint and old.is_page == entry.is_page:
            return old._replace(audience=entry.audience)
        new = self._newcomer(entry)._replace(created=old.created)
        if same_people:
            new = new._replace(opened=old.opened)
        if not self._ever_asked or old.shown_to is None:
            return new
        holders = self._catalog.audience(old.shown_to).without_outages
        if admitted.key == holders.key or admitted.includes(holders):
            return new._replace(shown_to=old.shown_to)
        self.bury(old._replace(audience=old.shown_to))
        return new._replace(shown_to=None)

    def remove(self, path: str) -> None:
        """A file that no response could have shown leaves no tombstone."""
        if old := self._catalog.entry(path):
            if self._may_be_held(old):
                self.bury(old._replace(audience=old.shown_to or ""))
            self._db.execute("DELETE FROM entries WHERE path = ?", (path,))
            self._db.execute("DELETE FROM findings WHERE path = ?", (path,))
            self.unseal(old.folder)

    def suspend(self, path: str) -> None:
        """For a file whose rules can no longer be judged: it gets neither a record nor a tombstone."""
        old = self._catalog.entry(path)
        if old and self._may_be_held(old):
            audience = self._catalog.audience(old.audience).unavailable_to_all
            self.put([(old._replace(audience=audience.key), audience)])
        else:
            self.remove(path)

    def _may_be_held(self, entry: Entry) -> bool:
        return entry.shown_to is not None and self._ever_asked and not self._first_scan

    def mark_shown(self, entry: Entry, audience: Audience) -> None:
        """Call before a response has the entry. If it was removed since it was read, it gets its tombstone now."""
        sql = "UPDATE entries SET shown_to = audience WHERE path = ? AND audience = ?"
        if not self._db.execute(sql, (entry.path, entry.audience)).rowcount:
            self._db.execute("INSERT OR IGNORE INTO audiences VALUES (?, ?)", (audience.key, audience.text))
            self.bury(entry)

    def seal(self, folder: str, seal: bytes, versions: Versions) -> None:
        """Only if these are its entries, since another process may have found others meanwhile."""
        if versions == self._catalog.versions_in(folder):
            self._db.execute("INSERT OR REPLACE INTO seals VALUES (?, ?)", (folder, seal))

    def unseal(self, *folders: str) -> None:
        self._db.executemany("DELETE FROM seals WHERE folder = ?", zip(folders))

    def bury(self, entry: Entry, visitor: str = "") -> None:
        stone = Tombstone(entry.path, self.datestamp, entry.mime, entry.audience, visitor)
        self._db.execute("INSERT OR REPLACE INTO tombstones VALUES (?, ?, ?, ?, ?)", stone)

    def restamp(self, path: str, *, opened: bool = False) -> None:
        sql = "UPDATE entries SET datestamp = ?, opened = iif(?, ?, opened) WHERE path = ?"
        self._db.execute(sql, (self.datestamp, opened, self._moment, path))

    def swap_recipes(self, recipes: str) -> str:
        """Returns those in force until now, unless they are the same or no record has been made by them."""
        before = self._catalog.status().recipes
        self._db.execute("UPDATE catalog SET recipes = ?", (recipes,))
        return before if before != recipes and self._ever_asked else ""

    def learn(self, entry: Entry) -> None:
        """Keep what the app's answer showed: a file's proof, or a page's type."""
        self._db.execute(
            "UPDATE entries SET proof = ?, mime = ? WHERE path = ? AND fingerprint = ?",
            (entry.proof, entry.mime, entry.path, entry.fingerprint),
        )
