"""Opening exactly what was judged, whatever has been swapped in since."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.EACCES, errno.EPERM)
_JUST_TO_PASS = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY | os.O_NOFOLLOW


class Gone(Exception):
    """What was there a moment ago has been removed, replaced or closed to us."""


@contextmanager
def absence_as_gone() -> Iterator[None]:
    """Other errors, such as a failing disk's, must not pass for a deletion."""
    try:
        yield
    except OSError as error:
        if error.errno in _ABSENT:
            raise Gone(error.strerror) from None
        raise


def fingerprint(status: os.stat_result) -> str:
    """Nobody can set a ctime, so this changes even where size and mtime are kept."""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def status_of_real_folder(path: str) -> os.stat_result:
    """Raises Gone if any part of `path` has become a symlink."""
    with absence_as_gone():
        descriptor = os.open("/", _JUST_TO_PASS)
        try:
            for name in filter(None, path.split("/")):
                above, descriptor = descriptor, os.open(name, _JUST_TO_PASS, dir_fd=descriptor)
                os.close(above)
            return os.fstat(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def open_folder(path: str, expected: os.stat_result) -> Iterator[int]:
    descriptor = _open(path, expected, os.O_DIRECTORY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def open_file(path: str, expected: os.stat_result) -> BinaryIO:
    # Without O_NONBLOCK, a named pipe in the file's place would hang us.
    return open(_open(path, expected, os.O_NONBLOCK), "rb")


def _open(path: str, expected: os.stat_result, flags: int) -> int:
    with absence_as_gone():
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | flags)
    found = os.fstat(descriptor)
    if not os.path.samestat(found, expected) or found.st_mode != expected.st_mode:
        os.close(descriptor)
        raise Gone("replaced")
    return descriptor
