"""Keeps the catalog of a large site fresh with the kernel's file events. Slow sweeps find what the events miss."""

import os
import queue
import time
from collections.abc import Iterator
from contextlib import contextmanager

from watchdog import events
from watchdog.observers import Observer

from modoai.filters.htaccess import accounts, filetests
from modoai.filters.htaccess.filetests import FileTests
from modoai.filters.htaccess.scope import FILE_NAME as HTACCESS
from modoai.logs import log_once
from modoai.provider.catalog.schema import FILE_NAME
from modoai.provider.catalog.writer import writing
from modoai.provider.files import roots
from modoai.provider.scan.job import ScanJob
from modoai.provider.scan.scanner import Scanner

TICK_SECONDS = 0.25
PAUSE_FACTOR = 20
"""A background sweep is followed by a pause this many times as long."""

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

    def has_any(self) -> bool:
        return not self._queue.empty()

    def take(self) -> set[str]:
        return {self._queue.get() for _ in range(self._queue.qsize())}


class Watcher:
    """Collects events all the time, but takes them in only when a request needs that.

    A build may empty the site and then write the same files again. If nobody asks in between, nothing has changed.
    """

    def __init__(self, job: ScanJob) -> None:
        self._job = job
        self._folders = job.folders
        self._catalog = job.catalog
        self._reported: set[str] = set()
        """The places on the disk at which something has happened that the catalog does not have yet."""
        self._still_hashing: set[str] = set()
        self._lost_prefixes: set[str] = set()
        self._events = _EventQueue()
        self._links: dict[str, str] = {}
        self._account_files: dict[str, object] = {}
        self._layout: list[object] = []
        self._dependents: dict[str, set[str]] = {}
        """For each path on the disk that a rule tests, and each folder above it, the site's folders to judge again."""
        self._polled_tests: dict[tuple[str, str], bool | None] = {}

    def run(self) -> None:
        """Watches until a root, the catalog or a password file is replaced. The next request starts a new watcher."""
        self._folders.try_to_refresh_stub_trees()
        self._layout = self._read_layout()
        with self._observing():
            started = self._catalog.time()
            scanner = self._job.scanner()
            for _ in scanner.sweep():
                if self._job.stopping.is_set():
                    return
            self._finish(scanner)
            self._job.mark_fresh(started, scanner.seconds)
            while self._pause(scanner.seconds * PAUSE_FACTOR):
                scanner = self._job.scanner(skips_unchanged=True)
                next_tick = time.monotonic() + TICK_SECONDS
                for _ in scanner.sweep():
                    if self._events.has_any() or time.monotonic() > next_tick:
                        if not self._tick(0):
                            return
                        next_tick = time.monotonic() + TICK_SECONDS
                self._finish(scanner)

    def _pause(self, seconds: float) -> bool:
        """Waits between two sweeps, and serves requests meanwhile. Returns False if this watcher has to end."""
        end = time.monotonic() + seconds
        while self._tick(TICK_SECONDS):
            if time.monotonic() > end:
                return True
        return False

    def _tick(self, seconds: float) -> bool:
        """Waits up to `seconds` for a request, and marks the catalog fresh.

        If there are events, it first blocks until a request comes, and then takes them in.

        Returns False if this watcher has to end.
        """
        while True:
            is_asked = self._job.wait_for_request(seconds)
            if is_asked:
                self._catalog.reload_status()
            started = self._catalog.time()
            if self._job.stopping.is_set() or self._is_outdated():
                return False
            was_waiting = bool(self._reported or self._still_hashing)
            self._reported |= self._events.take() | self._changed_outside()
            if is_asked or not (self._reported or self._still_hashing):
                break
            if not was_waiting:
                with writing(self._catalog) as writer:
                    writer.mark_stale()
            seconds = TICK_SECONDS
        if self._reported or self._still_hashing:
            self._take_in()
        # A shared catalog is marked only on request, so that a quiet site causes no writes to the database.
        if is_asked or not self._catalog.is_shared:
            self._job.mark_fresh(started)
        return True

    def _is_outdated(self) -> bool:
        accounts_changed = any(accounts.version(file) != version for file, version in self._account_files.items())
        return accounts_changed or self._read_layout() != self._layout

    def _take_in(self) -> None:
        scanner = self._job.scanner()
        paths = self._paths(self._reported, scanner)
        paths |= self._depending_on(self._reported, paths, scanner)
        scanner.refresh(*paths, *self._still_hashing - paths)
        self._reported, self._still_hashing = set(), set()
        # A root that is lost or has come back changes the state of all its files, also of those that had no event.
        paths |= {prefix.rstrip("/") for prefix in self._lost_prefixes ^ scanner.lost_prefixes}
        swept = "\0"
        for folder in sorted(path + "/" for path in paths):
            if not folder.startswith(swept) and scanner.may_have_files_in(folder):
                swept = folder
                for _ in scanner.sweep(folder):
                    pass
        self._finish(scanner)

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

    def _finish(self, scanner: Scanner) -> None:
        """Ends a scan, and remembers what else its verdicts depend on."""
        scanner.finish()
        self._still_hashing |= scanner.still_hashing
        self._lost_prefixes = scanner.lost_prefixes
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
                except FileNotFoundError:
                    continue  # When the folder appears, the layout changes and a new watcher starts.
                except OSError as error:
                    log_once(f"{root.disk} cannot be watched ({error}), so its changes wait for the next sweep")
            yield
        finally:
            observer.stop()
            observer.join()
