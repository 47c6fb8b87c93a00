"""Limits how often anonymous callers can make a node fetch a URL."""

import threading
import time
from collections import deque

WINDOW_SECONDS = 60
PER_CALLER = 10
PER_HOST = 10
IN_ALL = 120


class RateLimiter:
    def __init__(self) -> None:
        self._recent: deque[tuple[float, str, str]] = deque()
        self._lock = threading.Lock()

    def allows(self, caller: str, host: str) -> bool:
        with self._lock:
            now = time.monotonic()
            recent = self._recent
            while recent and recent[0][0] < now - WINDOW_SECONDS:
                recent.popleft()
            by_caller = sum(earlier_caller == caller for _, earlier_caller, _ in recent)
            to_host = sum(earlier_host == host for _, _, earlier_host in recent)
            if is_allowed := len(recent) < IN_ALL and by_caller < PER_CALLER and to_host < PER_HOST:
                recent.append((now, caller, host))
            return is_allowed
