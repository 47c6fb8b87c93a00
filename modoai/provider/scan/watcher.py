"""Keeps the catalog of a large site fresh with the kernel's file events. Slow sweeps find what the events miss."""

import os
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from watchdog import events
from watchdog.observers import Observer

from modoai.filters.htaccess import accounts, filetests
from modoai.filters.htaccess.filetests import FileTests
from modoai.filters.htaccess.scope import FILE_NAME as HTACCESS
from modoai.logs import log_once
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.schema import FILE_NAME
from modoai.provider.catalog.writer import writing
from modoai.provider.files import roots
from modoai.provider.files.folders import SiteFolders
from modoai.provider.scan.scanner import Scanner
from modoai.provider.settings import Settings

TICK_SECONDS = 0.25
REST_FACTOR = 20
"""A background sweep is followed by a rest this many times as long."""

MAX_POLLED_TESTS = 1000
"""How many tests of files outside the roots are repeated at each tick. The others wait for the next sweep."""

_EVENTS: list[type[events.FileSystemEvent]] = [
    *(events.FileCreatedEvent, events.FileDeletedEvent, events.FileMovedEvent, events.FileAttribEvent),
    *(events.DirCreatedEvent, events.DirDeletedEvent, events.DirMovedEvent, events.DirAttribEvent),
    *(events.FileModifiedEvent, events.EventsLostEvent),
]


class _EventQueue(events.FileSystemEventHandler):
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[str] = queue.SimpleQueue()

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        for path in filter(None, (event.src_path, event.dest_path)):
            self._queue.put(os.fsdecode(path))

    def take(self) -> set[str]:
        return {self._queue.get() for _ in range(self._queue.qsize())}


class Watcher:
    def __init__(self, settings: Settings, folders: SiteFolders, catalog: Catalog, stopping: threading.Event) -> None:
        self._settings = settings
        self._folders = folders
        self._catalog = catalog
        self._stopping = stopping
        self._events = _EventQueue()
        self._links: dict[str, str] = {}
        self._account_files: dict[str, object] = {}
        self._layout: list[object] = []
        self._dependents: dict[str, set[str]] = {}
        """For each path on the disk that a rule tests, and each folder above it, the site's folders to judge again."""
        self._polled_tests: dict[tuple[str, str], bool | None] = {}

    def run(self) -> None:
        """Watches until a root, the catalog or a password file is replaced. The next request starts a new watcher."""
        self._folders.refresh_stub_trees()
        self._layout = self._read_layout()
        with self._observing():
            started, scanner = time.time(), self._scanner()
            for _ in scanner.sweep():
                if self._stopping.is_set():
                    return
            self._remember_dependencies(scanner)
            scanner.mark_fresh(started)
            while self._rest(scanner.seconds * REST_FACTOR):
                scanner, ticked = self._scanner(skips_unchanged=True), time.monotonic()
                for _ in scanner.sweep():
                    if time.monotonic() - ticked > TICK_SECONDS:
                        if not self._tick():
                            return
                        ticked = time.monotonic()
                self._remember_dependencies(scanner)

    def _rest(self, seconds: float) -> bool:
        """Waits between two sweeps, and takes in events meanwhile. Returns False if this watcher has to end."""
        end = time.monotonic() + seconds
        while self._tick():
            if self._stopping.wait(TICK_SECONDS) or time.monotonic() > end:
                return not self._stopping.is_set()
        return False

    def _tick(self) -> bool:
        """Takes in the events so far. Returns False if this watcher has to end."""
        started = time.time()
        accounts_changed = any(accounts.version(file) != version for file, version in self._account_files.items())
        if self._stopping.is_set() or accounts_changed or self._read_layout() != self._layout:
            return False
        if reported := self._events.take() | self._changed_outside():
            scanner = self._scanner()
            paths = self._paths(reported, scanner)
            paths |= self._depending_on(reported, paths, scanner)
            scanner.refresh(*paths)
            swept = "\0"
            for folder in sorted(path + "/" for path in paths):
                if not folder.startswith(swept) and scanner.may_have_files_in(folder):
                    swept = folder
                    for _ in scanner.sweep(folder):
                        pass
            self._remember_dependencies(scanner)
        with writing(self._catalog) as writer:
            writer.mark_fresh(started, self._settings.rules_digest)
        return True

    def _paths(self, reported: set[str], scanner: Scanner) -> set[str]:
        """Returns every path in the site that a change at these places on the disk may affect."""
        locations = [*self._links.items(), *((root.prefix.rstrip("/"), root.disk) for root in scanner.tree.roots)]
        paths = set()
        for changed in {each.removesuffix(f"/{HTACCESS}") for each in reported}:
            for path, where in locations:
                if (changed + "/").startswith(where + "/"):
                    paths.add(path + changed[len(where) :])
                elif where.startswith(changed + "/"):
                    paths.add(path)
        # A symlink may lead through one that has changed.
        return paths if paths.isdisjoint(self._links) else paths | self._links.keys()

    def _changed_outside(self) -> set[str]:
        """Returns the tested files outside the roots that have come or gone. We get no events for those."""
        before = self._polled_tests
        self._polled_tests = {(test, where): filetests.answer(test, where) for test, where in before}
        return {os.path.normpath(key[1]) for key, answer in before.items() if self._polled_tests[key] != answer}

    def _depending_on(self, reported: set[str], paths: set[str], scanner: Scanner) -> set[str]:
        """Returns the folders whose rules test something that has changed, under any of its `paths`."""
        changed = reported | {
            f"{root.disk}/{path.removeprefix(root.prefix)}"
            for root in scanner.tree.roots
            for path in paths
            if path.startswith(root.prefix)
        }
        changed |= {os.path.join(os.path.dirname(where), filetests.ANY_ENTRY) for where in changed}
        folders = {folder.rstrip("/") for where in changed for folder in self._dependents.get(where, ())}
        # A symlink is under its target's rules too.
        return folders | self._links.keys() if folders else folders

    def _remember_file_tests(self, tests: FileTests, tops: tuple[str, ...]) -> None:
        for where, folders in tests.dependents.items():
            while not folders <= self._dependents.setdefault(where, set()):
                self._dependents[where] |= folders
                where = os.path.dirname(where)
        for (test, where), answer in tests.answers.items():
            if not os.path.normpath(where).startswith(tops) and len(self._polled_tests) < MAX_POLLED_TESTS:
                self._polled_tests.setdefault((test, where), answer)

    def _scanner(self, *, skips_unchanged: bool = False) -> Scanner:
        return Scanner(self._settings, self._folders, self._catalog, skips_unchanged=skips_unchanged)

    def _remember_dependencies(self, scanner: Scanner) -> None:
        self._links.update(scanner.tree.links)
        self._remember_file_tests(scanner.tree.file_tests, tuple(root.disk + "/" for root in scanner.tree.roots))
        self._account_files = {**scanner.tree.accounts.versions, **self._account_files}

    def _read_layout(self) -> list[object]:
        """Returns the inodes of the roots and of the catalog, which show when one of them is replaced."""
        tops = [root.disk for root in roots.resolve(self._folders.roots)]
        watched = [*tops, str(self._catalog.folder / FILE_NAME)]
        return [(path, os.stat(path).st_ino if os.path.exists(path) else None) for path in watched]

    @contextmanager
    def _observing(self) -> Iterator[None]:
        observer = Observer()
        observer.start()
        try:
            for root in roots.resolve(self._folders.roots):
                try:
                    observer.schedule(self._events, root.disk, recursive=True, event_filter=_EVENTS)
                except OSError as error:
                    log_once(f"{root.disk} cannot be watched ({error}), so its changes wait for the next sweep")
            yield
        finally:
            observer.stop()
            observer.join()
