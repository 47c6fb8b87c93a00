"""Keeps the catalog fresh: by a sweep when a list starts or, on a site where that is too slow, by a watcher."""

import logging
import sqlite3
import threading
import time
from functools import partial
from pathlib import Path
from typing import Protocol

from modoai.exceptions import ModoaiError, Unavailable
from modoai.locks import lock
from modoai.logs import log, log_once
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import CatalogStatus
from modoai.provider.catalog.schema import LOCK_NAME
from modoai.provider.files.folders import SiteFolders
from modoai.provider.scan.job import ScanJob
from modoai.provider.settings import Settings

SLOW_SWEEP_SECONDS = 0.5
"""A site whose sweep takes longer than this gets a watcher."""
TRIVIAL_SWEEP_SECONDS = 0.02
"""A site whose sweep takes less than this is swept for every request."""
STALE_SECONDS = 1.9
"""How old the catalog may be where a sweep for each request would cost too much."""
TIMEOUT_SECONDS = 15.0


_REQUEST_FILE = "sweep-wanted"
"""A worker creates this file in the state folder to have the watcher, in any worker, take in its events."""
_POLL_SECONDS = 0.025


class AnyRefresher(Protocol):
    """Use one for each site and process."""

    def start(self) -> None:
        """Starts the background work that must not wait for a harvester's request, if there is any."""

    def wait_until_fresh(self, catalog: Catalog, *, starts_a_list: bool, timeout: float | None = None) -> None:
        """Returns once the catalog is fresh. The work goes on in a thread if this gives up with Unavailable."""

    def stop(self) -> None:
        """Ends this process's background work."""


def allowed_age(status: CatalogStatus, starts_a_list: bool) -> float:
    affordable = SLOW_SWEEP_SECONDS if starts_a_list else TRIVIAL_SWEEP_SECONDS
    return 0 if status.sweep_seconds < affordable else STALE_SECONDS


def sweep(job: ScanJob, skips_unchanged: bool) -> None:
    """Sweeps the whole site without a pause."""
    started = job.catalog.time()
    scanner = job.scanner(skips_unchanged=skips_unchanged)
    for _ in scanner.sweep():
        pass
    scanner.finish()
    job.mark_fresh(started, scanner.seconds)


def sweep_or_watch(job: ScanJob, *, skips_unchanged: bool) -> bool:
    """Sweeps the site once, and returns True. If its sweeps are slow, watches it for as long as possible instead."""
    if job.catalog.status().sweep_seconds < SLOW_SWEEP_SECONDS:
        sweep(job, skips_unchanged)
        return True
    from modoai.provider.scan.watcher import Watcher  # It is slow to import, and few sites need it.

    log_once("sweeps of this site are slow, so it is watched for changes", logging.INFO)
    Watcher(job).run()
    return False


class Refresher:
    """The `AnyRefresher` for a catalog in SQLite."""

    def __init__(self, settings: Settings, folders: SiteFolders) -> None:
        self._settings = settings
        self._folders = folders
        self._thread: _RefreshThread | None = None
        self._starting = threading.Lock()
        self._has_swept = threading.Event()

    def start(self) -> None:
        pass

    def wait_until_fresh(self, catalog: Catalog, *, starts_a_list: bool, timeout: float | None = None) -> None:
        asked = time.time()
        deadline = time.monotonic() + (timeout or TIMEOUT_SECONDS)
        while not self._is_fresh(status := catalog.reload_status(), asked, starts_a_list):
            if time.monotonic() > deadline:
                raise Unavailable("the site is still being scanned; `modoai scan` does that ahead of time")
            with self._starting:
                if self._thread is None or not self._thread.is_alive():
                    self._thread = _RefreshThread(self._settings, self._folders, self._has_swept)
                    self._thread.start()
                thread = self._thread
            is_watched = status.sweep_seconds >= SLOW_SWEEP_SECONDS
            if is_watched:
                (catalog.folder / _REQUEST_FILE).touch()
            thread.join(_POLL_SECONDS if is_watched else 0.1)
            if thread.error:
                raise thread.error
            if thread.was_locked_out:
                time.sleep(0.01)

    def _is_fresh(self, status: CatalogStatus, asked: float, starts_a_list: bool) -> bool:
        needed = asked - allowed_age(status, starts_a_list)
        return status.rules == self._settings.rules_digest and needed <= status.fresh_at <= time.time()

    def stop(self) -> None:
        if self._thread:
            self._thread.stopping.set()
            self._thread.join()


class _RefreshThread(threading.Thread):
    """Sweeps the site once, or watches it until stopped. A file lock lets only one of all the workers do so."""

    def __init__(self, settings: Settings, folders: SiteFolders, has_swept: threading.Event) -> None:
        super().__init__(name="modoai-refresher", daemon=True)
        self._settings = settings
        self._folders = folders
        self._has_swept = has_swept
        self.stopping = threading.Event()
        self.was_locked_out = False
        self.error: Exception | None = None

    def run(self) -> None:
        try:
            state = self._folders.state()
            with lock(state / LOCK_NAME, wait=False) as held:
                if held:
                    self._refresh(state)
                else:
                    self.was_locked_out = True
        except (ModoaiError, OSError, sqlite3.Error) as error:
            self.error = error
        except Exception as error:
            log.exception("the sweep failed")
            self.error = error

    def _refresh(self, state: Path) -> None:
        with Catalog(state) as catalog:
            wait = partial(_wait_for_request_file, state / _REQUEST_FILE)
            job = ScanJob(self._settings, self._folders, catalog, self.stopping, wait)
            if sweep_or_watch(job, skips_unchanged=self._has_swept.is_set()):
                self._has_swept.set()


def _wait_for_request_file(path: Path, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while True:
        try:
            path.unlink()
        except FileNotFoundError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_SECONDS)
        else:
            return True
