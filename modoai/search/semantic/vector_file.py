"""The SQLite database that keeps a store's vectors. It can always be made again from the store."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from modoai import database
from modoai.exceptions import ModoaiError
from modoai.search.semantic.model import Vector
from modoai.search.semantic.vectors import Vectors

FORMAT = 1
FILE_NAME = "vectors.sqlite"
_SCHEMA = """
CREATE TABLE state (model TEXT NOT NULL, unrelated REAL NOT NULL, basis TEXT NOT NULL, change INTEGER NOT NULL);
INSERT INTO state VALUES ('', 0, '', 0);
CREATE TABLE vectors (digest TEXT PRIMARY KEY, vector BLOB NOT NULL);
CREATE TABLE passages (key TEXT NOT NULL, id INTEGER NOT NULL, public INTEGER NOT NULL, digest TEXT NOT NULL);
CREATE INDEX passages_by_key ON passages (key)
"""


class State(NamedTuple):
    model: str
    """The fingerprint of the model that made the vectors."""
    unrelated: float
    """The model's usual cosine of unrelated texts."""
    basis: str
    """Names the store and the format of its index. `change` is valid only for these."""
    change: int
    """The last change of the store that has been embedded."""


class RecordPassages(NamedTuple):
    key: str
    id: int = 0
    """The record's `Hit.id`."""
    is_public: bool = False
    digests: Sequence[str] = ()
    """The digest of each passage's text. A deleted record has none."""


class VectorFile:
    """A vector is kept under the digest of its text, so equal passages share one."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    @property
    def state(self) -> State:
        return State(*self._db.execute("SELECT * FROM state").fetchone())

    def restart(self, state: State) -> None:
        """Forgets all records. The vectors are kept for reuse, unless the model is another one."""
        with database.transaction(self._db):
            if state.model != self.state.model:
                self._db.execute("DELETE FROM vectors")
            self._db.execute("DELETE FROM passages")
            self._db.execute("UPDATE state SET (model, unrelated, basis, change) = (?, ?, ?, ?)", state)

    def has_vector(self, digest: str) -> bool:
        return self._db.execute("SELECT 1 FROM vectors WHERE digest = ?", (digest,)).fetchone() is not None

    def save(self, records: Iterable[RecordPassages], vectors: Mapping[str, Vector], change: int) -> None:
        """Replaces these records, adds the new vectors and moves the position, all in one transaction."""
        with database.transaction(self._db):
            rows = ((digest, Vectors.quantized(vector).tobytes()) for digest, vector in vectors.items())
            self._db.executemany("INSERT OR REPLACE INTO vectors VALUES (?, ?)", rows)
            for key, id, is_public, digests in records:
                self._db.execute("DELETE FROM passages WHERE key = ?", (key,))
                passages = ((key, id, is_public, digest) for digest in digests)
                self._db.executemany("INSERT INTO passages VALUES (?, ?, ?, ?)", passages)
            self._db.execute("UPDATE state SET change = ?", (change,))

    def remove_unused_vectors(self) -> None:
        self._db.execute("DELETE FROM vectors WHERE digest NOT IN (SELECT digest FROM passages)")

    def read(self, *, public_only: bool) -> Vectors:
        sql = "SELECT id, vector FROM passages JOIN vectors USING (digest) WHERE public OR NOT ?"
        rows = self._db.execute(sql, (public_only,)).fetchall()
        rows.sort()
        matrix = np.frombuffer(b"".join(vector for _, vector in rows), np.int8)
        return Vectors(np.array([id for id, _ in rows], np.int64), matrix.reshape(len(rows), -1 if rows else 0))


def missing(store_folder: Path) -> ModoaiError:
    return ModoaiError(f"{store_folder} has no vectors yet: run `modoai reindex --semantic --store {store_folder}`")


@contextmanager
def opened(folder: Path, *, writing: bool = False) -> Iterator[VectorFile]:
    path = folder / FILE_NAME
    if writing:
        folder.mkdir(exist_ok=True)
    elif not path.exists():
        raise missing(folder.parent)
    try:
        is_read_only = not writing and database.is_read_only(path)
        db = database.connect_read_only(path, FORMAT) if is_read_only else database.connect(path, _SCHEMA, FORMAT)
        try:
            yield VectorFile(db)
        finally:
            db.close()
    except sqlite3.DatabaseError as error:
        advice = "if it is damaged, delete it and run `modoai reindex`"
        raise ModoaiError(f"{path} cannot be used ({error}); {advice}") from error
