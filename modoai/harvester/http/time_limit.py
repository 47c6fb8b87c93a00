"""Cuts off a response that takes too long as a whole.

A socket's timeout cannot do that, because a server can send one byte just before each timeout.
"""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_CHECK_SECONDS = 0.05


class TimeLimit:
    """Limits the total time of a request. It watches one request at a time."""

    def __init__(self) -> None:
        self.is_exceeded = False
        self._deadline = 0.0
        self._socket: Any = None
        self._is_watching = False
        self._has_thread = False
        self._lock = threading.Lock()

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
        with self._lock:
            self.is_exceeded = False
            self._deadline = time.monotonic() + seconds
            self._socket = None
            self._is_watching = True
            if not self._has_thread:
                threading.Thread(target=self._watch, name="modoai-time-limit", daemon=True).start()
                self._has_thread = True
        try:
            yield
        finally:
            with self._lock:
                self._is_watching = False

    def extend(self, seconds: float) -> None:
        self._deadline += seconds

    def _watch(self) -> None:
        """Runs until it finds no request to watch. Requests in quick succession so share one thread."""
        while True:
            time.sleep(_CHECK_SECONDS)
            with self._lock:
                if not self._is_watching:
                    self._has_thread = False
                    return
                # The loop goes on after the deadline, since a redirect may have opened another socket just then.
                if time.monotonic() >= self._deadline:
                    self.is_exceeded = True
                    with suppress(OSError, AttributeError):  # There may be no socket yet.
                        self._socket.shutdown(socket.SHUT_RDWR)
