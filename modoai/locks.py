"""File locks between processes. The kernel releases a lock when its process dies, so no stale lock remains."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def lock(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold the lock at `path`, and yield True. With `wait=False`, yield False at once if another holder has it."""
    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            held = False
        else:
            held = True
        try:
            yield held
        finally:
            # Closing is not enough: a forked child would keep the lock alive.
            fcntl.flock(file, fcntl.LOCK_UN)
