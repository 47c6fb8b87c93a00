"""The interface that hides whether the catalog is in SQLite or in PostgreSQL, and its SQLite implementation.

The catalog's SQL is written once, in the part of the language that both understand. Parameters are written `?`
or `?1`. An `INDEXED BY` clause is a hint for SQLite only.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from modoai import database
from modoai.provider.catalog import schema


class Rows(Protocol):
    @property
    def rowcount(self) -> int: ...

    def fetchone(self) -> Any: ...

    def fetchall(self) -> list[Any]: ...

    def __iter__(self) -> Iterator[Any]: ...


class CatalogConnection(Protocol):
    description: str
    """Names the catalog in messages. It has no password in it."""
    time_sql: str
    """SQL for the database's time in seconds, or NULL if that is this machine's time."""
    mtime_sql: str
    """SQL for an entry's mtime in nanoseconds, which is the second number of its fingerprint."""

    def execute(self, sql: str, values: Sequence[Any] = ()) -> Rows: ...

    def executemany(self, sql: str, rows: Iterable[Sequence[Any]]) -> object: ...

    def transaction(self) -> AbstractContextManager[None]:
        """Runs a transaction that keeps all other writers out from its start, and also `Catalog.now`."""

    def close(self) -> None: ...


class SqliteConnection:
    time_sql = "NULL"
    mtime_sql = "CAST(substr(fingerprint, instr(fingerprint, ' ')) AS INTEGER)"

    def __init__(self, folder: Path) -> None:
        self.description = str(folder / schema.FILE_NAME)
        self.sqlite = schema.connect(folder)

    def execute(self, sql: str, values: Sequence[Any] = ()) -> Rows:
        return self.sqlite.execute(sql, values)

    def executemany(self, sql: str, rows: Iterable[Sequence[Any]]) -> object:
        return self.sqlite.executemany(sql, rows)

    def transaction(self) -> AbstractContextManager[None]:
        return database.transaction(self.sqlite)

    def close(self) -> None:
        self.sqlite.close()


def placeholders(count: int) -> str:
    return ", ".join(["?"] * count)


def upsert(table: str, columns: str, key: str) -> str:
    """Returns SQL that inserts a row, or replaces the one that has the same `key` columns."""
    names = columns.split(", ")
    assignments = ", ".join(f"{name} = excluded.{name}" for name in names if name not in key.split(", "))
    values = placeholders(len(names))
    return f"INSERT INTO {table} ({columns}) VALUES ({values}) ON CONFLICT ({key}) DO UPDATE SET {assignments}"
