"""The provider's log, and the fault that it answers with 503."""

import logging
from functools import lru_cache
from time import monotonic

from modoai.failure import Failure, printable

REPEAT_SECONDS = 3600

log = logging.getLogger("modoai")


class Unavailable(Failure):
    """No true answer can be given now. The message goes to the log, never to the caller."""


def tell(message: str, level: int = logging.WARNING) -> None:
    """Log a line at most once an hour, since every sweep and every list meets the same things again."""
    if log.isEnabledFor(level):
        _tell_once(message, level, int(monotonic() // REPEAT_SECONDS))


@lru_cache(maxsize=10_000)
def _tell_once(message: str, level: int, period: int) -> None:
    log.log(level, "%s", printable(message))
