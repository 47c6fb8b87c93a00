"""Cuts off a response that takes too long as a whole.

A socket's timeout cannot do that, because a server can send one byte just before each timeout.
"""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class TimeLimit:
    """Limits the total time of a request. It watches one request at a time."""

    def __init__(self) -> None:
        self.is_exceeded = False
        self._deadline = 0.0
        self._socket: Any = None

    def pool_class(self, pool: Any) -> type:
        """Returns a subclass of a urllib3 pool. Its connections tell this object which socket they read."""
        limit = self

        class WatchedConnection(pool.ConnectionCls):  # type: ignore[misc]
            def getresponse(self) -> Any:
                limit._socket = self.sock
                return super().getresponse()

        return type(pool.__name__, (pool,), {"ConnectionCls": WatchedConnection})

    @contextmanager
    def watching(self, seconds: float) -> Iterator[None]:
        self.is_exceeded = False
        self._deadline = time.monotonic() + seconds
        self._socket = None
        finished = threading.Event()
        thread = threading.Thread(target=self._wait, args=[finished], name="modoai-time-limit", daemon=True)
        thread.start()
        try:
            yield
        finally:
            finished.set()
            thread.join()

    def extend(self, seconds: float) -> None:
        self._deadline += seconds

    def _wait(self, finished: threading.Event) -> None:
        # The loop goes on after the deadline, since a redirect may have opened another socket just then.
        while not finished.wait(min(max(self._deadline - time.monotonic(), 0.05), 60)):
            if time.monotonic() >= self._deadline:
                self.is_exceeded = True
                with suppress(OSError, AttributeError):  # There may be no socket yet.
                    self._socket.shutdown(socket.SHUT_RDWR)
