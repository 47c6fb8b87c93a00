"""Tests such as `-f`, which make a rule depend on a file other than the requested one."""

import errno
import os
import stat
from collections import defaultdict
from collections.abc import Callable, Mapping

from modoai.filters.audience import Condition
from modoai.filters.htaccess import logic
from modoai.filters.htaccess.syntax import as_bytes, as_name

UNKNOWN_ROOT = "/(the document root)"
"""Stands for DOCUMENT_ROOT where no root is served at `/`. Paths below it are found by their URLs."""
ANY_ENTRY = "*"
"""A tested path that ends in this name means that a rule depends on the folder's list of names."""

TESTS: dict[str, Callable[[os.stat_result], bool]] = {
    "-e": lambda status: True,
    "-f": lambda status: stat.S_ISREG(status.st_mode),
    "-d": lambda status: stat.S_ISDIR(status.st_mode),
    "-s": lambda status: stat.S_ISREG(status.st_mode) and status.st_size > 0,
    "-x": lambda status: bool(status.st_mode & stat.S_IXUSR),
    **dict.fromkeys(["-l", "-L", "-h"], lambda status: stat.S_ISLNK(status.st_mode)),
}
_SYMLINK_TESTS = ("-l", "-L", "-h")
_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP)


class FileTests:
    """Runs the file tests of one request or scan, and records which folders depend on which tested paths."""

    def __init__(self, roots: Mapping[str, str], *, is_local: bool) -> None:
        """`roots` maps the URL path of each root, which ends in a slash, to its folder on the disk.

        The rules of a remote site refer to another machine's disk, so they may test only paths inside the roots.
        """
        self._roots = {url: as_bytes(roots[url]) for url in sorted(roots, key=len, reverse=True)}
        self._is_local = is_local
        self.document_root = self._roots.get("/", UNKNOWN_ROOT)
        self.dependents: defaultdict[str, set[str]] = defaultdict(set)
        """For each tested path on the disk, the paths of the site's folders whose rules tested it."""
        self.answers: dict[tuple[str, str], bool | None] = {}
        """The answer for each test and path. It is cached so that all files of one scan see the same answer."""
        self.count = 0
        """The number of tests that rules have made, including those answered from the cache."""

    def test(self, test: str, path: str, folder: str) -> Condition:
        """Returns the outcome of testing `path`, for a rule that is applied to a file in the site's `folder`."""
        where = self._on_disk(path)
        if where is not None:
            self._record(where, folder)
            if (test, where) not in self.answers:
                self.answers[test, where] = answer(test, where)
            if self.answers[test, where] is not None:
                return logic.constant(self.answers[test, where])
        return logic.unknown(f"the file {as_name(path)} cannot be tested")

    def names_in(self, path: str, folder: str) -> list[str] | None:
        """Returns the names in the folder at `path`, or None if it cannot be listed."""
        where = self._on_disk(path)
        if where is None:
            return None
        self._record(os.path.join(where, ANY_ENTRY), folder)
        try:
            return sorted(map(as_bytes, os.listdir(where)))
        except OSError:
            return None

    def _record(self, where: str, folder: str) -> None:
        self.count += 1
        self.dependents[os.path.normpath(where)].add(folder)

    def _on_disk(self, path: str) -> str | None:
        """Returns the local file name for a path in a rule, or None if we cannot or may not test it."""
        if path.startswith(UNKNOWN_ROOT):
            url = path.removeprefix(UNKNOWN_ROOT)
            found = (f"{disk}/{url[len(top) :]}" for top, disk in self._roots.items() if url.startswith(top))
            path = next(found, "")
        if not path.startswith("/") or "\0" in path:
            return None
        inside = tuple(disk + "/" for disk in self._roots.values())
        return as_name(path) if self._is_local or (os.path.normpath(path) + "/").startswith(inside) else None


def answer(test: str, where: str) -> bool | None:
    """Runs a test on the disk. Returns None if we lack permission, because Apache's user may have it."""
    try:
        return TESTS[test](os.stat(where, follow_symlinks=test not in _SYMLINK_TESTS))
    except PermissionError:
        return None
    except OSError as error:
        if error.errno in _ABSENT:
            return False
        raise
