"""The store: what was harvested, and how far. Everything else is derived from it."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from isal import isal_zlib

from modoai import database
from modoai.exceptions import ModoaiError

FORMAT = 2
FILE_NAME = "store.sqlite"
RETIRED = "\n"
"""Stands for the user of a version that no feed keeps up to date. In SQL it is `char(10)`. See views.py."""
_FORMAT_2 = Path(__file__).with_name("store_2.sql").read_text()
_SCHEMA = f"{Path(__file__).with_name('store.sql').read_text()};\n{_FORMAT_2}"
_UPGRADES = {1: _FORMAT_2.split(";")}
_PACK_FROM = 2000


class CheckpointKey(NamedTuple):
    """One list that is harvested again and again. Each has its own checkpoint."""

    source: int
    prefix: str
    index_prefix: str
    set_spec: str
    period: str
    user: str
    output: str

    def takes_in(self, sets: Iterable[str]) -> bool:
        return is_within(sets, self.set_spec)


@dataclass
class Checkpoint:
    basis: str = ""
    since: str | None = None
    token: str | None = None
    list_date: str | None = None
    list_run: int | None = None
    reconciled: str | None = None


class RecordVariant(NamedTuple):
    user: str
    prefix: str
    datestamp: str
    packed_metadata: str | bytes | None
    packed_terms: str | bytes | None
    about: str
    """A JSON list of XML."""

    @property
    def metadata(self) -> str | None:
        return unpack(self.packed_metadata)

    @property
    def terms(self) -> str | None:
        return unpack(self.packed_terms)


class Origin(NamedTuple):
    """A source, as its records know it."""

    url: str
    name: str
    labels: Mapping[str, Sequence[str]]
    is_public: bool

    def labels_of(self, sets: Iterable[str]) -> list[str]:
        return sorted({label for spec, labels in self.labels.items() if is_within(sets, spec) for label in labels})


def is_within(sets: Iterable[str], spec: str) -> bool:
    return not spec or any(f"{each}:".startswith(f"{spec}:") for each in sets)


class StoredRecord(NamedTuple):
    id: int
    source: Origin
    identifier: str
    datestamp: str
    sets: list[str]
    deleted: bool
    first_seen: int
    published: int | None
    is_renamed: bool
    versions: list[RecordVariant]
    """The newest first."""

    @property
    def public_versions(self) -> list[RecordVariant]:
        anonymous = [version for version in self.versions if not version.user]
        return anonymous or self.versions * self.source.is_public


def pack(xml: str | None) -> str | bytes | None:
    return isal_zlib.compress(xml.encode(), 1) if xml and len(xml) >= _PACK_FROM else xml


def unpack(packed: str | bytes | None) -> str | None:
    return isal_zlib.decompress(packed).decode() if isinstance(packed, bytes) else packed


class Store:
    """One connection, for one thread."""

    def __init__(self, folder: Path, *, create: bool = False, reading: bool = False) -> None:
        """With `reading`, a store that cannot be written is opened too, in the format that it has."""
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        elif not (folder / FILE_NAME).exists():
            raise ModoaiError(f"there is no store in {folder}: make one with `modoai harvest URL --store {folder}`")
        self.folder = folder
        self.is_read_only = reading and database.is_read_only(folder / FILE_NAME)
        if self.is_read_only:
            self.db = database.connect_read_only(folder / FILE_NAME, FORMAT)
        else:
            self.db = database.connect(folder / FILE_NAME, _SCHEMA, FORMAT, upgrades=_UPGRADES)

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

    def source_urls(self, *, removed_too: bool = False) -> list[str]:
        sql = "SELECT url FROM sources WHERE ? OR NOT removed ORDER BY id"
        return [url for (url,) in self.db.execute(sql, (removed_too,))]

    def is_strangers(self, url: str) -> bool:
        return bool(self._one("SELECT strangers FROM sources WHERE url = ?", url))

    def source_id(self, url: str) -> int | None:
        row = self.db.execute("SELECT id FROM sources WHERE url = ? AND NOT removed", (url,)).fetchone()
        return row[0] if row else None

    def add_source(self, url: str, name: str, is_strangers: bool) -> int:
        self.db.execute(
            "INSERT INTO sources (url, strangers) VALUES (?1, ?2)"
            " ON CONFLICT (url) DO UPDATE SET removed = 0, strangers = ?2 WHERE removed OR strangers != ?2",
            (url, is_strangers),
        )
        source = int(self._one("SELECT id FROM sources WHERE url = ?", url))
        self._describe(source, name=name)
        return source

    def describe_source(self, source: int, labels: Mapping[str, Sequence[str]], public: bool) -> None:
        listed = {spec: list(each) for spec, each in labels.items() if each}
        self._describe(source, labels=json.dumps(listed, sort_keys=True), public=public)

    def _describe(self, source: int, **values: object) -> None:
        """The index holds these with each record, so a change to them is a change to all."""
        names, places = ", ".join(values), ", ".join("?" * len(values))
        if self._one(f"SELECT ({names}) != ({places}) FROM sources WHERE id = ?", *values.values(), source):
            with self.transaction():
                self.db.execute(f"UPDATE sources SET ({names}) = ({places}) WHERE id = ?", (*values.values(), source))
                self.touch_records(source)

    def touch_records(self, source: int) -> None:
        """Call within a transaction."""
        self.db.execute(
            "UPDATE records SET change = ? + place FROM"
            " (SELECT id AS record, row_number() OVER () AS place FROM records WHERE source = ?) WHERE id = record",
            (self.change, source),
        )
        self.publish()

    def publish(self) -> None:
        """Call last in a transaction that has given records new change numbers."""
        self.db.execute(
            "UPDATE records SET shown = is_public, published = max(?, (SELECT clock FROM store)),"
            " renamed = iif(published NOT NULL, renamed,"
            "  EXISTS (SELECT 1 FROM records other WHERE other.identifier = records.identifier AND published NOT NULL))"
            " FROM (SELECT r.id AS record, EXISTS"
            "  (SELECT 1 FROM versions WHERE record = r.id AND (user = '' OR s.public)) AS is_public"
            "  FROM records r CROSS JOIN sources s ON s.id = r.source WHERE change > (SELECT change FROM store))"
            " WHERE id = record AND (is_public OR shown)",
            (int(time.time()),),
        )
        self.db.execute(
            "UPDATE sources SET was_published = 1 WHERE NOT was_published"
            " AND id IN (SELECT source FROM records WHERE change > (SELECT change FROM store) AND +shown)"
        )
        self.db.execute("UPDATE store SET change = (SELECT max(store.change, coalesce(max(change), 0)) FROM records)")

    def start_run(self, source: int, *, private: bool) -> int:
        sql = "INSERT INTO runs (source, private, started) VALUES (?, ?, ?)"
        cursor = self.db.execute(sql, (source, private, int(time.time())))
        return cursor.lastrowid or 0

    def finish_run(self, run: int, error: str | None) -> None:
        self.db.execute(
            "UPDATE runs SET finished = ?, error = ?,"
            " shown = (SELECT count(*) FROM records WHERE source = runs.source AND records.shown) WHERE id = ?",
            (int(time.time()), error, run),
        )

    def note_unanswered(self, url: str, error: str, *, private: bool) -> None:
        sql = "INSERT OR REPLACE INTO unanswered VALUES (?, ?, ?, ?)"
        self.db.execute(sql, (url, private, int(time.time()), error))

    def forget_unanswered(self, url: str) -> bool:
        """Returns whether the address was noted as one that has never answered."""
        return self.db.execute("DELETE FROM unanswered WHERE rtrim(url, '/') = ?", (url.rstrip("/"),)).rowcount > 0

    def feeds(self, url: str) -> list[CheckpointKey]:
        return self.feeds_of(self.source_id(url) or 0)

    def feeds_of(self, source: int) -> list[CheckpointKey]:
        sql = f"SELECT {', '.join(CheckpointKey._fields)} FROM checkpoints WHERE source = ? ORDER BY rowid"
        return list(map(CheckpointKey._make, self.db.execute(sql, (source,))))

    def checkpoint(self, feed: CheckpointKey) -> Checkpoint:
        sql = f"SELECT * FROM checkpoints WHERE ({', '.join(CheckpointKey._fields)}) = (?, ?, ?, ?, ?, ?, ?)"
        row = self.db.execute(sql, feed).fetchone()
        return Checkpoint(*row[len(feed) :]) if row else Checkpoint()

    def save_checkpoint(self, feed: CheckpointKey, checkpoint: Checkpoint) -> None:
        values = (*feed, *vars(checkpoint).values())
        self.db.execute(f"INSERT OR REPLACE INTO checkpoints VALUES ({', '.join('?' * len(values))})", values)

    def forget_checkpoint(self, feed: CheckpointKey) -> None:
        self.db.execute(
            f"DELETE FROM checkpoints WHERE ({', '.join(CheckpointKey._fields)}) = (?, ?, ?, ?, ?, ?, ?)", feed
        )

    def sets_of(self, source: int, identifier: str) -> tuple[str, ...]:
        sql = "SELECT sets FROM records WHERE source = ? AND identifier = ?"
        row = self.db.execute(sql, (source, identifier)).fetchone()
        return tuple(json.loads(row[0])) if row else ()

    def all_records(self) -> Iterator[StoredRecord]:
        return self.records("source IN (SELECT id FROM sources WHERE NOT removed) ORDER BY source, identifier")

    def changed_records(self, after: int, upto: int) -> Iterator[StoredRecord]:
        return self.records("change > ? AND change <= ? ORDER BY change", after, upto)

    def records(self, where: str, *values: object) -> Iterator[StoredRecord]:
        """`where` is SQL over the table `records`, known as `r`."""
        rows = self.db.execute(
            "SELECT r.id, source, identifier, r.datestamp, sets, deleted, first_seen, published, renamed,"
            " user, prefix, v.datestamp, metadata, terms, about"
            f" FROM records r LEFT JOIN versions v ON v.record = r.id WHERE {where}",
            values,
        )
        origin = cache(self._origin)
        for (id, source, identifier, datestamp, sets, deleted, *rest), group in groupby(rows, lambda row: row[:9]):
            versions = [RecordVariant._make(row[9:]) for row in group if row[9] is not None]
            versions.sort(key=lambda version: (version.datestamp, version.prefix == "oai_dc"), reverse=True)
            yield StoredRecord._make(
                (id, origin(source), identifier, datestamp, json.loads(sets), bool(deleted), *rest, versions)
            )

    def _origin(self, source: int) -> Origin:
        sql = "SELECT url, name, labels, public FROM sources WHERE id = ?"
        url, name, labels, public = self.db.execute(sql, (source,)).fetchone()
        return Origin(url, name, json.loads(labels), bool(public))

    def _one(self, sql: str, *values: object) -> Any:
        return self.db.execute(sql, values).fetchone()[0]
