"""Connections to a catalog in PostgreSQL. Each site has a schema of its own in the database."""

import itertools
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from modoai.exceptions import ModoaiError, Unavailable
from modoai.provider.catalog.connection import Rows
from modoai.provider.catalog.schema import FORMAT
from modoai.provider.settings import SharedCatalog, short_digest

MAX_IDLE_CONNECTIONS = 4
"""How many connections each process keeps open between requests."""

_SCHEMA = Path(__file__).with_name("postgres.sql").read_text()
_UPGRADES = {
    3: "ALTER TABLE entries ADD address text NOT NULL DEFAULT '',"
    " ADD address_checked double precision NOT NULL DEFAULT 0;"
    " CREATE INDEX entries_to_hash ON entries (path) WHERE digest = '' AND folder != '';"
    " ALTER TABLE visitors ADD dated_recheck_due double precision NOT NULL DEFAULT 0,"
    " ADD dated_recheck_after text NOT NULL DEFAULT ''"
}
"""Maps each earlier format to the statements that migrate it to the next."""
# With these, a database that has vanished from the network is noticed within seconds. The URL can override them.
_CONNECTION_DEFAULTS = {
    "application_name": "modoai",
    "connect_timeout": 3,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "tcp_user_timeout": 10_000,
}

_idle: dict[tuple[int, SharedCatalog], list[psycopg.Connection[Any]]] = {}
"""The key has the process id, because a forked child must neither use nor close its parent's connections."""


def check_url(url: str) -> None:
    """Raises ValueError if libpq would misread the URL. Its own message could show a part of the password."""
    try:
        parts = conninfo_to_dict(url)
    except psycopg.Error:
        parts = None
    if parts is None or any("@" in str(parts.get(name, "")) for name in ("host", "port", "dbname")):
        raise ValueError(
            "the PostgreSQL URL is malformed, or has an unknown parameter;"
            " in a password, write @, /, ? and % as %40, %2F, %3F and %25"
        )


@lru_cache(maxsize=16)
def describe(shared: SharedCatalog) -> str:
    parts = conninfo_to_dict(shared.url)
    port = f":{parts['port']}" if "port" in parts else ""
    return f"postgresql://{parts.get('host', '')}{port}/{parts.get('dbname', '')} (site {shared.site})"


def schema_name(site: str) -> str:
    return f"modoai_{re.sub('[^a-z0-9]+', '_', site.lower())[:40]}_{short_digest(site)[:8]}"


class PostgresConnection:
    """Implements `connection.CatalogConnection`. Every error of the database is raised as Unavailable."""

    time_sql = "CAST(extract(epoch FROM clock_timestamp()) AS double precision)"
    mtime_sql = "CAST(nullif(split_part(fingerprint, ' ', 2), '') AS numeric)"

    def __init__(self, shared: SharedCatalog) -> None:
        self.description = describe(shared)
        self.channel = schema_name(shared.site)
        """The channel on which servers ask for a sweep."""
        self._shared = shared
        self._pool = _idle.setdefault((os.getpid(), shared), [])
        self._is_reusable = True
        try:
            self._db = self._pool.pop()
            self._may_be_stale = True
        except IndexError:
            self._db = self._connect()
            self._may_be_stale = False

    def execute(self, sql: str, values: Sequence[Any] = ()) -> Rows:
        with self._reporting_errors():
            try:
                return self._db.execute(_translate(sql), values or None)
            except psycopg.OperationalError:
                if not (self._may_be_stale and self._db.closed):
                    raise
                # The database was restarted while this connection lay idle.
                self._db = self._connect()
                return self._db.execute(_translate(sql), values or None)
            finally:
                self._may_be_stale = False

    def executemany(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        if batch := list(rows):
            with self._reporting_errors():
                self._db.cursor().executemany(_translate(sql), batch)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.execute("BEGIN; SELECT FROM catalog FOR UPDATE")
        try:
            yield
        except BaseException:
            if not self._db.closed:
                self.execute("ROLLBACK")
            raise
        self.execute("COMMIT")

    def listen(self) -> None:
        self._is_reusable = False
        self.execute(f"LISTEN {self.channel}")

    def wait_for_notification(self, seconds: float) -> bool:
        """Waits until a notification comes on `channel`, and takes all that have come. Returns False if none did."""
        with self._reporting_errors():
            return bool(list(self._db.notifies(timeout=seconds, stop_after=1)))

    def close(self) -> None:
        is_idle = self._db.info.transaction_status == psycopg.pq.TransactionStatus.IDLE
        if is_idle and self._is_reusable and len(self._pool) < MAX_IDLE_CONNECTIONS:
            self._pool.append(self._db)
        else:
            self._db.close()

    def _connect(self) -> psycopg.Connection[Any]:
        with self._reporting_errors():
            options: dict[str, Any] = _CONNECTION_DEFAULTS | conninfo_to_dict(self._shared.url)
            db = psycopg.connect(**options, autocommit=True, cursor_factory=psycopg.RawCursor)
            try:
                self._prepare(db)
            except BaseException:
                db.close()
                raise
            return db

    def _prepare(self, db: psycopg.Connection[Any]) -> None:
        """Sets up the session, and creates or upgrades the site's schema."""
        name = self.channel
        # The second timeout frees the write lock of a server that hangs in a transaction.
        db.execute(
            f"SET search_path = {name}; SET lock_timeout = '20s'; SET idle_in_transaction_session_timeout = '60s';"
            " SET default_transaction_isolation = 'read committed'; SET jit = off"
        )
        if not _has_tables(db):
            with db.transaction():
                db.execute("SELECT pg_advisory_xact_lock(hashtext($1))", (name,))
                if not _has_tables(db):  # Another server may have been quicker.
                    if not db.execute("SELECT FROM pg_namespace WHERE nspname = $1", (name,)).rowcount:
                        db.execute(f"CREATE SCHEMA {name}")
                    db.execute(_SCHEMA)
                    db.execute("INSERT INTO format (version) VALUES ($1)", (FORMAT,))
                    identity = secrets.token_hex(16), secrets.token_bytes(32)
                    db.execute("INSERT INTO catalog (id, secret) VALUES ($1, $2)", identity)
        ((found,),) = db.execute("SELECT version FROM format")
        if found > FORMAT:
            raise ModoaiError(
                f"{self.description} has format {found}, and this modoai reads up to {FORMAT}: upgrade modoai"
            )
        if found < FORMAT:
            _upgrade(db)

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            self._is_reusable = False
            reason = str(error).strip().partition("\n")[0]
            raise Unavailable(f"the catalog in {self.description} cannot be used: {reason}") from None


def _upgrade(db: psycopg.Connection[Any]) -> None:
    with db.transaction():
        ((found,),) = db.execute("SELECT version FROM format FOR UPDATE")  # Another server may have been quicker.
        for earlier in range(found, FORMAT):
            db.execute(f"{_UPGRADES[earlier]}; UPDATE format SET version = {earlier + 1}")


def _has_tables(db: psycopg.Connection[Any]) -> bool:
    sql = "SELECT FROM pg_tables WHERE schemaname = current_setting('search_path') AND tablename = 'format'"
    return bool(db.execute(sql).rowcount)


@lru_cache(maxsize=1024)
def _translate(sql: str) -> str:
    """Turns `?` and `?1` into `$1`, and removes SQLite's hints."""
    numbers = itertools.count(1)
    return re.sub(r"\?(\d*)", lambda match: f"${match[1] or next(numbers)}", re.sub(r" ?INDEXED BY \w+", "", sql))
