"""Lists and reads a remote. Every fault of its library is raised as Gone or Unavailable, without credentials."""

import io
import posixpath
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import PurePosixPath
from typing import BinaryIO

from modoai.exceptions import Unavailable
from modoai.filters.htaccess import accounts
from modoai.filters.htaccess.scope import FILE_NAME as HTACCESS
from modoai.logs import log_once
from modoai.provider.files.disk import Gone, Withheld
from modoai.provider.files.remote.address import WEBDAV, Address
from modoai.provider.files.remote.archive import ArchiveBackend
from modoai.provider.files.remote.backend import (
    AnySystem,
    Backend,
    Chunks,
    Kind,
    RemoteStat,
    first_cause,
    means_absence,
)
from modoai.provider.files.remote.ftp import Ftp
from modoai.provider.files.remote.stream import RemoteStream

MAX_DEPTH = 40
"""A server that follows symlinks may show a loop as endless folders."""
_UNREADABLE_RULES = b"UnreadableAtTheRemote"
"""An unknown directive hides its folder and all below, as an unreadable `.htaccess` does on the disk."""


class Storage:
    """One connection, for one thread at a time."""

    def __init__(self, address: Address) -> None:
        self._address, self.is_sound = address, True
        with self._explaining(absence=False):
            self._backend = _connect(address)

    def walk(self) -> dict[str, RemoteStat | bytes]:
        """The facts of every file and the text of every `.htaccess`, by path below the root."""
        files: dict[str, RemoteStat | bytes] = {}
        waiting = [""]
        while waiting:
            folder, entries = waiting.pop(), []
            with suppress(Gone), self._explaining(absence=bool(folder)):
                entries = list(dict.fromkeys(self._backend.listing(folder)))
            if entries and (rules := self._rules(folder, dict(entries).get(HTACCESS))) is not None:
                files[folder + HTACCESS] = rules
            for name, found in entries:
                if name == HTACCESS:
                    continue
                if name in ("", ".", "..") or "\0" in name or "/" in name or folder.count("/") >= MAX_DEPTH:
                    self._report_left_out(folder + name, "its name is unsafe, or it lies too deep")
                elif found is Kind.FOLDER:
                    waiting.append(f"{folder}{name}/")
                elif isinstance(found, RemoteStat):
                    files[folder + name] = found
                else:
                    self._report_left_out(folder + name, "it is a link or a device, or it cannot be read")
        return self._without_name_clashes(files)

    def _without_name_clashes(self, files: dict[str, RemoteStat | bytes]) -> dict[str, RemoteStat | bytes]:
        """S3 and archives can hold both `a` and `a/b`. A folder tree cannot, so the single file gives way."""
        parents = {posixpath.dirname(path) for path in files}
        folders = parents | {str(above) for parent in parents for above in PurePosixPath(parent).parents}
        for path in sorted(folders & files.keys()):
            self._report_left_out(path, "a folder has the same name; rename the file or the folder")
        return {path: found for path, found in files.items() if path not in folders}

    def _report_left_out(self, path: str, reason: str) -> None:
        log_once(f"{path} in {self._address} is left out: {reason}")

    def vouch(self) -> None:
        """What was refused or missing during a walk is only so if the remote is still there, and our login holds."""
        with self._explaining(absence=False):
            self._backend.touch()

    def facts(self, path: str) -> RemoteStat:
        with self._explaining():
            return self._backend.facts(path)

    def open(self, path: str, size: int, done: Callable[[], object]) -> BinaryIO:
        """Fails here, not at the first read, if the file cannot be had. `done` is called when the stream is closed."""
        stream = io.BufferedReader(RemoteStream(partial(self._chunks, path), size, done))
        try:
            stream.peek(1)
        except BaseException:
            stream.close()
            raise
        return stream

    def _chunks(self, path: str, offset: int) -> Chunks:
        with self._explaining():
            yield from self._backend.chunks(path, offset)

    def _rules(self, folder: str, listed: RemoteStat | Kind | None) -> bytes | None:
        """Many servers leave dotfiles out of their listings, and still hand them over."""
        if listed is None and self._backend.lists_dotfiles:
            return None
        if not isinstance(listed, Kind):
            with suppress(Gone), self.open(folder + HTACCESS, 0, lambda: None) as stream:
                return stream.read(accounts.MAX_BYTES + 1)
        return None if listed is None else _UNREADABLE_RULES

    @contextmanager
    def _explaining(self, *, absence: bool = True) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if absence and means_absence(error):
                raise Withheld("the remote lacks it or refuses it") from None
            self.is_sound, cause = False, first_cause(error)
            reason = self._address.scrub(f"{type(cause).__name__}: {cause}").partition("\n")[0]
            raise Unavailable(f"the remote {self._address} cannot be read ({reason:.300})") from None


def _connect(address: Address) -> Backend:
    if packed := address.archive():
        return ArchiveBackend(packed.kind, packed.inside, _connect(packed.folder), packed.name)
    if address.scheme == "ftp":
        return Ftp(address.connect)
    if address.scheme in ("http", "https"):
        from modoai.provider.files.remote.web import Web

        return Web(*address.connect(), address.query)
    if address.scheme in WEBDAV:
        from modoai.provider.files.remote.webdav import WebDav

        return WebDav(*address.connect())
    return AnySystem(*address.connect())
