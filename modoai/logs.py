"""Logging for a process that runs for months, and must not repeat the same warning at every scan."""

import logging
from functools import lru_cache
from time import monotonic

from modoai.exceptions import printable

REPEAT_SECONDS = 3600

log = logging.getLogger("modoai")


def log_once(message: str, level: int = logging.WARNING) -> None:
    """Log a message, unless the same one was already logged in the current period of `REPEAT_SECONDS`."""
    if log.isEnabledFor(level):
        _log_once_per_period(message, level, int(monotonic() // REPEAT_SECONDS))


@lru_cache(maxsize=10_000)
def _log_once_per_period(message: str, level: int, period: int) -> None:
    """Log a message. The cache skips repeated calls, and `period` is only there as a part of its key."""
    log.log(level, "%s", printable(message))
