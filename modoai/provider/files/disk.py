"""Opens a file or a folder only if it is still the one that was judged. A symlink swapped in later opens nothing."""

import errno
import io
import os
import time
from typing import BinaryIO, NoReturn

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.EACCES, errno.EPERM)
_TRAVERSE_FLAGS = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY | os.O_NOFOLLOW
_FINE_TICK, _COARSE_TICK = 0.02, 2.0
"""The tick of a file system whose times have fractions of a second, and of one whose times have none."""


class Gone(Exception):
    """The file was there a moment ago, but has been removed, replaced or made unreadable."""


class Changed(Gone):
    """The file was written to while it was being read."""


class Withheld(Gone):
    """Remote storage lists the file, but refuses to send it. That may go on for a long time."""


def _raise_as_gone(error: OSError) -> NoReturn:
    """Raises Gone if the error means that the file is absent. A failing disk's error is raised as it is."""
    if error.errno in _ABSENT:
        raise Gone(error.strerror) from None
    raise error


def fingerprint(status: os.stat_result) -> str:
    """Returns a text that changes with the file. Nobody can set a ctime, so keeping size and mtime hides nothing."""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def settled_at(status: os.stat_result) -> float:
    """Returns the time after which a further write is sure to change the file's fingerprint.

    A file system's clock moves in ticks, and two writes within one tick can leave the same fingerprint.
    """
    tick = _FINE_TICK if status.st_ctime_ns % 1_000_000_000 else _COARSE_TICK
    return min(status.st_ctime, time.time()) + tick


def modified(status: os.stat_result) -> int:
    """Returns the mtime in whole seconds, moved into the years 1970 to 9999 so that it can be written as a date."""
    return min(max(int(status.st_mtime), 0), 253_402_300_799)


def status_of_real_folder(path: str) -> os.stat_result:
    """Returns a folder's status. Raises Gone if any part of `path` has become a symlink."""
    descriptor = os.open("/", _TRAVERSE_FLAGS)
    try:
        for name in filter(None, path.split("/")):
            above, descriptor = descriptor, os.open(name, _TRAVERSE_FLAGS, dir_fd=descriptor)
            os.close(above)
        return os.fstat(descriptor)
    except OSError as error:
        _raise_as_gone(error)
    finally:
        os.close(descriptor)


def status_in(folder_fd: int, name: str) -> os.stat_result:
    try:
        return os.stat(name, dir_fd=folder_fd, follow_symlinks=False)
    except OSError as error:
        _raise_as_gone(error)


class OpenFolder:
    """Gives a folder's file descriptor for the length of a `with` block."""

    def __init__(self, path: str, expected: os.stat_result) -> None:
        self._descriptor = _open(path, expected, os.O_DIRECTORY)

    def __enter__(self) -> int:
        return self._descriptor

    def __exit__(self, *exception: object) -> None:
        os.close(self._descriptor)


def open_file(path: str, expected: os.stat_result) -> BinaryIO:
    # Without O_NONBLOCK, a named pipe in the file's place would hang us.
    # With a stated buffer size, Python skips a system call that checks for a terminal.
    return open(_open(path, expected, os.O_NONBLOCK), "rb", io.DEFAULT_BUFFER_SIZE)


def _open(path: str, expected: os.stat_result, flags: int) -> int:
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | flags)
    except OSError as error:
        _raise_as_gone(error)
    found = os.fstat(descriptor)
    if not os.path.samestat(found, expected) or found.st_mode != expected.st_mode:
        os.close(descriptor)
        raise Gone("replaced")
    return descriptor
