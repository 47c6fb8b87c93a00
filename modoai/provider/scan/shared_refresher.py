"""Keeps a catalog fresh that several servers share. `catalog/servers.py` explains which of them scans.

A *server* is the workers of one machine or container that have the same roots and settings. One of those workers
acts for the server: it sends the heartbeats and, if the server is the leader, scans when any server asks for that.
"""

import fcntl
import json
import os
import secrets
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from modoai.exceptions import ModoaiError, Unavailable
from modoai.locks import lock
from modoai.logs import log, log_once
from modoai.provider.catalog import servers
from modoai.provider.catalog.cache import ContentCache
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.postgres import PostgresConnection
from modoai.provider.catalog.writer import UNKNOWN_RULES
from modoai.provider.files.folders import SiteFolders
from modoai.provider.scan import refresher
from modoai.provider.scan.job import ScanJob
from modoai.provider.scan.lost_roots import LostRoots
from modoai.provider.settings import Settings, SharedCatalog

HEARTBEAT_SECONDS = 1.0
RETRY_SECONDS = 0.3
"""How soon a sweep is asked for again, a connection is tried again, or a worker tries to act for its server."""
MAX_FAILED_SWEEPS = 3
STEP_ASIDE_SECONDS = 30.0
"""After that many failed sweeps in a row, as when its only root is lost, the leader lets another lead for this long."""
CLEAN_CACHE_SECONDS = 3600


class ServerIdentity(NamedTuple):
    id: str
    started: float
    """When its first worker started, by this machine's clock."""
    supervisor: int
    """The id of the process that starts and replaces its workers, or 0 if there is none."""


class SharedRefresher:
    """Does the job of a `Refresher` for a shared catalog.

    Args:
        release: A digest of the settings that decide what the records are.
        before_fresh: The further work with which the leader ends each sweep.
    """

    def __init__(
        self,
        settings: Settings,
        folders: SiteFolders,
        shared: SharedCatalog,
        release: str,
        before_fresh: Callable[[Catalog], None],
    ) -> None:
        self._settings = settings
        self._folders = folders
        self._shared = shared
        self._release = release
        self._before_fresh = before_fresh
        self._pid = 0
        self._starting = threading.Lock()
        self._stopping = threading.Event()
        self._has_joined = threading.Event()
        self._is_leader = False
        self._failed_sweeps = 0
        self._sweep_error: Exception | None = None
        self._steps_aside_until = 0.0
        self._heartbeat: threading.Thread | None = None

    def start(self) -> None:
        """Starts this process's background thread, unless it is running."""
        if self._pid != os.getpid():
            with self._starting:
                if self._pid != os.getpid():
                    self._pid = os.getpid()
                    self._stopping, self._has_joined = threading.Event(), threading.Event()
                    threading.Thread(target=self._run, name="modoai-refresher", daemon=True).start()

    def stop(self) -> None:
        """Ends the background work, so that another worker or server takes over soon."""
        if self._pid == os.getpid():
            self._stopping.set()
            if self._heartbeat and self._heartbeat is not threading.current_thread():
                self._heartbeat.join(HEARTBEAT_SECONDS)

    def wait_until_fresh(self, catalog: Catalog, *, starts_a_list: bool, timeout: float | None = None) -> None:
        deadline = time.monotonic() + (timeout or refresher.TIMEOUT_SECONDS)
        self.start()
        if not self._has_joined.is_set():  # A new server must not answer with what an older leader has found.
            self._has_joined.wait(servers.LEASE_SECONDS)
            catalog.reload_status()
        assert isinstance(catalog.db, PostgresConnection)
        asked = catalog.time()
        while True:
            status = catalog.status()
            needed = asked - refresher.allowed_age(status, starts_a_list)
            if status.rules != UNKNOWN_RULES and needed <= status.fresh_at <= catalog.time():
                if status.rules != self._settings.rules_digest:
                    raise Unavailable("a newer server with other rules is in charge of the catalog")
                return
            if self._sweep_error and time.monotonic() < self._steps_aside_until:
                raise self._sweep_error
            if time.monotonic() > deadline:
                raise Unavailable("no server has finished scanning the site; see the log of the newest one")
            servers.ask_for_sweep(catalog.db, needed, RETRY_SECONDS)
            catalog.reload_status()

    def _run(self) -> None:
        while not self._stopping.is_set():
            with _logging_errors(), _server_identity(self._file("server"), self._settings.started) as identity:
                while not self._stopping.is_set():
                    with _lock_for_this_process(self._file("acting")) as is_acting:
                        if is_acting:
                            self._act_for_server(identity)
                    self._has_joined.set()
                    self._stopping.wait(RETRY_SECONDS)
            self._has_joined.set()
            self._stopping.wait(RETRY_SECONDS)

    def _file(self, name: str) -> Path:
        return self._folders.state() / f"{name}-{self._release}.lock"

    def _act_for_server(self, identity: ServerIdentity) -> None:
        # The heartbeats have a thread of their own, so that a long sweep does not make the server look dead.
        heartbeat = threading.Thread(target=self._beat, args=(identity,), name="modoai-heartbeat", daemon=True)
        heartbeat.start()
        self._heartbeat = heartbeat
        while not self._stopping.is_set():
            with _logging_errors(), Catalog(self._folders.state(), self._shared) as catalog:
                catalog.used_by = identity.id
                self._scan_when_asked(catalog)
            self._stopping.wait(RETRY_SECONDS)

    def _scan_when_asked(self, catalog: Catalog) -> None:
        assert isinstance(catalog.db, PostgresConnection)
        catalog.db.listen()
        has_swept = False
        clean_at = time.monotonic() + CLEAN_CACHE_SECONDS
        while not self._stopping.is_set():
            is_asked = catalog.db.wait_for_notification(RETRY_SECONDS)
            if is_asked and self._is_leader:
                catalog.reload_status()
                catalog.check_owner()
                job = ScanJob(
                    self._settings,
                    self._folders,
                    catalog,
                    self._stopping,
                    catalog.db.wait_for_notification,
                    self._before_fresh,
                )
                try:
                    has_swept |= refresher.sweep_or_watch(job, skips_unchanged=has_swept)
                except Exception as error:
                    # If the database is down or has another leader, the fault is not this server's.
                    if catalog.reload_status().owner == catalog.used_by:
                        self._failed_sweeps += 1
                        if self._failed_sweeps >= MAX_FAILED_SWEEPS:
                            self._sweep_error = error
                            self._steps_aside_until = time.monotonic() + STEP_ASIDE_SECONDS
                    raise
                self._failed_sweeps = 0
            if time.monotonic() > clean_at:
                clean_at = time.monotonic() + CLEAN_CACHE_SECONDS
                with ContentCache(catalog) as cache:
                    cache.discard_unused()

    def _beat(self, identity: ServerIdentity) -> None:
        while not self._stopping.is_set():
            with _logging_errors(), Catalog(self._folders.state(), self._shared) as catalog:
                db = catalog.db
                assert isinstance(db, PostgresConnection)
                connected = time.monotonic()
                while True:
                    is_settled = time.monotonic() - connected > servers.LEASE_SECONDS
                    age = time.time() - identity.started
                    if time.monotonic() < self._steps_aside_until:
                        self._is_leader = False
                        servers.leave(db, identity.id, 0)
                    else:
                        self._is_leader = servers.heartbeat(
                            db,
                            identity.id,
                            age,
                            may_replace_newer=is_settled,
                            has_lost_root=self._has_lost_root(catalog),
                        )
                    self._has_joined.set()
                    if self._stopping.wait(HEARTBEAT_SECONDS):
                        servers.leave(db, identity.id, servers.HANDOVER_SECONDS)
                        return
            self._has_joined.set()
            self._stopping.wait(RETRY_SECONDS)

    def _has_lost_root(self, catalog: Catalog) -> bool:
        """Whether one of several roots is lost on this server's disk, so that another server may have it."""
        if len(self._settings.roots) < 2:
            return False
        catalog.forget_status()
        return not LostRoots(self._folders, catalog).reasons.keys().isdisjoint(self._settings.local_roots)


@contextmanager
def _server_identity(path: Path, started: float) -> Iterator[ServerIdentity]:
    """Gives the identity that all running workers of this server share. The first of them makes it.

    A worker that is replaced must not make an old server look new. So the identity is kept while any worker holds
    its shared lock on the file, or while the workers have the same supervisor.
    """
    has_supervisor = "gunicorn.arbiter" in sys.modules or "uwsgi" in sys.modules
    supervisor = os.getppid() if has_supervisor else 0
    with path.open("a+") as file:
        with lock(path.with_suffix(".create")):
            file.seek(0)
            try:
                identity = ServerIdentity(*json.load(file))
            except (ValueError, TypeError):
                identity = None
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if identity and not (supervisor and identity.supervisor == supervisor):
                    identity = None
            if identity is None:
                identity = ServerIdentity(secrets.token_hex(8), started, supervisor)
                file.truncate(0)
                file.write(json.dumps(identity))
                file.flush()
            fcntl.flock(file, fcntl.LOCK_SH)
        yield identity


@contextmanager
def _lock_for_this_process(path: Path) -> Iterator[bool]:
    """Yields whether the lock was free. Unlike with `locks.lock`, a forked child does not keep it if we are killed."""
    with path.open("a") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            is_free = False
        else:
            is_free = True
        yield is_free


@contextmanager
def _logging_errors() -> Iterator[None]:
    """The background threads must outlive every fault, since nothing would start them again."""
    try:
        yield
    except (ModoaiError, OSError) as error:
        log_once(str(error))
    except sqlite3.Error as error:
        log_once(f"this server's cache cannot be used just now: {error}")
    except Exception:
        log.exception("keeping the shared catalog fresh failed")
