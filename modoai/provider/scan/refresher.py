"""Keeps the catalog fresh: by a sweep when a list starts or, on a site where that is too slow, by a watcher."""

import logging
import sqlite3
import threading
import time

from modoai.exceptions import ModoaiError, Unavailable
from modoai.locks import lock
from modoai.logs import log, log_once
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import CatalogStatus
from modoai.provider.catalog.schema import LOCK_NAME
from modoai.provider.files.folders import SiteFolders
from modoai.provider.scan.scanner import Scanner
from modoai.provider.settings import Settings

SLOW_SWEEP_SECONDS = 0.5
"""A site whose sweep takes longer than this gets a watcher."""
TRIVIAL_SWEEP_SECONDS = 0.02
"""A site whose sweep takes less than this is swept for every request."""
STALE_SECONDS = 1.9
"""How old the catalog may be where a sweep for each request would cost too much."""
TIMEOUT_SECONDS = 15.0


def sweep(scanner: Scanner) -> None:
    """Sweeps the whole site without a pause. The caller holds the sweep lock."""
    started = time.time()
    for _ in scanner.sweep():
        pass
    scanner.mark_fresh(started)


class Refresher:
    """Use one for each site and process."""

    def __init__(self, settings: Settings, folders: SiteFolders) -> None:
        self._settings = settings
        self._folders = folders
        self._thread: _RefreshThread | None = None
        self._starting = threading.Lock()
        self._has_swept = threading.Event()

    def wait_until_fresh(self, catalog: Catalog, *, starts_a_list: bool, timeout: float | None = None) -> None:
        """Returns once the catalog is fresh. A thread does the work, so that it goes on if the request gives up."""
        asked = time.time()
        deadline = time.monotonic() + (timeout or TIMEOUT_SECONDS)
        while not self._is_fresh(catalog.status(), asked, starts_a_list):
            if time.monotonic() > deadline:
                raise Unavailable("the site is still being scanned; `modoai scan` does that ahead of time")
            with self._starting:
                if self._thread is None or not self._thread.is_alive():
                    self._thread = _RefreshThread(self._settings, self._folders, self._has_swept)
                    self._thread.start()
                thread = self._thread
            thread.join(0.1)
            if thread.error:
                raise thread.error
            if thread.was_locked_out:
                time.sleep(0.01)

    def _is_fresh(self, status: CatalogStatus, asked: float, starts_a_list: bool) -> bool:
        affordable = SLOW_SWEEP_SECONDS if starts_a_list else TRIVIAL_SWEEP_SECONDS
        allowed_age = 0 if status.sweep_seconds < affordable else STALE_SECONDS
        return status.rules == self._settings.rules_digest and asked - allowed_age <= status.fresh_at <= time.time()

    def stop(self) -> None:
        """Ends this process's watcher, if it has one."""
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
            with lock(state / LOCK_NAME, wait=False) as held, Catalog(state) as catalog:
                if not held:
                    self.was_locked_out = True
                elif catalog.status().sweep_seconds < SLOW_SWEEP_SECONDS:
                    sweep(Scanner(self._settings, self._folders, catalog, skips_unchanged=self._has_swept.is_set()))
                    self._has_swept.set()
                else:
                    from modoai.provider.scan.watcher import Watcher  # It is slow to import, and few sites need it.

                    log_once("sweeps of this site are slow, so it is watched for changes", logging.INFO)
                    Watcher(self._settings, self._folders, catalog, self.stopping).run()
        except (ModoaiError, OSError, sqlite3.Error) as error:
            self.error = error
        except Exception as error:
            log.exception("the sweep failed")
            self.error = error
