"""Opening exactly what was judged, whatever has been swapped in since."""

import errno
import io
import os
from typing import BinaryIO, NoReturn

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.EACCES, errno.EPERM)
_JUST_TO_PASS = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY | os.O_NOFOLLOW


class Gone(Exception):
    """What was there a moment ago has been removed, replaced or closed to us."""


class Withheld(Gone):
    """A remote lists the file and does not hand it over. That may last."""


def _raise_as_gone(error: OSError) -> NoReturn:
    """Other errors, such as a failing disk's, must not pass for a deletion."""
    if error.errno in _ABSENT:
        raise Gone(error.strerror) from None
    raise error


def fingerprint(status: os.stat_result) -> str:
    """Nobody can set a ctime, so this changes even where size and mtime are kept."""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def status_of_real_folder(path: str) -> os.stat_result:
    """Raises Gone if any part of `path` has become a symlink."""
    descriptor = os.open("/", _JUST_TO_PASS)
    try:
        for name in filter(None, path.split("/")):
            above, descriptor = descriptor, os.open(name, _JUST_TO_PASS, dir_fd=descriptor)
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
    """Its descriptor, for the length of a `with` block."""

    def __init__(self, path: str, expected: os.stat_result) -> None:
        self._descriptor = _open(path, expected, os.O_DIRECTORY)

    def __enter__(self) -> int:
        return self._descriptor

    def __exit__(self, *exception: object) -> None:
        os.close(self._descriptor)


def open_file(path: str, expected: os.stat_result) -> BinaryIO:
    # Without O_NONBLOCK, a named pipe in the file's place would hang us. A stated buffer spares a check for a terminal.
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
