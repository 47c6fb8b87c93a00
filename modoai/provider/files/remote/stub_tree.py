"""A local copy of the structure of a remote root.

It has the remote's folders and `.htaccess` files. Every other file is replaced by a stub: a small file that holds the
original's RemoteStat, and is rewritten when the original changes. This lets the same access rules and the same
scanner work on local and remote roots.
"""

import errno
import hashlib
import json
import os
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

from modoai.exceptions import Unavailable
from modoai.filters.htaccess.scope import FILE_NAME as HTACCESS
from modoai.locks import lock
from modoai.logs import log_once
from modoai.provider.files import roots
from modoai.provider.files.disk import Gone
from modoai.provider.files.remote.address import WEBDAV_SCHEMES, Address
from modoai.provider.files.remote.backend import RemoteStat
from modoai.provider.files.remote.connection import RemoteConnection

QUICK_REFRESH_SECONDS = 2
PAUSE_FACTOR = 10
"""After a refresh that took over QUICK_REFRESH_SECONDS, the next one waits this many times as long as it took."""
_FAILURE_PAUSE_FACTOR = 4
_IDLE_SECONDS = 30
_TAGS_ARE_DIGESTS = ("s3", "gs", "gcs")
_TAGS_FOLLOW_CONTENT = (*_TAGS_ARE_DIGESTS, "zip", "http", "https", *WEBDAV_SCHEMES)

Result = TypeVar("Result")


class _RefreshStatus(NamedTuple):
    """When the last successful refresh ended and how long it took, and the failure since then, if any."""

    ended_at: float = 0
    seconds: float = 0
    failed_at: float = 0
    error: str = ""

    @property
    def is_due(self) -> bool:
        pause = self.seconds * PAUSE_FACTOR if self.seconds > QUICK_REFRESH_SECONDS else min(1, 2 * self.seconds)
        return bool(self.error) or not 0 <= time.time() - self.ended_at < pause


class StubTree:
    def __init__(self, address: Address, folder: Path) -> None:
        self.address = address
        self.tree = folder / "tree"
        self._folder = folder
        self._idle: dict[int, list[tuple[RemoteConnection, float]]] = {}
        """The idle connections by process id, since a child process must not use or close those of its parent."""
        self._next_try = 0.0

    def refresh(self) -> None:
        """Updates the stubs from the remote, if a refresh is due. Raises Unavailable if the remote is down."""
        called_at = time.time()
        if self._read_status().is_due or not self.tree.exists():
            self.tree.mkdir(parents=True, exist_ok=True)
            with lock(self._folder / "lock"):
                last = self._read_status()
                # A refresh failed while we waited for the lock. Share its error, and do not wait for another timeout.
                if called_at <= last.failed_at <= time.time():
                    raise Unavailable(last.error)
                if last.is_due or not any(self.tree.iterdir()):
                    try:
                        self._sync()
                    except Unavailable as error:
                        self._write_status(last._replace(failed_at=time.time(), error=str(error)))
                        raise

    def try_to_refresh(self) -> None:
        """Like `refresh`, but a failure is only noted. A pause follows a slow one, so that few sweeps wait for it."""
        started = time.monotonic()
        if started < self._next_try and self.last_failure():
            return
        try:
            self.refresh()
        except Unavailable:
            took = time.monotonic() - started
            self._next_try = started + took * _FAILURE_PAUSE_FACTOR if took > QUICK_REFRESH_SECONDS else 0

    def last_failure(self) -> str:
        """Returns why the last refresh failed, in any process, or "" if it did not."""
        return self._read_status().error

    def refresh_without_delay(self) -> None:
        """Refreshes now if the last refresh was quick, and otherwise in a background thread.

        A request for a file thus waits for a slow refresh only if it is the first one.
        """
        last = self._read_status()
        if last.seconds <= QUICK_REFRESH_SECONDS:
            self.refresh()
        elif last.is_due:
            threading.Thread(target=self._refresh_in_background, name="modoai-remote", daemon=True).start()

    def size(self, stub: str) -> int:
        return self._stored_stat(stub).size

    def content_digest(self, stub: str, site_path: str) -> str:
        """Returns a digest that changes with the file's content, without downloading the file.

        It is made from the storage's checksum or strong ETag. Where there is none, the file's date has to serve.
        """
        size, modified, tag = self._stored_stat(stub)
        scheme = self.address.scheme
        has_checksum = scheme in _TAGS_FOLLOW_CONTENT and tag and not tag.startswith("W/")
        identity = [size, tag] if has_checksum else [size, tag, modified]
        # Other tags are too weak to compare two files by, so the digest is of this one path.
        if not (has_checksum and scheme in _TAGS_ARE_DIGESTS):
            identity.append(site_path)
        return hashlib.sha256(ascii(identity).encode()).hexdigest()[:40]

    def is_current(self, stub: str) -> bool:
        return self._remote_stat(stub) == self._stored_stat(stub)

    def size_if_changed(self, stub: str) -> int | None:
        """Returns the file's size at the remote if the file has changed since the last refresh, and otherwise None."""
        now = self._remote_stat(stub)
        return None if now == self._stored_stat(stub) else now.size

    def open(self, stub: str) -> BinaryIO:
        path, size = self._remote_path(stub), self.size(stub)
        return self._with_connection(lambda connection: connection.open(path, size, lambda: self._release(connection)))

    def _remote_stat(self, stub: str) -> RemoteStat:
        def fetch_stat(connection: RemoteConnection) -> RemoteStat:
            stat = connection.stat(self._remote_path(stub))
            self._release(connection)
            return stat

        return self._with_connection(fetch_stat)

    def _with_connection(self, work: Callable[[RemoteConnection], Result]) -> Result:
        """Calls `work` with a connection, which `work` has to release.

        An idle connection is tried first. The server may have closed it, so after a failure a new one is tried.
        """
        with suppress(IndexError, Unavailable):
            idle = self._idle.setdefault(os.getpid(), [])
            connection, idle_since = idle.pop()
            if time.monotonic() - idle_since < _IDLE_SECONDS:
                return work(connection)
            idle.clear()
        return work(RemoteConnection(self.address))

    def _release(self, connection: RemoteConnection) -> None:
        if connection.is_reusable:
            self._idle.setdefault(os.getpid(), []).append((connection, time.monotonic()))

    def _remote_path(self, stub: str) -> str:
        return os.fsencode(stub.removeprefix(f"{self.tree}/")).decode(errors="surrogateescape")

    def _stored_stat(self, stub: str) -> RemoteStat:
        try:
            return RemoteStat(*json.loads(Path(stub).read_bytes()))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise Gone("removed") from None

    def _read_status(self) -> _RefreshStatus:
        try:
            return _RefreshStatus(*json.loads((self._folder / "listing.json").read_bytes()))
        except (FileNotFoundError, ValueError):
            return _RefreshStatus()

    def _refresh_in_background(self) -> None:
        try:
            with lock(self._folder / "background.lock", wait=False) as held:
                if held:
                    self.refresh()
        except (Unavailable, OSError) as error:
            log_once(str(error))

    def _sync(self) -> None:
        def walk(connection: RemoteConnection) -> dict[str, RemoteStat | bytes]:
            files = connection.walk()
            connection.check_reachable()
            self._release(connection)
            return files

        started = time.monotonic()
        wanted = {
            os.fsdecode(path.encode(errors="surrogateescape")): (
                (entry, None) if isinstance(entry, bytes) else (json.dumps(entry).encode(), entry.modified)
            )
            for path, entry in self._with_connection(walk).items()
        }
        if not any(path == roots.EMPTY_MARKER or not path.startswith(".") for path in wanted):
            notice = (
                f"the remote {self.address} is empty. If it is meant to be, put a file named {roots.EMPTY_MARKER} in it"
            )
            if not roots.is_empty_or_missing(str(self.tree)):
                raise Unavailable(notice)
            log_once(notice)
        self._update_files(wanted)
        self._write_status(_RefreshStatus(time.time(), time.monotonic() - started))

    def _write_status(self, status: _RefreshStatus) -> None:
        self._write_atomically(self._folder / "listing.json", json.dumps(status).encode())

    def _update_files(self, wanted: Mapping[str, tuple[bytes, float | None]]) -> None:
        """Makes the tree equal to `wanted`, which gives the content and date for each path.

        `.htaccess` files are written first and deleted last, so that no stub is ever without its access rules.
        """
        tree = str(self.tree)
        present = {f"{top}/{name}"[len(tree) + 1 :] for top, _, names in os.walk(tree) for name in names}
        stale = [path for path in wanted if path not in present or (self.tree / path).read_bytes() != wanted[path][0]]
        unwanted = sorted(present - wanted.keys(), key=_is_htaccess)
        for path in filter(_is_htaccess, stale):
            self._write_file(path, *wanted[path])
        for path in unwanted:
            if (self.tree / path).is_file():  # A folder may have replaced it already.
                (self.tree / path).unlink()
            with suppress(OSError):
                for ancestor in Path(path).parents[:-1]:
                    (self.tree / ancestor).rmdir()
        for path in stale:
            if not _is_htaccess(path):
                self._write_file(path, *wanted[path])

    def _write_file(self, path: str, content: bytes, modified: float | None) -> None:
        try:
            for ancestor in Path(path).parents[:-1]:
                if (self.tree / ancestor).is_file():  # S3 lets a file and a folder share a name.
                    (self.tree / ancestor).unlink()
            (self.tree / path).parent.mkdir(parents=True, exist_ok=True)
            self._write_atomically(self.tree / path, content, modified)
        except OSError as error:
            if error.errno not in (errno.ENAMETOOLONG, errno.EISDIR, errno.EILSEQ):
                raise
            log_once(f"{path} in {self.address} is left out: the state folder cannot hold its name")

    def _write_atomically(self, file: Path, content: bytes, modified: float | None = None) -> None:
        temporary = self._folder / "draft"
        temporary.write_bytes(content)
        if modified is not None:
            with suppress(OverflowError, ValueError):
                os.utime(temporary, (modified, modified))
        temporary.replace(file)


def _is_htaccess(path: str) -> bool:
    return path.rpartition("/")[2] == HTACCESS
