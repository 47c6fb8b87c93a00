"""SQLite files that carry a format version and are shared between processes."""

import os
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from modoai.exceptions import ModoaiError
from modoai.locks import lock

BUSY_SECONDS = 20

UpgradeStep = str | Callable[[sqlite3.Connection], None]
"""An SQL statement, or a function for work that SQL cannot do."""


def connect(
    path: Path, schema: str, version: int, *, upgrades: Mapping[int, Sequence[UpgradeStep]] = {}, mode: int = 0o666
) -> sqlite3.Connection:
    """Open a database, first creating it from `schema` if it is new.

    `upgrades` maps each earlier format number to the steps that migrate it to the next format.
    """
    if not path.exists():
        _create(path, schema, version, mode)
    db = sqlite3.connect(path, timeout=BUSY_SECONDS, isolation_level=None)
    try:
        found = _checked_format(db, path, version)
        db.execute("PRAGMA synchronous = NORMAL")
        if found < version:
            with transaction(db):
                for earlier in range(_format_of(db), version):  # Another process may have been quicker.
                    for step in (*upgrades[earlier], f"PRAGMA user_version = {earlier + 1}"):
                        if isinstance(step, str):
                            db.execute(step)
                        else:
                            step(db)
    except BaseException:
        db.close()
        raise
    return db


def is_read_only(path: Path) -> bool:
    """Whether we cannot write the database. Its folder must be writable too, for SQLite's write-ahead log."""
    return not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK))


def connect_read_only(path: Path, version: int) -> sqlite3.Connection:
    """Open a database without writing anything. One in an earlier format is not upgraded."""
    # If there is no write-ahead log, nobody is writing. `immutable` then keeps SQLite from creating one.
    how = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    db = sqlite3.connect(f"{path.resolve().as_uri()}?{how}", timeout=BUSY_SECONDS, isolation_level=None, uri=True)
    try:
        _checked_format(db, path, version)
    except BaseException:
        db.close()
        raise
    return db


def format_of_file(path: Path, version: int) -> int:
    """Returns a database's format without upgrading it. `version` is the latest one that we can read."""
    with closing(connect_read_only(path, version)) as db:
        return _format_of(db)


def _checked_format(db: sqlite3.Connection, path: Path, version: int) -> int:
    found = _format_of(db)
    if found > version:
        raise ModoaiError(f"{path} has format {found}, and this modoai reads up to {version}: upgrade modoai")
    if found < 1:
        raise ModoaiError(f"{path} is damaged or not modoai's: move it away to start afresh")
    return found


def _format_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def _create(path: Path, schema: str, version: int, mode: int) -> None:
    """Create the database under a temporary name and then rename it, so that nobody opens an unfinished one."""
    with lock(path.with_suffix(".create")):
        if path.exists():
            return
        draft = path.with_suffix(".new")
        for leftover in (draft, f"{draft}-journal", f"{path}-wal", f"{path}-shm"):
            Path(leftover).unlink(missing_ok=True)
        os.close(os.open(draft, os.O_CREAT | os.O_WRONLY, mode))
        db = sqlite3.connect(draft, isolation_level=None)
        try:
            db.executescript(f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT")
            db.execute("PRAGMA journal_mode = WAL")
        finally:
            db.close()
        draft.replace(path)


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """Run a transaction that takes the write lock at once, so that what it reads stays true until the commit."""
    db.execute("BEGIN IMMEDIATE")
    with db:
        yield
