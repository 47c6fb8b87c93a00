"""Limits how many harvesting requests run at once, so that some workers are always free for visitors."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from wsgiref.types import StartResponse, WSGIEnvironment

from modoai.exceptions import Busy
from modoai.locks import lock

RETRY_AFTER_BUSY = 1
QUEUE_SECONDS = 2.0
"""The longest that a thread waits for the harvesting request ahead of it in the same process."""
ASSUMED_PROCESSES, ASSUMED_THREADS = 2, 4
"""The numbers for a server that has several, and does not say how many. waitress has four threads by default."""


class Workers(NamedTuple):
    processes: int
    threads: int
    """The number of threads in each process."""


def count_workers(environ: WSGIEnvironment, start_response: StartResponse) -> Workers:
    """Returns the server's numbers of processes and threads.

    WSGI says only whether there are several. gunicorn, mod_wsgi and uWSGI each have their own way to tell more.
    """
    software = str(environ.get("SERVER_SOFTWARE", "")).lower()
    processes, threads = 0, 0
    if config := getattr(getattr(start_response, "__self__", None), "cfg", None):
        processes, threads = getattr(config, "workers", 0), getattr(config, "threads", 0)
    elif "mod_wsgi.version" in environ and (module := sys.modules.get("mod_wsgi")):
        processes, threads = getattr(module, "maximum_processes", 0), getattr(module, "threads_per_process", 0)
    elif "uwsgi.version" in environ and (module := sys.modules.get("uwsgi")):
        processes, threads = getattr(module, "numproc", 0), getattr(module, "cores", 0)
    elif software.startswith("gunicorn"):
        threads = 2  # Another middleware hides the number, so take the least.
    elif software.startswith("werkzeug"):
        threads = 16  # It starts a thread for every request.
    if processes < 2:
        processes = ASSUMED_PROCESSES if environ.get("wsgi.multiprocess") else 1
    if not environ.get("wsgi.multithread"):
        return Workers(processes, 1)
    return Workers(processes, threads if threads > 1 else ASSUMED_THREADS)


class Slots:
    """`limit` is the webmaster's number for all processes together. With None, it follows from the workers."""

    def __init__(self, limit: int | None) -> None:
        self._limit = limit
        self._counting = threading.Lock()
        self._running = threading.Lock()
        self._threads_in_use = 0

    @contextmanager
    def take(self, workers: Workers, state: Path) -> Iterator[None]:
        """Holds a slot for the length of a `with` block. Raises Busy at once if none is free."""
        if self._limit:
            slot = _shared_slot(state, self._limit)
        elif workers.threads > 1:
            slot = self._thread_slot(workers.threads)
        elif workers.processes > 1:
            slot = _shared_slot(state, workers.processes // 2)
        else:
            yield
            return
        with slot:
            yield

    @contextmanager
    def _thread_slot(self, threads: int) -> Iterator[None]:
        with self._counting:
            if self._threads_in_use >= threads - max(1, threads // 4):
                raise _busy()
            self._threads_in_use += 1
        # Threads that compute side by side gain nothing, and a visitor's would wait for the GIL behind each of them.
        is_first = self._running.acquire(timeout=QUEUE_SECONDS)
        try:
            yield
        finally:
            if is_first:
                self._running.release()
            with self._counting:
                self._threads_in_use -= 1


@contextmanager
def _shared_slot(state: Path, slots: int) -> Iterator[None]:
    """Takes one of the lock files that all processes share."""
    for number in range(slots):
        with lock(state / f"slot{number}.lock", wait=False) as is_free:
            if is_free:
                yield
                return
    raise _busy()


def _busy() -> Busy:
    return Busy("other harvesters have all the workers that harvesting may use", RETRY_AFTER_BUSY)
