"""Logging for a process that runs for months, and must not repeat the same warning at every scan."""

import logging
from functools import lru_cache
from time import monotonic

from modoai.exceptions import printable

REPEAT_SECONDS = 3600

log = logging.getLogger("modoai")


def log_once(message: str, level: int = logging.WARNING, *, kind: str | None = None) -> None:
    """Log a message, unless the same one was already logged in the current period of `REPEAT_SECONDS`.

    Messages that are given the same `kind` count as the same.
    """
    if log.isEnabledFor(level):
        logged = _logged_messages(kind or message, level, int(monotonic() // REPEAT_SECONDS))
        if not logged:
            logged.append(message)
            log.log(level, "%s", printable(message))


@lru_cache(maxsize=10_000)
def _logged_messages(kind: str, level: int, period: int) -> list[str]:
    """Returns what has been logged of this kind in this period. The cache keeps the list, and the caller adds to it."""
    return []
