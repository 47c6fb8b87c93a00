"""Lists and reads a remote. Every error of a library is raised as Gone or Unavailable, without credentials."""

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
from modoai.provider.files.remote.address import WEBDAV_SCHEMES, Address
from modoai.provider.files.remote.archive import ArchiveBackend
from modoai.provider.files.remote.backend import (
    Backend,
    Chunks,
    EntryKind,
    FsspecBackend,
    RemoteStat,
    is_missing_or_refused,
    root_cause,
)
from modoai.provider.files.remote.ftp import FtpBackend
from modoai.provider.files.remote.stream import RemoteStream

MAX_DEPTH = 40
"""The deepest folder level that is read. On a server that follows symlinks, a loop looks like endless subfolders."""
_UNREADABLE_HTACCESS = b"UnreadableAtTheRemote"
"""The content that replaces a remote `.htaccess` file that cannot be read.

It is an unknown directive. That hides the folder and all below it, as an unreadable `.htaccess` does on the disk.
"""


class RemoteConnection:
    """A connection to a remote root. Only one thread at a time may use it."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self.is_reusable = True
        with self._translate_errors(may_be_missing=False):
            self._backend = _connect(address)

    def walk(self) -> dict[str, RemoteStat | bytes]:
        """Returns the RemoteStat of every file and the content of every `.htaccess`, by path relative to the root."""
        files: dict[str, RemoteStat | bytes] = {}
        pending_folders = [""]
        while pending_folders:
            folder = pending_folders.pop()
            entries = []
            with suppress(Gone), self._translate_errors(may_be_missing=bool(folder)):
                entries = list(dict.fromkeys(self._backend.list_folder(folder)))
            if entries and (htaccess := self._read_htaccess(folder, dict(entries).get(HTACCESS))) is not None:
                files[folder + HTACCESS] = htaccess
            for name, entry in entries:
                if name == HTACCESS:
                    continue
                if name in ("", ".", "..") or "\0" in name or "/" in name or folder.count("/") >= MAX_DEPTH:
                    self._report_left_out(folder + name, "its name is unsafe, or it lies too deep")
                elif entry is EntryKind.FOLDER:
                    pending_folders.append(f"{folder}{name}/")
                elif isinstance(entry, RemoteStat):
                    files[folder + name] = entry
                else:
                    self._report_left_out(folder + name, "it is a link or a device, or it cannot be read")
        return self._without_name_clashes(files)

    def _without_name_clashes(self, files: dict[str, RemoteStat | bytes]) -> dict[str, RemoteStat | bytes]:
        """Leaves out each file that has the same path as a folder.

        S3 and archives can hold both `a` and `a/b`, but a local folder cannot.
        """
        parents = {posixpath.dirname(path) for path in files}
        folders = parents | {str(ancestor) for parent in parents for ancestor in PurePosixPath(parent).parents}
        for path in sorted(folders & files.keys()):
            self._report_left_out(path, "a folder has the same name; rename the file or the folder")
        return {path: entry for path, entry in files.items() if path not in folders}

    def _report_left_out(self, path: str, reason: str) -> None:
        log_once(f"{path} in {self._address} is left out: {reason}")

    def check_reachable(self) -> None:
        """Raises Unavailable if the remote is down or refuses our login.

        Call it after `walk`. Otherwise an outage during the walk could make files look deleted.
        """
        with self._translate_errors(may_be_missing=False):
            self._backend.check_reachable()

    def stat(self, path: str) -> RemoteStat:
        with self._translate_errors():
            return self._backend.stat(path)

    def open(self, path: str, size: int, on_close: Callable[[], object]) -> BinaryIO:
        """Opens a file. If it cannot be fetched, this raises at once, and not at the first read.

        `on_close` is called when the stream is closed.
        """
        stream = io.BufferedReader(RemoteStream(partial(self._chunks, path), size, on_close))
        try:
            stream.peek(1)
        except BaseException:
            stream.close()
            raise
        return stream

    def _chunks(self, path: str, offset: int) -> Chunks:
        with self._translate_errors():
            yield from self._backend.chunks(path, offset)

    def _read_htaccess(self, folder: str, listed: RemoteStat | EntryKind | None) -> bytes | None:
        """Returns the content of a folder's `.htaccess`, or None if it has none.

        `listed` is its entry in the folder, if any. Many servers do not list dotfiles but still serve them, so we ask
        those servers for the file even if it is not listed.
        """
        if listed is None and self._backend.lists_dotfiles:
            return None
        if not isinstance(listed, EntryKind):
            with suppress(Gone), self.open(folder + HTACCESS, 0, lambda: None) as stream:
                return stream.read(accounts.MAX_BYTES + 1)
        return None if listed is None else _UNREADABLE_HTACCESS

    @contextmanager
    def _translate_errors(self, *, may_be_missing: bool = True) -> Iterator[None]:
        """Turns errors into Unavailable. With `may_be_missing`, a missing or refused file raises Withheld instead."""
        try:
            yield
        except Exception as error:
            if may_be_missing and is_missing_or_refused(error):
                raise Withheld("the remote lacks it or refuses it") from None
            self.is_reusable = False
            cause = root_cause(error)
            reason = self._address.redact(f"{type(cause).__name__}: {cause}").partition("\n")[0]
            raise Unavailable(f"the remote {self._address} cannot be read ({reason:.300})") from None


def _connect(address: Address) -> Backend:
    if archive := address.archive():
        return ArchiveBackend(archive.kind, archive.inner_path, _connect(archive.folder), archive.name)
    if address.scheme == "ftp":
        return FtpBackend(address.connect)
    if address.scheme in ("http", "https"):
        from modoai.provider.files.remote.web import WebBackend

        return WebBackend(*address.connect(), address.query)
    if address.scheme in WEBDAV_SCHEMES:
        from modoai.provider.files.remote.webdav import WebDavBackend

        return WebDavBackend(*address.connect())
    return FsspecBackend(*address.connect())
