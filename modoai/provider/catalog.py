"""The catalog: every file that somebody may see, when it last changed, and who has lost sight of what."""

import errno
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from modoai import database
from modoai.failure import Unavailable
from modoai.filters.audience import EVERYONE, Audience
from modoai.protocol.repository import Position, Selection
from modoai.reporting import tell

FORMAT = 2
FILE_NAME = "catalog.sqlite"
LOCK_NAME = "sweep.lock"
_SCHEMA = Path(__file__).with_name("catalog.sql").read_text()
_UPGRADES = {
    1: [
        "CREATE TABLE seals (folder TEXT PRIMARY KEY, seal BLOB NOT NULL) WITHOUT ROWID",
        "CREATE INDEX small_findings ON findings (kind, path, version, finding) WHERE kind IN ('summary', 'type')",
    ]
}
_START: Position = (-1, "")
_END: Position = (2**62, "")

_opened: set[Path] = set()

Versions = dict[str, tuple[str, str]]
"""Each entry's fingerprint and audience, by its path."""


class Status(NamedTuple):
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

    @property
    def is_page(self) -> bool:
        return not self.folder


class Tombstone(NamedTuple):
    path: str
    datestamp: int
    mime: str
    audience: str
    visitor: str


class Catalog:
    """One connection, for one thread and one task. None is kept open, so none crosses a fork."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        was_lost = not (folder / FILE_NAME).exists() and (folder in _opened or (folder / LOCK_NAME).exists())
        schema = _SCHEMA + "; UPDATE catalog SET replaces_another = 1" * was_lost
        self.db = database.connect(folder / FILE_NAME, schema, FORMAT, upgrades=_UPGRADES, mode=0o600)
        _opened.add(folder)
        if was_lost:
            tell(f"the catalog in {folder} is gone. A new one offers every file as changed, but knows of no deletion")
        self._audiences = {EVERYONE.key: EVERYONE}

    def __enter__(self) -> "Catalog":
        return self

    def __exit__(self, *exception: object) -> None:
        self.db.close()

    def status(self) -> Status:
        return Status._make(self.db.execute("SELECT * FROM catalog").fetchone())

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
                tell(f"the catalog in {self.folder} cannot be written ({error})")
            else:
                clock = wanted
        return clock

    @contextmanager
    def changing(self) -> Iterator["Change"]:
        with database.transaction(self.db):
            yield Change(self, self.status())

    def claim(self, rules: str) -> None:
        """Until a sweep under new rules has ended, the catalog is nobody's to answer from."""
        if self.status().rules != rules:
            self.db.execute("UPDATE catalog SET rules = '?'")

    def mark_fresh(self, since: float, rules: str, sweep_seconds: float | None = None) -> None:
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

    def entry(self, path: str) -> Entry | None:
        row = self.db.execute("SELECT * FROM entries WHERE path = ?", (path,)).fetchone()
        return Entry._make(row) if row else None

    def entries(self, selection: Selection, after: Position | None, limit: int) -> list[Entry]:
        where, values = _within(selection, after, None)
        sql = f"SELECT * FROM entries INDEXED BY entries_in_order WHERE {where} ORDER BY datestamp, path LIMIT ?"
        return list(map(Entry._make, self.db.execute(sql, (*values, limit))))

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

    def note_withheld(self, path: str) -> None:
        self.db.execute("INSERT OR REPLACE INTO findings VALUES (?, 'withheld', '', '')", (path,))

    def offer_withheld_again(self) -> None:
        """For the start of a list. Within one, a file that stays withheld would come up without end."""
        if withheld := self.db.execute("SELECT path FROM findings WHERE kind = 'withheld'").fetchall():
            with self.changing() as change:
                self.db.executemany("DELETE FROM findings WHERE path = ? AND kind = 'withheld'", withheld)
                for (path,) in withheld:
                    change.restamp(path)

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


class Change:
    """Writes that commit together, with one datestamp."""

    def __init__(self, catalog: Catalog, status: Status) -> None:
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
            if old and old.audience != entry.audience:
                displaced = True
                if self._ever_asked and not audience.takes_in(self._catalog.audience(old.audience)):
                    self.bury(old)
            datestamp = min(max(entry.modified, 0), self.datestamp) if self._goes_by_mtime else self.datestamp
            created = old.created if old else self._moment
            opened = old.opened if old and old.audience == entry.audience else self._moment
            row = (entry.path, datestamp, *entry[2:-2], created, opened)
            self._db.execute("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            folders |= {entry.folder, (old or entry).folder}
        self.unseal(*folders)
        if displaced:
            self._db.execute(
                "DELETE FROM audiences WHERE key NOT IN"
                " (SELECT audience FROM entries UNION SELECT audience FROM tombstones)"
            )

    def remove(self, path: str, *, hidden: bool = False) -> None:
        """A file that is hidden before anybody has asked for anything leaves no name behind."""
        if old := self._catalog.entry(path):
            if not self._first_scan and (self._ever_asked or not hidden):
                self.bury(old)
            self._db.execute("DELETE FROM entries WHERE path = ?", (path,))
            self._db.execute("DELETE FROM findings WHERE path = ?", (path,))
            self.unseal(old.folder)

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
