"""A local tree that stands in for a remote root.

It has the remote's folders and `.htaccess` files, and for every other file a stub that is rewritten
when the original changes. So one set of rules and one scanner serve both kinds of root.
"""

import errno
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
from modoai.provider.files.remote.address import Address
from modoai.provider.files.remote.backend import RemoteStat
from modoai.provider.files.remote.storage import Storage

QUICK_SECONDS = 2
REST_FACTOR = 10
"""A listing that is not quick is followed by a rest this many times as long."""
_IDLE_SECONDS = 30

Result = TypeVar("Result")


class _Listing(NamedTuple):
    ended: float = 0
    seconds: float = 0
    failed: float = 0
    fault: str = ""

    @property
    def is_due(self) -> bool:
        rest = self.seconds * REST_FACTOR if self.seconds > QUICK_SECONDS else min(1, 2 * self.seconds)
        return bool(self.fault) or not 0 <= time.time() - self.ended < rest


class StubTree:
    def __init__(self, address: Address, folder: Path) -> None:
        self.address, self.tree = address, folder / "tree"
        self._folder = folder
        self._idle: dict[int, list[tuple[Storage, float]]] = {}
        """By process. A child may neither use its parent's connections nor close them."""

    def refresh(self) -> None:
        """List the remote again, if that is due. Raises Unavailable if it is down."""
        asked = time.time()
        if self._last().is_due or not self.tree.exists():
            self.tree.mkdir(parents=True, exist_ok=True)
            with lock(self._folder / "lock"):
                last = self._last()
                # Those who queued behind a listing that timed out must not each wait as long again.
                if asked <= last.failed <= time.time():
                    raise Unavailable(last.fault)
                if last.is_due or not any(self.tree.iterdir()):
                    try:
                        self._list()
                    except Unavailable as fault:
                        self._remember(last._replace(failed=time.time(), fault=str(fault)))
                        raise

    def refresh_without_delay(self) -> None:
        """Nobody who fetches a file should wait for a slow listing, other than the first."""
        last = self._last()
        if last.seconds <= QUICK_SECONDS:
            self.refresh()
        elif last.is_due:
            threading.Thread(target=self._refresh_quietly, name="modoai-remote", daemon=True).start()

    def size(self, stub: str) -> int:
        return self._facts(stub).size

    def is_current(self, stub: str) -> bool:
        return self._facts_now(stub) == self._facts(stub)

    def size_if_changed(self, stub: str) -> int | None:
        """The file's size at the remote, if it has changed since it was listed."""
        now = self._facts_now(stub)
        return None if now == self._facts(stub) else now.size

    def open(self, stub: str) -> BinaryIO:
        path, size = self._path(stub), self.size(stub)
        return self._connected(lambda storage: storage.open(path, size, lambda: self._release(storage)))

    def _facts_now(self, stub: str) -> RemoteStat:
        def ask(storage: Storage) -> RemoteStat:
            facts = storage.facts(self._path(stub))
            self._release(storage)
            return facts

        return self._connected(ask)

    def _connected(self, work: Callable[[Storage], Result]) -> Result:
        """`work` releases the connection. The server may have closed one that lay idle, so a new one is tried too."""
        with suppress(IndexError, Unavailable):
            idle = self._idle.setdefault(os.getpid(), [])
            storage, since = idle.pop()
            if time.monotonic() - since < _IDLE_SECONDS:
                return work(storage)
            idle.clear()
        return work(Storage(self.address))

    def _release(self, storage: Storage) -> None:
        if storage.is_sound:
            self._idle.setdefault(os.getpid(), []).append((storage, time.monotonic()))

    def _path(self, stub: str) -> str:
        return os.fsencode(stub.removeprefix(f"{self.tree}/")).decode(errors="surrogateescape")

    def _facts(self, stub: str) -> RemoteStat:
        try:
            return RemoteStat(*json.loads(Path(stub).read_bytes()))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise Gone("removed") from None

    def _last(self) -> _Listing:
        try:
            return _Listing(*json.loads((self._folder / "listing.json").read_bytes()))
        except (FileNotFoundError, ValueError):
            return _Listing()

    def _refresh_quietly(self) -> None:
        try:
            with lock(self._folder / "background.lock", wait=False) as held:
                if held:
                    self.refresh()
        except (Unavailable, OSError) as fault:
            log_once(str(fault))

    def _list(self) -> None:
        def walk(storage: Storage) -> dict[str, RemoteStat | bytes]:
            files = storage.walk()
            storage.vouch()
            self._release(storage)
            return files

        started = time.monotonic()
        wanted = {
            os.fsdecode(path.encode(errors="surrogateescape")): (
                (found, None) if isinstance(found, bytes) else (json.dumps(found).encode(), found.modified)
            )
            for path, found in self._connected(walk).items()
        }
        if not any(path == roots.EMPTY_MARKER or not path.startswith(".") for path in wanted):
            raise Unavailable(
                f"the remote {self.address} is empty. If it is meant to be, put a file named {roots.EMPTY_MARKER} in it"
            )
        self._match(wanted)
        self._remember(_Listing(time.time(), time.monotonic() - started))

    def _remember(self, listing: _Listing) -> None:
        self._write(self._folder / "listing.json", json.dumps(listing).encode())

    def _match(self, wanted: Mapping[str, tuple[bytes, float | None]]) -> None:
        """Rules come first and go last, so that no stub is ever without its own."""
        tree = str(self.tree)
        present = {f"{top}/{name}"[len(tree) + 1 :] for top, _, names in os.walk(tree) for name in names}
        stale = [path for path in wanted if path not in present or (self.tree / path).read_bytes() != wanted[path][0]]
        unwanted = sorted(present - wanted.keys(), key=_is_rules)
        for path in filter(_is_rules, stale):
            self._put(path, *wanted[path])
        for path in unwanted:
            if (self.tree / path).is_file():  # It may have made way for a folder.
                (self.tree / path).unlink()
            with suppress(OSError):
                for above in Path(path).parents[:-1]:
                    (self.tree / above).rmdir()
        for path in stale:
            if not _is_rules(path):
                self._put(path, *wanted[path])

    def _put(self, path: str, content: bytes, modified: float | None) -> None:
        try:
            for above in Path(path).parents[:-1]:
                if (self.tree / above).is_file():  # S3 lets a file and a folder share a name.
                    (self.tree / above).unlink()
            (self.tree / path).parent.mkdir(parents=True, exist_ok=True)
            self._write(self.tree / path, content, modified)
        except OSError as error:
            if error.errno not in (errno.ENAMETOOLONG, errno.EISDIR, errno.EILSEQ):
                raise
            log_once(f"{path} in {self.address} is left out: the state folder cannot hold its name")

    def _write(self, file: Path, content: bytes, modified: float | None = None) -> None:
        draft = self._folder / "draft"
        draft.write_bytes(content)
        if modified is not None:
            with suppress(OverflowError, ValueError):
                os.utime(draft, (modified, modified))
        draft.replace(file)


def _is_rules(path: str) -> bool:
    return path.rpartition("/")[2] == HTACCESS
