"""The store's list of the files in one archive."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from modoai.harvester.store.store import Store

_MOST_KNOWN = 5000


class ArchivedFile(NamedTuple):
    source: int
    url: str
    identifier: str
    """Of the record that last brought it."""
    user: str
    run: int
    size: int
    sha256: str
    modified: int
    quoted_path: str = ""
    """Percent-encoded, since a name need not be UTF-8. Empty in a WARC file."""
    displaced: bool = False
    """Another file or folder has its proper place."""

    @property
    def path(self) -> str:
        return unquote(self.quoted_path, errors="surrogateescape")

    def at(self, path: str, *, displaced: bool) -> "ArchivedFile":
        return self._replace(quoted_path=_quoted(path), displaced=displaced)


class SharedReference(NamedTuple):
    """A record has this file too, though another brought it last."""

    source: int
    identifier: str
    url: str
    user: str
    run: int


_Way = tuple[str, str, str]
"""To look something up: a table, the index to use, and a column."""
_BY_URL = ("holdings", "", "url")
_BY_RECORD = ("holdings", "INDEXED BY holdings_by_record", "identifier")
_CLAIMS_BY_RECORD = ("claims", "", "identifier")


def _quoted(path: str) -> str:
    return quote(path, errors="surrogateescape")


def archives(store: Store, *kinds: str) -> list[tuple[str, Path]]:
    rows = store.db.execute("SELECT kind, path FROM archives ORDER BY id")
    return [(kind, Path(unquote(path, errors="surrogateescape"))) for kind, path in rows if kind in kinds]


class Manifest:
    def __init__(self, store: Store, kind: str, path: Path) -> None:
        self.store, self._db, key = store, store.db, (kind, _quoted(str(path)))
        sql = "SELECT id FROM archives WHERE kind = ? AND path = ?"
        if not self._db.execute(sql, key).fetchone():
            self._db.execute("INSERT INTO archives (kind, path) VALUES (?, ?)", key)
        (self.id,) = self._db.execute(sql, key).fetchone()
        self._known: dict[tuple[_Way, int, str], list[Any]] = {}
        """The answers to `_look_up` since the last write. Only this connection writes its source's holdings."""

    @property
    def state(self) -> Any:
        return json.loads(self._db.execute("SELECT state FROM archives WHERE id = ?", (self.id,)).fetchone()[0])

    @state.setter
    def state(self, state: object) -> None:
        self._db.execute("UPDATE archives SET state = ? WHERE id = ?", (json.dumps(state), self.id))

    def __iter__(self) -> Iterator[ArchivedFile]:
        return self._select("1 ORDER BY path COLLATE NOCASE")

    def expect(self, source: int, identifiers: Sequence[str]) -> None:
        """Looks up at once what is about to be asked of these records, and of files that have their names."""
        self._known.clear()
        for way in (_BY_URL, _BY_RECORD, _CLAIMS_BY_RECORD):
            self._fetch(way, source, identifiers)

    def get(self, source: int, url: str) -> ArchivedFile | None:
        return next(map(ArchivedFile._make, self._look_up(_BY_URL, source, url)), None)

    def of_source(self, source: int, user: str) -> Iterator[ArchivedFile]:
        return self._select("source = ? AND user = ?", source, user)

    def of_record(self, source: int, identifier: str) -> list[ArchivedFile]:
        return list(map(ArchivedFile._make, self._look_up(_BY_RECORD, source, identifier)))

    def claims_of(self, source: int, identifier: str) -> list[SharedReference]:
        return list(map(SharedReference._make, self._look_up(_CLAIMS_BY_RECORD, source, identifier)))

    def has_record(self, source: int, user: str, identifier: str) -> bool:
        """Whether the record has a file here for this user."""
        files: list[ArchivedFile | SharedReference] = [
            *self.of_record(source, identifier),
            *self.claims_of(source, identifier),
        ]
        return any(each.user == user for each in files)

    def count_records(self, source: int) -> int:
        sql = (
            "SELECT count(*) FROM (SELECT identifier FROM holdings WHERE archive = ?1 AND source = ?2"
            " UNION SELECT identifier FROM claims WHERE archive = ?1 AND source = ?2)"
        )
        return int(self._db.execute(sql, (self.id, source)).fetchone()[0])

    def named_like(self, path: str) -> list[ArchivedFile]:
        """In any case of its letters."""
        return list(self._select("path = ? COLLATE NOCASE", _quoted(path), index="holdings_by_path"))

    def displaced(self) -> list[ArchivedFile]:
        return list(self._select("displaced", index="displaced_holdings"))

    def put(self, holding: ArchivedFile) -> None:
        self._known.clear()
        self._db.execute(
            "INSERT OR REPLACE INTO holdings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", (self.id, *holding)
        )

    def drop(self, holding: ArchivedFile) -> None:
        self._known.clear()
        sql = "DELETE FROM holdings WHERE archive = ? AND source = ? AND url = ?"
        self._db.execute(sql, (self.id, holding.source, holding.url))

    def claims(self, source: int, **equal: str) -> Iterator[SharedReference]:
        where = "".join(f" AND {column} = ?" for column in equal)
        sql = f"SELECT {', '.join(SharedReference._fields)} FROM claims WHERE archive = ? AND source = ?{where}"
        return map(SharedReference._make, self._db.execute(sql, (self.id, source, *equal.values())))

    def put_claim(self, claim: SharedReference) -> None:
        self._known.clear()
        self._db.execute("INSERT OR REPLACE INTO claims VALUES (?, ?, ?, ?, ?, ?)", (self.id, *claim))

    def drop_claim(self, claim: SharedReference) -> None:
        self._known.clear()
        sql = "DELETE FROM claims WHERE (archive, source, identifier, url) = (?, ?, ?, ?)"
        self._db.execute(sql, (self.id, *claim[:3]))

    def forget(self) -> None:
        """The next harvest into this archive starts from nothing."""
        self._known.clear()
        self._db.execute("DELETE FROM holdings WHERE archive = ?", (self.id,))
        self._db.execute("DELETE FROM claims WHERE archive = ?", (self.id,))
        self._db.execute("DELETE FROM checkpoints WHERE output = ?", (self.output,))

    @property
    def output(self) -> str:
        return f"archive {self.id}"

    def _look_up(self, way: _Way, source: int, value: str) -> list[Any]:
        if (way, source, value) not in self._known:
            self._fetch(way, source, [value])
        return self._known[way, source, value]

    def _fetch(self, way: _Way, source: int, values: Sequence[str]) -> None:
        if len(self._known) > _MOST_KNOWN:
            self._known.clear()
        table, index, column = way
        sql = f"SELECT {column}, * FROM {table} {index} WHERE archive = ? AND source = ? AND {column} IN ({{}})"
        self._known |= {(way, source, value): [] for value in values}
        for row in self._db.execute(sql.format(", ".join("?" * len(values))), (self.id, source, *values)):
            self._known[way, source, row[0]].append(row[2:])

    def _select(self, where: str, *values: object, index: str = "") -> Iterator[ArchivedFile]:
        sql = f"SELECT * FROM holdings {index and 'INDEXED BY'} {index} WHERE archive = ? AND {where}"
        return (ArchivedFile._make(row[1:]) for row in self._db.execute(sql, (self.id, *values)))
