"""Opens the catalog's SQLite file, and creates or upgrades it."""

import errno
import sqlite3
from pathlib import Path

from modoai import database
from modoai.logs import log_once

FORMAT = 4
FILE_NAME = "catalog.sqlite"
LOCK_NAME = "sweep.lock"
CACHE_FILE_NAME = "cache.sqlite"
CACHE_FORMAT = 2
_CACHE_SCHEMA = Path(__file__).with_name("cache.sql").read_text()
_SCHEMA = f"{Path(__file__).with_name('catalog.sql').read_text()}; {_CACHE_SCHEMA}"
_CACHE_UPGRADES = {
    1: [
        "DROP INDEX small_findings",
        "CREATE INDEX small_findings ON findings (kind, path, version, finding)"
        " WHERE kind IN ('summary', 'type', 'head')",
    ]
}
_UPGRADES = {
    1: [
        "CREATE TABLE seals (folder TEXT PRIMARY KEY, seal BLOB NOT NULL) WITHOUT ROWID",
        "CREATE INDEX small_findings ON findings (kind, path, version, finding) WHERE kind IN ('summary', 'type')",
    ],
    2: [
        "ALTER TABLE entries ADD COLUMN shown_to TEXT",
        "UPDATE entries SET shown_to = audience",
        "ALTER TABLE entries ADD COLUMN digest TEXT NOT NULL DEFAULT ''",
        "CREATE INDEX entries_by_digest ON entries (digest)",
        "ALTER TABLE catalog ADD COLUMN owner TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE catalog ADD COLUMN dates_logged_after INTEGER NOT NULL DEFAULT 0",
        "UPDATE catalog SET dates_logged_after = clock",
        "CREATE TABLE response_dates (date INTEGER PRIMARY KEY)",
        "CREATE TRIGGER log_response_date AFTER UPDATE OF clock ON catalog BEGIN"
        " INSERT OR IGNORE INTO response_dates VALUES (NEW.clock);"
        " DELETE FROM response_dates WHERE date < NEW.clock - 400 * 86400; END",
        "ALTER TABLE visitors ADD COLUMN throttled_until REAL NOT NULL DEFAULT 0",
        "ALTER TABLE visitors ADD COLUMN throttled_at TEXT",
        "CREATE TABLE owners (roots TEXT PRIMARY KEY, base_url TEXT, claimed REAL NOT NULL)",
        "CREATE TABLE retries (path TEXT PRIMARY KEY) WITHOUT ROWID",
        "INSERT INTO retries SELECT path FROM findings WHERE kind = 'withheld'"
        " UNION SELECT path FROM marks WHERE holds AND passed_over",
        # Format 2 kept the failure of a format's program as text, in place of its output.
        "INSERT OR IGNORE INTO retries SELECT path FROM findings"
        " WHERE kind LIKE 'output %' AND typeof(finding) = 'text'",
        "DELETE FROM findings WHERE kind = 'withheld' OR kind LIKE 'output %' AND typeof(finding) = 'text'",
    ],
    3: [
        "ALTER TABLE entries ADD COLUMN address TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE entries ADD COLUMN address_checked REAL NOT NULL DEFAULT 0",
        "ALTER TABLE visitors ADD COLUMN dated_recheck_due REAL NOT NULL DEFAULT 0",
        "ALTER TABLE visitors ADD COLUMN dated_recheck_after TEXT NOT NULL DEFAULT ''",
        "CREATE INDEX entries_to_hash ON entries (path) WHERE digest = '' AND folder != ''",
        *_CACHE_UPGRADES[1],
    ],
}

_opened_before: set[Path] = set()


def connect(folder: Path) -> sqlite3.Connection:
    was_used = folder in _opened_before or (folder / LOCK_NAME).exists()
    was_lost = was_used and not (folder / FILE_NAME).exists()
    schema = f"{_SCHEMA}; UPDATE catalog SET replaces_another = {int(was_lost)}"
    db = database.connect(folder / FILE_NAME, schema, FORMAT, upgrades=_UPGRADES, mode=0o600)
    _opened_before.add(folder)
    if was_lost:
        log_once(f"the catalog in {folder} is gone. A new one offers every file as changed, but knows of no deletion")
    return db


def connect_to_cache(folder: Path) -> sqlite3.Connection:
    """Opens the content cache of a server whose catalog is in PostgreSQL."""
    return database.connect(folder / CACHE_FILE_NAME, _CACHE_SCHEMA, CACHE_FORMAT, upgrades=_CACHE_UPGRADES, mode=0o600)


def explain(fault: OSError | sqlite3.Error) -> str:
    """Describes an error of the catalog's file for the log, and says how to repair it."""
    code = getattr(fault, "sqlite_errorname", None) or errno.errorcode.get(getattr(fault, "errno", None) or 0, "")
    if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "ENOSPC", "EDQUOT", "EFBIG")):
        return f"a disk is full or failing ({fault}). Make room for the state folder"
    if code.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "EACCES", "EROFS")):
        return f"the state folder cannot be written ({fault}). Let the server write there, or set another `state`"
    if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        return f"the catalog is damaged ({fault}). Delete {FILE_NAME} in the state folder"
    return str(fault)
