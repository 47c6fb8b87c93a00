"""The store: what was harvested, and how far. Everything else is derived from it."""

import json
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from modoai import database
from modoai.failure import Failure

FORMAT = 1
FILE_NAME = "store.sqlite"
_SCHEMA = Path(__file__).with_name("store.sql").read_text()
_PACK_FROM = 2000


class Feed(NamedTuple):
    """One list that is harvested again and again. Each has its own checkpoint."""

    source: int
    prefix: str
    index_prefix: str
    set_spec: str
    period: str
    user: str
    output: str

    def takes_in(self, sets: Iterable[str]) -> bool:
        return not self.set_spec or any(f"{spec}:".startswith(f"{self.set_spec}:") for spec in sets)


@dataclass
class Checkpoint:
    basis: str = ""
    since: str | None = None
    token: str | None = None
    list_date: str | None = None
    list_run: int | None = None


class Version(NamedTuple):
    user: str
    prefix: str
    datestamp: str
    packed_metadata: str | bytes | None
    packed_terms: str | bytes | None

    @property
    def metadata(self) -> str | None:
        return unpack(self.packed_metadata)

    @property
    def terms(self) -> str | None:
        return unpack(self.packed_terms)


class Stored(NamedTuple):
    id: int
    source: str
    identifier: str
    datestamp: str
    sets: list[str]
    deleted: bool
    first_seen: int
    versions: list[Version]
    """The newest first."""


def pack(xml: str | None) -> str | bytes | None:
    return zlib.compress(xml.encode(), 1) if xml and len(xml) >= _PACK_FROM else xml


def unpack(packed: str | bytes | None) -> str | None:
    return zlib.decompress(packed).decode() if isinstance(packed, bytes) else packed


class Store:
    """One connection, for one thread."""

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        elif not (folder / FILE_NAME).exists():
            raise Failure(f"there is no store in {folder}: make one with `modoai harvest URL --store {folder}`")
        self.folder = folder
        self.db = database.connect(folder / FILE_NAME, _SCHEMA, FORMAT)

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *exception: object) -> None:
        self.db.close()

    def transaction(self) -> AbstractContextManager[None]:
        return database.transaction(self.db)

    @property
    def id(self) -> str:
        return str(self._one("SELECT id FROM store"))

    @property
    def change(self) -> int:
        return int(self._one("SELECT change FROM store"))

    @property
    def engine(self) -> str:
        return str(self._one("SELECT engine FROM store"))

    @engine.setter
    def engine(self, name: str) -> None:
        self.db.execute("UPDATE store SET engine = ?", (name,))

    def source_urls(self) -> list[str]:
        return [url for (url,) in self.db.execute("SELECT url FROM sources WHERE NOT removed ORDER BY id")]

    def source_id(self, url: str) -> int | None:
        row = self.db.execute("SELECT id FROM sources WHERE url = ? AND NOT removed", (url,)).fetchone()
        return row[0] if row else None

    def add_source(self, url: str, name: str) -> int:
        sql = "INSERT INTO sources (url, name) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET name = ?2, removed = 0"
        self.db.execute(sql, (url, name))
        return int(self._one("SELECT id FROM sources WHERE url = ?", url))

    def describe_source(self, source: int, labels: Mapping[str, Sequence[str]], public: bool) -> None:
        sql = "UPDATE sources SET labels = ?, public = ? WHERE id = ?"
        self.db.execute(sql, (json.dumps(labels, sort_keys=True), public, source))

    def start_run(self, source: int) -> int:
        cursor = self.db.execute("INSERT INTO runs (source, started) VALUES (?, ?)", (source, int(time.time())))
        return cursor.lastrowid or 0

    def finish_run(self, run: int, error: str | None) -> None:
        self.db.execute("UPDATE runs SET finished = ?, error = ? WHERE id = ?", (int(time.time()), error, run))

    def feeds(self, url: str) -> list[Feed]:
        sql = f"SELECT {', '.join(Feed._fields)} FROM checkpoints WHERE source = ? ORDER BY rowid"
        return list(map(Feed._make, self.db.execute(sql, (self.source_id(url),))))

    def checkpoint(self, feed: Feed) -> Checkpoint:
        sql = f"SELECT * FROM checkpoints WHERE ({', '.join(Feed._fields)}) = (?, ?, ?, ?, ?, ?, ?)"
        row = self.db.execute(sql, feed).fetchone()
        return Checkpoint(*row[len(feed) :]) if row else Checkpoint()

    def save_checkpoint(self, feed: Feed, checkpoint: Checkpoint) -> None:
        values = (*feed, *vars(checkpoint).values())
        self.db.execute(f"INSERT OR REPLACE INTO checkpoints VALUES ({', '.join('?' * len(values))})", values)

    def sets_of(self, source: int, identifier: str) -> tuple[str, ...]:
        sql = "SELECT sets FROM records WHERE source = ? AND identifier = ?"
        row = self.db.execute(sql, (source, identifier)).fetchone()
        return tuple(json.loads(row[0])) if row else ()

    def records(self, *, changes: range | None = None) -> Iterator[Stored]:
        """All, by source and identifier, or those whose last change is among `changes`."""
        where, order = "source IN (SELECT id FROM sources WHERE NOT removed)", "source, identifier"
        if changes is not None:
            where, order = f"change >= {changes.start} AND change < {changes.stop}", "change"
        rows = self.db.execute(
            "SELECT r.id, (SELECT url FROM sources WHERE id = r.source), identifier, r.datestamp, sets, deleted,"
            " first_seen, user, prefix, v.datestamp, metadata, terms"
            f" FROM records r LEFT JOIN versions v ON v.record = r.id WHERE {where} ORDER BY {order}"
        )
        for (id, source, identifier, datestamp, sets, deleted, first_seen), group in groupby(rows, lambda row: row[:7]):
            versions = [Version._make(row[7:]) for row in group if row[7] is not None]
            versions.sort(key=lambda version: (version.datestamp, version.prefix == "oai_dc"), reverse=True)
            yield Stored(id, source, identifier, datestamp, json.loads(sets), bool(deleted), first_seen, versions)

    def _one(self, sql: str, *values: object) -> Any:
        return self.db.execute(sql, values).fetchone()[0]
