"""Standard error: warnings and progress."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from modoai.failure import printable


def say(message: str) -> None:
    # On a terminal, first wipe the progress bar that may be on this line.
    print(("\r\033[K" if sys.stderr.isatty() else "") + printable(message), file=sys.stderr, flush=True)


def complain(message: str) -> None:
    say(f"modoai: {message}")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        for line in self.format(record).splitlines() if record.exc_info else [record.getMessage()]:
            complain(line)


@contextmanager
def logging_to_stderr(level: int) -> Iterator[None]:
    log, handler = logging.getLogger("modoai"), _Handler()
    before = log.level
    log.addHandler(handler)
    log.setLevel(level)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before)


class Bar:
    """A progress bar, drawn only on a terminal."""

    def __init__(self, activity: str, unit: str) -> None:
        self._bar: Any = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(desc=activity, unit=f" {unit}", leave=False)

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, done: int, more_to_do: int = 0) -> None:
        if self._bar is not None:
            if more_to_do or self._bar.total:
                self._bar.total = max((self._bar.total or 0) + more_to_do, self._bar.n + done)
            self._bar.update(done)
