"""Makes written files last through a power cut."""

import errno
import os
from collections.abc import Collection
from pathlib import Path

_MOST_ONE_BY_ONE = 16


def flush(paths: Collection[str | Path]) -> None:
    """Waits until these files and folders are on the disk. They must be on one file system.

    A file's name is part of its folder, so a new, renamed or deleted file needs its folder flushed too.
    """
    if len(paths) > _MOST_ONE_BY_ONE and _flush_file_system(next(iter(paths))):
        return
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:  # Some network file systems cannot flush a folder.
                raise
        finally:
            os.close(descriptor)


def make_folder(folder: Path) -> None:
    """Makes a folder and its parents, and flushes their names."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        flush([folder.parent])


def _flush_file_system(path: str | Path) -> bool:
    """Calls Linux's `syncfs`, which waits for the disk once and not for each file. Returns False on other systems."""
    import ctypes

    syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)
    if syncfs is None:
        return False
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if syncfs(descriptor) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), os.fspath(path))
    finally:
        os.close(descriptor)
    return True
