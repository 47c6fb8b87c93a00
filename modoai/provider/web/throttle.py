"""Keeps harvesting to a share of a worker's time, by a pause after each harvesting request."""

import mmap
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from modoai.exceptions import Busy

BUSY_RATE = 50
"""The site counts as busy while it has this many other requests a second."""
BUSY_SHARE = 0.05
"""The share of harvesting on a busy site, if `harvest_share` is not set."""
BUSY_LONGEST_PAUSE = 2.0
LONGEST_WAIT = 5.0


class Throttle:
    def __init__(self, share: float | None) -> None:
        self._share = share
        self._next_start = 0.0
        self._lock = threading.Lock()
        self.site_requests = memoryview(mmap.mmap(-1, 8)).cast("Q")
        """Item 0 is a rough count of the site's own requests. Workers that are forked from this process share it."""

    @contextmanager
    def paced(self, *, may_wait: bool) -> Iterator[None]:
        """Waits until the pause is over, and sets the next pause when the `with` block ends.

        A worker with one thread may not wait for its `harvest_share`, since the site's requests would wait with it.
        """
        arrived = time.monotonic()
        requests_before = self.site_requests[0]
        wait = self._next_start - arrived
        if self._share and wait > (LONGEST_WAIT if may_wait else 0):
            raise Busy("harvesting has used its share of this worker's time", wait)
        time.sleep(max(0, min(wait, LONGEST_WAIT)))
        started, cpu_before = time.monotonic(), time.thread_time()
        try:
            yield
        finally:
            now = time.monotonic()
            if self._share:
                self._add_pause((now - started) * (1 / self._share - 1))
            elif self.site_requests[0] - requests_before > max(2, BUSY_RATE * (now - arrived)):
                self._add_pause(min((time.thread_time() - cpu_before) * (1 / BUSY_SHARE - 1), BUSY_LONGEST_PAUSE))

    def _add_pause(self, seconds: float) -> None:
        with self._lock:
            self._next_start = max(self._next_start, time.monotonic()) + seconds
