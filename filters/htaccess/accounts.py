"""Reads `.htaccess`, password and group files from the disk."""

import os
import stat

from modoai.filters.htaccess import syntax

MAX_BYTES = 4_000_000


def read_text(path: str, folder_fd: int | None = None) -> str:
    """Returns a file's text. Raises OSError unless it is a regular, readable file of at most `MAX_BYTES`."""
    # Without O_NONBLOCK, a named pipe in the file's place would hang us.
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK, dir_fd=folder_fd)
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode) or not status.st_mode & 0o444 or status.st_size > MAX_BYTES:
            raise PermissionError(0, f"not a readable file of at most {MAX_BYTES} bytes")
        with open(descriptor, "rb", closefd=False) as file:
            return file.read().decode("latin-1")
    finally:
        os.close(descriptor)


def version(path: str) -> object:
    """Returns a value that changes whenever the file does, or None if the file cannot be found."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


class Accounts:
    """A cache of password and group files. `problems` says, by path, why a file could not be read."""

    def __init__(self) -> None:
        self._users: dict[str, dict[str, str]] = {}
        self._groups: dict[str, dict[str, set[str]]] = {}
        self._lines: dict[str, list[tuple[str, str]]] = {}
        self.problems: dict[str, str] = {}
        self.versions: dict[str, object] = {}
        """The `version` that each file had just before it was read."""

    def users(self, path: str) -> dict[str, str]:
        """Returns each user's password hash. If a name has two lines, the first one counts."""
        if path not in self._users:
            self._users[path] = {name: rest.partition(":")[0] for name, rest in reversed(self.lines(path))}
        return self._users[path]

    def groups(self, path: str) -> dict[str, set[str]]:
        if path not in self._groups:
            groups = self._groups[path] = {}
            for name, members in self.lines(path):
                groups.setdefault(name.strip().lower(), set()).update(syntax.split(members))
        return self._groups[path]

    def lines(self, path: str) -> list[tuple[str, str]]:
        """Returns the file's lines, each split at its first colon."""
        if path not in self._lines:
            self._lines[path] = self._read(path)
        return self._lines[path]

    def _read(self, path: str) -> list[tuple[str, str]]:
        name = syntax.as_name(path)
        if not os.path.isabs(name) or "\0" in name:
            self.problems[path] = f"{name} is not an absolute path, and Apache's ServerRoot is unknown"
            return []
        self.versions[name] = version(name)
        try:
            return [line.partition(":")[::2] for _, line in syntax.lines(read_text(name))]
        except OSError as error:
            self.problems[path] = f"{name} cannot be read ({error.strerror})"
            return []
