"""The store's list of the files in one archive."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from modoai.harvester.store.store import CheckpointKey, Store

NO_SOURCE = 0
"""The `source` of a file that no source lists, such as a `robots.txt`."""
_CACHE_SIZE = 5000
_OUTPUT = "archive "


class ArchivedFile(NamedTuple):
    source: int
    url: str
    identifier: str
    """The identifier of the record that last delivered this file. It is called the file's owner."""
    user: str
    run: int
    size: int
    sha256: str
    modified: int
    quoted_path: str = ""
    """The path in the archive, percent-encoded because a name need not be UTF-8. It is empty in WARC files."""
    displaced: bool = False
    """Whether the file has a substitute path, because another file or folder has its own."""

    @property
    def path(self) -> str:
        return unquote(self.quoted_path, errors="surrogateescape")

    def at(self, path: str, *, displaced: bool) -> "ArchivedFile":
        return self._replace(quoted_path=_quoted(path), displaced=displaced)


class SharedReference(NamedTuple):
    """Says that a record also has a file which another record owns. It is a row of the table `claims`."""

    source: int
    identifier: str
    url: str
    user: str
    run: int


_FILE_COLUMNS = "source, url, identifier, user, run, size, sha256, modified, path, displaced"
_REFERENCE_COLUMNS = "source, identifier, url, user, run"


class _Lookup(NamedTuple):
    """A query whose results are cached. It finds rows by the value of `column`."""

    table: str
    column: str
    selected: str


_BY_URL = _Lookup("holdings", "url", _FILE_COLUMNS)
_BY_RECORD = _Lookup("holdings INDEXED BY holdings_by_record", "identifier", _FILE_COLUMNS)
_REFERENCES_BY_RECORD = _Lookup("claims", "identifier", _REFERENCE_COLUMNS)


def _quoted(path: str) -> str:
    return quote(path, errors="surrogateescape")


def archives(store: Store, *kinds: str) -> list[tuple[str, Path]]:
    """Returns the kind and the path of the store's archives of these kinds."""
    rows = store.db.execute("SELECT kind, path FROM archives ORDER BY id")
    return [(kind, Path(unquote(path, errors="surrogateescape"))) for kind, path in rows if kind in kinds]


def last_updates(store: Store, kind: str, path: Path) -> dict[str, str | None]:
    """Returns for each source of an archive when it was last brought up to date there, by the source's own clock."""
    rows = store.db.execute(
        "SELECT url, iif(count(since) = count(*), min(since), NULL) FROM archives a"
        " JOIN checkpoints c ON output = ? || a.id JOIN sources s ON s.id = c.source"
        " WHERE kind = ? AND path = ? GROUP BY s.id",
        (_OUTPUT, kind, _quoted(str(path))),
    )
    return dict(rows)


def checkpoint_keys(store: Store, url: str, kind: str, path: Path) -> list[CheckpointKey]:
    """Returns the lists of a source that have gone to one archive."""
    rows = store.db.execute("SELECT id FROM archives WHERE kind = ? AND path = ?", (kind, _quoted(str(path))))
    ids = [id for (id,) in rows]
    return [key for key in store.checkpoint_keys_of_url(url) if archive_id(key) in ids]


def archive_id(key: CheckpointKey) -> int | None:
    """Returns the id of the archive that a list goes to, if any."""
    return int(key.output.removeprefix(_OUTPUT)) if key.output.startswith(_OUTPUT) else None


class Manifest:
    def __init__(self, store: Store, kind: str, path: Path) -> None:
        self.store = store
        self._db = store.db
        key = (kind, _quoted(str(path)))
        sql = "SELECT id FROM archives WHERE kind = ? AND path = ?"
        if not self._db.execute(sql, key).fetchone():
            self._db.execute("INSERT INTO archives (kind, path) VALUES (?, ?)", key)
        (self.id,) = self._db.execute(sql, key).fetchone()
        self._cache: dict[tuple[_Lookup, int, str], list[Any]] = {}
        """The results of `_look_up` since the last write. Only this connection writes its source's rows."""

    @property
    def state(self) -> Any:
        """A JSON value that each kind of archive defines for itself."""
        return json.loads(self._db.execute("SELECT state FROM archives WHERE id = ?", (self.id,)).fetchone()[0])

    @state.setter
    def state(self, state: object) -> None:
        self._db.execute("UPDATE archives SET state = ? WHERE id = ?", (json.dumps(state), self.id))

    def __iter__(self) -> Iterator[ArchivedFile]:
        return self._select("1 ORDER BY path COLLATE NOCASE")

    def prefetch(self, source: int, identifiers: Sequence[str]) -> None:
        """Fills the cache for these records in three queries.

        An identifier is usually also the URL of the record's file.
        """
        self._cache.clear()
        for lookup in (_BY_URL, _BY_RECORD, _REFERENCES_BY_RECORD):
            self._fetch(lookup, source, identifiers)

    def get(self, source: int, url: str) -> ArchivedFile | None:
        return next(map(ArchivedFile._make, self._look_up(_BY_URL, source, url)), None)

    def of_source(self, source: int, user: str) -> Iterator[ArchivedFile]:
        return self._select("source = ? AND user = ?", source, user)

    def of_record(self, source: int, identifier: str) -> list[ArchivedFile]:
        return list(map(ArchivedFile._make, self._look_up(_BY_RECORD, source, identifier)))

    def references_of(self, source: int, identifier: str) -> list[SharedReference]:
        return list(map(SharedReference._make, self._look_up(_REFERENCES_BY_RECORD, source, identifier)))

    def has_record(self, source: int, user: str, identifier: str) -> bool:
        """Whether the record has a file here for this user."""
        files: list[ArchivedFile | SharedReference] = [
            *self.of_record(source, identifier),
            *self.references_of(source, identifier),
        ]
        return any(each.user == user for each in files)

    def is_held_by_another_source(self, archived: ArchivedFile) -> bool:
        sql = (
            "SELECT 1 FROM holdings WHERE archive = ? AND url = ? AND source IN (SELECT id FROM sources WHERE id != ?)"
        )
        return self._db.execute(sql, (self.id, archived.url, archived.source)).fetchone() is not None

    def has_checkpoint(self, source: int, user: str) -> bool:
        sql = "SELECT 1 FROM checkpoints WHERE (source, user, output) = (?, ?, ?)"
        return self._db.execute(sql, (source, user, self.output)).fetchone() is not None

    def count_records(self, source: int) -> int:
        sql = (
            "SELECT count(*) FROM (SELECT identifier FROM holdings WHERE archive = ?1 AND source = ?2"
            " UNION SELECT identifier FROM claims WHERE archive = ?1 AND source = ?2)"
        )
        return int(self._db.execute(sql, (self.id, source)).fetchone()[0])

    def with_path(self, path: str) -> list[ArchivedFile]:
        """Returns the files that have this path, ignoring upper and lower case."""
        return list(self._select("path = ? COLLATE NOCASE", _quoted(path), index="holdings_by_path"))

    def displaced(self) -> list[ArchivedFile]:
        return list(self._select("displaced", index="displaced_holdings"))

    def put(self, archived: ArchivedFile) -> None:
        self._cache.clear()
        self._db.execute(
            f"INSERT OR REPLACE INTO holdings (archive, {_FILE_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (self.id, *archived),
        )

    def drop(self, archived: ArchivedFile) -> None:
        self._cache.clear()
        sql = "DELETE FROM holdings WHERE archive = ? AND source = ? AND url = ?"
        self._db.execute(sql, (self.id, archived.source, archived.url))

    def references(self, source: int, **equal: str) -> Iterator[SharedReference]:
        where = "".join(f" AND {column} = ?" for column in equal)
        sql = f"SELECT {_REFERENCE_COLUMNS} FROM claims WHERE archive = ? AND source = ?{where}"
        return map(SharedReference._make, self._db.execute(sql, (self.id, source, *equal.values())))

    def put_reference(self, reference: SharedReference) -> None:
        self._cache.clear()
        self._db.execute(
            f"INSERT OR REPLACE INTO claims (archive, {_REFERENCE_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)",
            (self.id, *reference),
        )

    def drop_reference(self, reference: SharedReference) -> None:
        self._cache.clear()
        sql = "DELETE FROM claims WHERE (archive, source, identifier, url) = (?, ?, ?, ?)"
        self._db.execute(sql, (self.id, reference.source, reference.identifier, reference.url))

    def clear(self) -> None:
        """Removes the archive's files and checkpoints from the store, so that the next harvest is a full one."""
        self._cache.clear()
        self._db.execute("DELETE FROM holdings WHERE archive = ?", (self.id,))
        self._db.execute("DELETE FROM claims WHERE archive = ?", (self.id,))
        self._db.execute("DELETE FROM checkpoints WHERE output = ?", (self.output,))

    @property
    def output(self) -> str:
        """The `output` in the checkpoint keys of this archive."""
        return f"{_OUTPUT}{self.id}"

    def _look_up(self, lookup: _Lookup, source: int, value: str) -> list[Any]:
        if (lookup, source, value) not in self._cache:
            self._fetch(lookup, source, [value])
        return self._cache[lookup, source, value]

    def _fetch(self, lookup: _Lookup, source: int, values: Sequence[str]) -> None:
        if len(self._cache) > _CACHE_SIZE:
            self._cache.clear()
        table, column, selected = lookup
        placeholders = ", ".join("?" for _ in values)
        where = f"archive = ? AND source = ? AND {column} IN ({placeholders})"
        sql = f"SELECT {column}, {selected} FROM {table} WHERE {where}"
        self._cache |= {(lookup, source, value): [] for value in values}
        for value, *row in self._db.execute(sql, (self.id, source, *values)):
            self._cache[lookup, source, value].append(row)

    def _select(self, where: str, *values: object, index: str = "") -> Iterator[ArchivedFile]:
        table = f"holdings INDEXED BY {index}" if index else "holdings"
        sql = f"SELECT {_FILE_COLUMNS} FROM {table} WHERE archive = ? AND {where}"
        return map(ArchivedFile._make, self._db.execute(sql, (self.id, *values)))
