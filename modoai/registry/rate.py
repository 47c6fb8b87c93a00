"""Caps how often strangers can make a node fetch something."""

import threading
import time
from collections import deque

WINDOW_SECONDS = 60
PER_CALLER, PER_HOST, IN_ALL = 10, 10, 120


class Rate:
    def __init__(self) -> None:
        self._recent: deque[tuple[float, str, str]] = deque()
        self._counting = threading.Lock()

    def allows(self, caller: str, host: str) -> bool:
        with self._counting:
            now, recent = time.monotonic(), self._recent
            while recent and recent[0][0] < now - WINDOW_SECONDS:
                recent.popleft()
            by_caller, to_host = sum(each[1] == caller for each in recent), sum(each[2] == host for each in recent)
            if is_allowed := len(recent) < IN_ALL and by_caller < PER_CALLER and to_host < PER_HOST:
                recent.append((now, caller, host))
            return is_allowed
