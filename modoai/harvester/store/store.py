"""The store: the harvested records, and how far each list has been harvested. Indexes are built from it."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import astuple, dataclass, fields
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from modoai import database
from modoai.exceptions import ModoaiError
from modoai.harvester.store import changes
from modoai.harvester.store.stored_record import RecordVariant, StoredRecord, StoredSource, is_within

FORMAT = 3
FILE_NAME = "store.sqlite"
RETIRED = "\n"
"""The `user` of a variant that no list keeps up to date. In SQL it is `char(10)`. See views.py."""
_FORMAT_2 = Path(__file__).with_name("store_2.sql").read_text()
_FORMAT_3 = Path(__file__).with_name("store_3.sql").read_text()
_SCHEMA = f"{Path(__file__).with_name('store.sql').read_text()};\n{_FORMAT_2};\n{_FORMAT_3}"
_UPGRADES: dict[int, Sequence[database.UpgradeStep]] = {
    1: _FORMAT_2.split(";"),
    2: [*_FORMAT_3.split(";"), changes.add_live_records],
}


class CheckpointKey(NamedTuple):
    """Identifies one list that is harvested repeatedly. Each such list has its own checkpoint."""

    source: int
    prefix: str
    index_prefix: str
    set_spec: str
    period: str
    user: str
    output: str = ""
    """Where the records go: "" for the store, "urls", or "archive" and an archive's id."""

    def covers(self, sets: Iterable[str]) -> bool:
        """Whether a record in these sets belongs to this list."""
        return is_within(sets, self.set_spec)


@dataclass
class Checkpoint:
    """How far a list has been harvested."""

    basis: str = ""
    """The checkpoint is valid only while this is unchanged. See basis.py."""
    since: str | None = None
    """The first responseDate of the last complete list."""
    token: str | None = None
    """The resumption token of a list that is still in progress or was interrupted."""
    list_date: str | None = None
    """The first responseDate of that list."""
    list_run: int | None = None
    """The run that started that list."""
    reconciled: str | None = None
    """The responseDate of the last list that was compared with the store in full."""


KEY_COLUMNS = ", ".join(CheckpointKey._fields)
KEY_PLACEHOLDERS = ", ".join("?" for _ in CheckpointKey._fields)
HAS_KEY = f"({KEY_COLUMNS}) = ({KEY_PLACEHOLDERS})"
_CHECKPOINT_COLUMNS = ", ".join(field.name for field in fields(Checkpoint))


class Store:
    """A connection to the store's database. Use it from one thread only, and use `db` only in this package."""

    def __init__(self, folder: Path, *, create: bool = False, reading: bool = False) -> None:
        """Opens the store.

        With `reading`, a store that cannot be written is opened too, without upgrading its format.
        """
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
        self.has_format_3 = self._value("PRAGMA user_version") >= 3

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *exception: object) -> None:
        self.db.close()

    def transaction(self) -> AbstractContextManager[None]:
        return database.transaction(self.db)

    @contextmanager
    def flushed_transaction(self) -> Iterator[None]:
        """A transaction that a power cut cannot undo. Others may be undone, from the last one backwards."""
        self.db.execute("PRAGMA synchronous = FULL")
        try:
            with self.transaction():
                yield
        finally:
            self.db.execute("PRAGMA synchronous = NORMAL")

    @property
    def id(self) -> str:
        return str(self._value("SELECT id FROM store"))

    @property
    def change(self) -> int:
        """The number of the latest change.

        Each change to a record gets the next number, so that an index can follow.
        """
        return int(self._value("SELECT change FROM store"))

    @property
    def engine(self) -> str:
        return str(self._value("SELECT engine FROM store"))

    @engine.setter
    def engine(self, name: str) -> None:
        self.db.execute("UPDATE store SET engine = ?", (name,))

    @property
    def semantic_model(self) -> str:
        """The name or the folder of the model that embeds the records, or "" if search by meaning is off."""
        return str(self._value("SELECT semantic_model FROM store")) if self.has_format_3 else ""

    @semantic_model.setter
    def semantic_model(self, name: str) -> None:
        self.db.execute("UPDATE store SET semantic_model = ?", (name,))

    def source_urls(self, *, removed_too: bool = False) -> list[str]:
        sql = "SELECT url FROM sources WHERE ? OR NOT removed ORDER BY id"
        return [url for (url,) in self.db.execute(sql, (removed_too,))]

    def from_registry(self, url: str) -> bool:
        return bool(self._value("SELECT strangers FROM sources WHERE url = ?", url))

    def source_id(self, url: str) -> int | None:
        row = self.db.execute("SELECT id FROM sources WHERE url = ? AND NOT removed", (url,)).fetchone()
        return row[0] if row else None

    def add_source(self, url: str, name: str, from_registry: bool) -> int:
        self.db.execute(
            "INSERT INTO sources (url, strangers) VALUES (?1, ?2)"
            " ON CONFLICT (url) DO UPDATE SET removed = 0, strangers = ?2 WHERE removed OR strangers != ?2",
            (url, from_registry),
        )
        source = int(self._value("SELECT id FROM sources WHERE url = ?", url))
        self._describe(source, name=name)
        return source

    def describe_source(self, source: int, labels: Mapping[str, Sequence[str]], public: bool) -> None:
        listed = {spec: list(each) for spec, each in labels.items() if each}
        self._describe(source, labels=json.dumps(listed, sort_keys=True), public=public)

    def set_language(self, source: int, language: str) -> None:
        self._describe(source, language=language)

    def _describe(self, source: int, **values: object) -> None:
        """Updates columns of a source.

        The index has these values in every record, so all its records count as changed.
        """
        names = ", ".join(values)
        places = ", ".join("?" * len(values))
        if self._value(f"SELECT ({names}) != ({places}) FROM sources WHERE id = ?", *values.values(), source):
            with self.transaction():
                self.db.execute(f"UPDATE sources SET ({names}) = ({places}) WHERE id = ?", (*values.values(), source))
                self.touch_records(source)

    def touch_records(self, source: int) -> None:
        """Gives every record of the source a new change number. Call it within a transaction."""
        self.db.execute(
            "UPDATE records SET change = ? + place FROM"
            " (SELECT id AS record, row_number() OVER () AS place FROM records WHERE source = ?) WHERE id = record",
            (self.change, source),
        )
        self.publish()

    def publish(self) -> None:
        """Updates which of the changed records are public, and the store's change number.

        Call it at the end of each transaction that gives records new change numbers.
        """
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

    def save_unanswered(self, url: str, error: str, *, private: bool) -> None:
        """Saves the error of an address that has never answered, and therefore is not a source yet."""
        sql = "INSERT OR REPLACE INTO unanswered (url, private, finished, error) VALUES (?, ?, ?, ?)"
        self.db.execute(sql, (url, private, int(time.time()), error))

    def remove_unanswered(self, url: str) -> bool:
        """Removes what `save_unanswered` saved for this address. Returns whether there was anything."""
        return self.db.execute("DELETE FROM unanswered WHERE rtrim(url, '/') = ?", (url.rstrip("/"),)).rowcount > 0

    def checkpoint_keys_of_url(self, url: str) -> list[CheckpointKey]:
        return self.checkpoint_keys(self.source_id(url) or 0)

    def checkpoint_keys(self, source: int) -> list[CheckpointKey]:
        sql = f"SELECT {KEY_COLUMNS} FROM checkpoints WHERE source = ? ORDER BY rowid"
        return list(map(CheckpointKey._make, self.db.execute(sql, (source,))))

    def checkpoint(self, key: CheckpointKey) -> Checkpoint:
        row = self.db.execute(f"SELECT {_CHECKPOINT_COLUMNS} FROM checkpoints WHERE {HAS_KEY}", key).fetchone()
        return Checkpoint(*row) if row else Checkpoint()

    def save_checkpoint(self, key: CheckpointKey, checkpoint: Checkpoint) -> None:
        values = (*key, *astuple(checkpoint))
        placeholders = ", ".join("?" for _ in values)
        sql = f"INSERT OR REPLACE INTO checkpoints ({KEY_COLUMNS}, {_CHECKPOINT_COLUMNS}) VALUES ({placeholders})"
        self.db.execute(sql, values)

    def remove_checkpoint(self, key: CheckpointKey) -> None:
        self.db.execute(f"DELETE FROM checkpoints WHERE {HAS_KEY}", key)

    def has_retired(self, source: int) -> bool:
        """Whether any variant of the source's records is retired."""
        sql = "SELECT 1 FROM versions CROSS JOIN records r ON r.id = record WHERE user = char(10) AND source = ?"
        return self.db.execute(sql, (source,)).fetchone() is not None

    def has_newer_variant(self, key: CheckpointKey, run: int, identifier: str, datestamp: str) -> bool:
        """Whether `run` has stored the record with a later datestamp."""
        rows = self.db.execute(
            "SELECT 1 FROM records r JOIN versions v ON v.record = r.id"
            " WHERE (source, identifier, user, prefix, run) = (?, ?, ?, ?, ?) AND v.datestamp > ?",
            (key.source, identifier, key.user, key.prefix, run, datestamp),
        )
        return rows.fetchone() is not None

    def sets_of(self, source: int, identifier: str) -> tuple[str, ...]:
        sql = "SELECT sets FROM records WHERE source = ? AND identifier = ?"
        row = self.db.execute(sql, (source, identifier)).fetchone()
        return tuple(json.loads(row[0])) if row else ()

    def all_records(self) -> Iterator[StoredRecord]:
        return self.select_records("source IN (SELECT id FROM sources WHERE NOT removed) ORDER BY source, identifier")

    def changed_records(self, after: int, upto: int) -> Iterator[StoredRecord]:
        return self.select_records("change > ? AND change <= ? ORDER BY change", after, upto)

    def change_numbers(self, after: int) -> list[int]:
        """Returns the change number of each record that has changed since `after`, in ascending order."""
        sql = "SELECT change FROM records WHERE change > ? ORDER BY change"
        return [change for (change,) in self.db.execute(sql, (after,))]

    def changed_sources(self, after: int) -> list[str]:
        sql = "SELECT url FROM sources WHERE id IN (SELECT source FROM records WHERE change > ?)"
        return [url for (url,) in self.db.execute(sql, (after,))]

    def live_records(self, url: str, limit: int = -1) -> Iterator[StoredRecord]:
        """Yields a source's records that are not deleted, in the order in which the store first saw them.

        With a limit, the public ones are chosen first.
        """
        of_source = "source = (SELECT id FROM sources WHERE url = ?) AND NOT deleted"
        chosen = f"SELECT id FROM records WHERE {of_source} ORDER BY shown DESC, id LIMIT ?"
        return self.select_records(f"r.id IN ({chosen}) ORDER BY r.id", url, limit)

    def select_records(self, where: str, *values: object) -> Iterator[StoredRecord]:
        """Yields the records that match `where`, which is SQL over `records r` and `versions v`.

        Only for this package.
        """
        rows = self.db.execute(
            "SELECT r.id, source, identifier, r.datestamp, sets, deleted, first_seen, published, renamed,"
            " user, prefix, v.datestamp, metadata, terms, about"
            f" FROM records r LEFT JOIN versions v ON v.record = r.id WHERE {where}",
            values,
        )
        stored_source = cache(self._stored_source)
        # The first nine columns are the record's. The others are one variant's, or NULL if the record has none.
        for header, group in groupby(rows, lambda row: row[:9]):
            id, source, identifier, datestamp, sets, deleted, first_seen, published, renamed = header
            variants = [RecordVariant._make(row[9:]) for row in group if row[9] is not None]
            variants.sort(key=lambda variant: (variant.datestamp, variant.prefix == "oai_dc"), reverse=True)
            yield StoredRecord(
                id,
                stored_source(source),
                identifier,
                datestamp,
                json.loads(sets),
                bool(deleted),
                first_seen,
                published,
                renamed,
                variants,
            )

    def _stored_source(self, source: int) -> StoredSource:
        language_column = "language" if self.has_format_3 else "''"
        sql = f"SELECT url, name, labels, public, {language_column} FROM sources WHERE id = ?"
        url, name, labels, public, language = self.db.execute(sql, (source,)).fetchone()
        return StoredSource(url, name, json.loads(labels), bool(public), language)

    def _value(self, sql: str, *values: object) -> Any:
        return self.db.execute(sql, values).fetchone()[0]
