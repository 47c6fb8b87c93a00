"""Keeps the catalog fresh: by a sweep when a list starts or, where that is too slow, by a watcher."""

import logging
import sqlite3
import threading
import time

from modoai.exceptions import ModoaiError, Unavailable
from modoai.locks import lock
from modoai.logs import log, log_once
from modoai.provider.catalog.catalog import LOCK_NAME, Catalog, CatalogStatus
from modoai.provider.scan.scanner import Scanner
from modoai.provider.settings import Settings

SLOW_SWEEP_SECONDS = 0.5
"""A site whose sweep takes longer gets a watcher."""
TRIVIAL_SWEEP_SECONDS = 0.02
"""A site whose sweep takes less is swept for every request."""
STALE_SECONDS = 1.9
PATIENCE_SECONDS = 15.0


def sweep(settings: Settings, catalog: Catalog, trusts_seals: bool) -> None:
    """Call with the lock held."""
    started = time.time()
    scanner = Scanner(settings, catalog, trusts_seals=trusts_seals)
    for _ in scanner.sweep():
        pass
    catalog.mark_fresh(started, settings.rules, scanner.seconds)


class Refresher:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._shift: _RefreshThread | None = None
        self._starting = threading.Lock()
        self._has_swept = threading.Event()

    def catch_up(self, catalog: Catalog, *, starts_a_list: bool, patience: float | None = None) -> None:
        """Returns once the catalog is fresh. The work is a thread's, so that a request can give up on it."""
        asked, deadline = time.time(), time.monotonic() + (patience or PATIENCE_SECONDS)
        while not self._is_fresh(catalog.status(), asked, starts_a_list):
            if time.monotonic() > deadline:
                raise Unavailable("the site is still being scanned; `modoai scan` does that ahead of time")
            with self._starting:
                if self._shift is None or not self._shift.is_alive():
                    self._shift = _RefreshThread(self._settings, self._has_swept)
                    self._shift.start()
                shift = self._shift
            shift.join(0.1)
            if shift.fault:
                raise shift.fault
            if shift.was_locked_out:
                time.sleep(0.01)

    def _is_fresh(self, status: CatalogStatus, asked: float, starts_a_list: bool) -> bool:
        affordable = SLOW_SWEEP_SECONDS if starts_a_list else TRIVIAL_SWEEP_SECONDS
        allowance = 0 if status.sweep_seconds < affordable else STALE_SECONDS
        return status.rules == self._settings.rules and asked - allowance <= status.fresh_at <= time.time()

    def stop(self) -> None:
        """End this process's watcher, if it has one."""
        if self._shift:
            self._shift.stopping.set()
            self._shift.join()


class _RefreshThread(threading.Thread):
    """One turn at keeping the catalog. The lock lets one thread of all the workers have it."""

    def __init__(self, settings: Settings, has_swept: threading.Event) -> None:
        super().__init__(name="modoai-keeper", daemon=True)
        self._settings, self._has_swept = settings, has_swept
        self.stopping = threading.Event()
        self.was_locked_out = False
        self.fault: Exception | None = None

    def run(self) -> None:
        try:
            folder = self._settings.state_folder()
            with lock(folder / LOCK_NAME, wait=False) as held, Catalog(folder) as catalog:
                if not held:
                    self.was_locked_out = True
                elif catalog.status().sweep_seconds < SLOW_SWEEP_SECONDS:
                    sweep(self._settings, catalog, self._has_swept.is_set())
                    self._has_swept.set()
                else:
                    from modoai.provider.scan.watcher import Watcher

                    log_once("sweeps of this site are slow, so it is watched for changes", logging.INFO)
                    Watcher(self._settings, catalog, self.stopping).run()
        except (ModoaiError, OSError, sqlite3.Error) as fault:
            self.fault = fault
        except Exception as fault:
            log.exception("the sweep failed")
            self.fault = fault
