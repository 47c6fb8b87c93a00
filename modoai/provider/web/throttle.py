"""Keeps harvesting to a share of a worker's time, by a rest after each of its requests."""

import mmap
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from modoai.exceptions import Busy

BUSY_SHARE, BUSY_RATE, BUSY_LONGEST_REST = 0.05, 50, 2.0
"""With no cap given: the share while the site has that many requests a second, and the longest rest."""
LONGEST_WAIT = 5.0


class Throttle:
    def __init__(self, share: float | None) -> None:
        self._share, self._due, self._booking = share, 0.0, threading.Lock()
        self.others = memoryview(mmap.mmap(-1, 8)).cast("Q")
        """Its one number counts the site's own requests, roughly, in all the workers that are forked from here."""

    @contextmanager
    def turn(self, *, may_wait: bool) -> Iterator[None]:
        """A worker with one thread may not wait, since the site's requests would wait with it."""
        wait, others, arrived = self._due - time.monotonic(), self.others[0], time.monotonic()
        if self._share and wait > LONGEST_WAIT * may_wait:
            raise Busy("harvesting has used its share of this worker's time", wait)
        time.sleep(max(0, min(wait, LONGEST_WAIT)))
        started, cpu = time.monotonic(), time.thread_time()
        try:
            yield
        finally:
            now = time.monotonic()
            if self._share:
                self._rest((now - started) * (1 / self._share - 1))
            elif self.others[0] - others > max(2, BUSY_RATE * (now - arrived)):
                self._rest(min((time.thread_time() - cpu) * (1 / BUSY_SHARE - 1), BUSY_LONGEST_REST))

    def _rest(self, seconds: float) -> None:
        with self._booking:
            self._due = max(self._due, time.monotonic()) + seconds
