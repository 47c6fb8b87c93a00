"""The log of a process that runs for months."""

import logging
from functools import lru_cache
from time import monotonic

from modoai.exceptions import printable

REPEAT_SECONDS = 3600

log = logging.getLogger("modoai")


def log_once(message: str, level: int = logging.WARNING) -> None:
    """Log a line at most once an hour, since work that repeats meets the same things again."""
    if log.isEnabledFor(level):
        _tell_once(message, level, int(monotonic() // REPEAT_SECONDS))


@lru_cache(maxsize=10_000)
def _tell_once(message: str, level: int, period: int) -> None:
    log.log(level, "%s", printable(message))
