"""The standard streams: warnings and progress on standard error, and what happens when a stream is closed."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from modoai.exceptions import printable

_STDOUT, _STDERR = 1, 2


def replace_closed_streams() -> None:
    """Opens a replacement for a closed standard stream. Otherwise the next file that is opened would get its
    descriptor.

    Standard output becomes a pipe without a reader, so that a command fails only if it has results to print.
    """
    if sys.stdout is None:
        reader, writer = os.pipe()
        os.close(reader)
        sys.stdout = _open_as(_STDOUT, writer)
    if sys.stderr is None:
        sys.stderr = _open_as(_STDERR, os.open(os.devnull, os.O_WRONLY))


def _open_as(standard: int, descriptor: int) -> TextIO:
    if descriptor != standard:
        os.dup2(descriptor, standard)
        os.close(descriptor)
    return open(standard, "w", errors="backslashreplace", closefd=False)


@contextmanager
def flushing_stdout() -> Iterator[None]:
    """Flushes standard output however the block ends, so that a failure to write is raised here and not at exit."""
    try:
        yield
    finally:
        try:
            sys.stdout.flush()
        except OSError:
            # Close the stream. If it went to /dev/null, a thread that still prints URLs would move its checkpoint.
            with suppress(OSError):
                sys.stdout.close()
            raise


def print_notice(message: str) -> None:
    """Prints a line on standard error. If that fails, the message is dropped and the work continues."""
    try:
        # On a terminal, first wipe the progress bar that may be on this line.
        print(("\r\033[K" if sys.stderr.isatty() else "") + printable(message), file=sys.stderr, flush=True)
    except OSError:
        sys.stderr = _open_as(_STDERR, os.open(os.devnull, os.O_WRONLY))


def print_error(message: str) -> None:
    print_notice(f"modoai: {message}")


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        for line in self.format(record).splitlines() if record.exc_info else [record.getMessage()]:
            print_error(line)


@contextmanager
def logging_to_stderr(level: int) -> Iterator[None]:
    log = logging.getLogger("modoai")
    handler = _Handler()
    before = log.level
    log.addHandler(handler)
    log.setLevel(level)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before)


@contextmanager
def showing(activity: str) -> Iterator[None]:
    """Names a step whose progress is not known, for as long as it runs. It is shown only on a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm

    with tqdm(desc=activity, bar_format="{desc} ...", leave=False):
        yield


class ProgressBar:
    """A progress bar, drawn only on a terminal."""

    def __init__(self, activity: str, unit: str) -> None:
        self._bar: Any = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(desc=activity, unit=f" {unit}", leave=False, miniters=1)

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, done: int, more_to_do: int = 0) -> None:
        if self._bar is not None:
            if more_to_do or self._bar.total:
                self._bar.total = max((self._bar.total or 0) + more_to_do, self._bar.n + done)
            self._bar.update(done)
            if more_to_do and not self._bar.n:
                self._bar.refresh()  # Show the total before the first step, which may take long.
