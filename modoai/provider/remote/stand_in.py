"""A local tree that stands in for a remote root.

It has the remote's folders and `.htaccess` files, and for every other file a stub that is rewritten
when the original changes. So one set of rules and one scanner serve both kinds of root.
"""

import errno
import json
import os
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from modoai.filters.htaccess import accounts
from modoai.filters.htaccess.scope import FILE_NAME as HTACCESS
from modoai.locks import lock
from modoai.provider import roots
from modoai.provider.disk import Gone
from modoai.provider.remote.address import Address
from modoai.provider.remote.storage import Facts, Storage
from modoai.provider.reporting import Unavailable, tell

QUICK_SECONDS = 2
REST_FACTOR = 10
"""A listing that is not quick is followed by a rest this many times as long."""
_IDLE_SECONDS = 10


class _Listing(NamedTuple):
    ended: float = 0
    seconds: float = 0
    changed: float = 0

    @property
    def is_due(self) -> bool:
        rest = self.seconds * REST_FACTOR if self.seconds > QUICK_SECONDS else min(1, 2 * self.seconds)
        return not 0 <= time.time() - self.ended < rest


class StandIn:
    def __init__(self, address: Address, folder: Path) -> None:
        self.address, self.tree = address, folder / "tree"
        self._folder = folder
        self._idle: list[tuple[Storage, object, float]] = []

    def keep_up(self) -> None:
        """List the remote again, if that is due. Raises Unavailable if it is down."""
        if self._last().is_due or not self.tree.exists():
            self.tree.mkdir(parents=True, exist_ok=True)
            with lock(self._folder / "lock"):
                if (last := self._last()).is_due or not any(self.tree.iterdir()):
                    self._list(last)

    def keep_up_for_a_visitor(self) -> None:
        """Nobody who fetches a file should wait for a slow listing, other than the first."""
        last = self._last()
        if last.seconds <= QUICK_SECONDS:
            self.keep_up()
        elif last.is_due:
            threading.Thread(target=self._keep_up_quietly, name="modoai-remote", daemon=True).start()

    def size(self, stub: str) -> int:
        return self._facts(stub).size

    def is_current(self, stub: str) -> bool:
        storage, key = self._borrow()
        current = storage.facts(self._path(stub)) == self._facts(stub)
        self._idle.append((storage, key, time.monotonic()))
        return current

    def open(self, stub: str) -> BinaryIO:
        storage, key = self._borrow()
        return storage.open(self._path(stub), lambda: self._idle.append((storage, key, time.monotonic())))

    def _borrow(self) -> tuple[Storage, object]:
        """A connection is not used again after a fork, a long pause or a change, which may be a new archive."""
        key = os.getpid(), self._last().changed
        with suppress(IndexError):
            while True:
                storage, its_key, since = self._idle.pop()
                if its_key == key and time.monotonic() - since < _IDLE_SECONDS:
                    return storage, key
        return Storage(self.address), key

    def _path(self, stub: str) -> str:
        return os.fsencode(stub.removeprefix(f"{self.tree}/")).decode(errors="surrogateescape")

    def _facts(self, stub: str) -> Facts:
        try:
            return Facts(*json.loads(Path(stub).read_bytes()))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise Gone("removed") from None

    def _last(self) -> _Listing:
        try:
            return _Listing(*json.loads((self._folder / "listing.json").read_bytes()))
        except (FileNotFoundError, ValueError):
            return _Listing()

    def _keep_up_quietly(self) -> None:
        try:
            with lock(self._folder / "background.lock", wait=False) as held:
                if held:
                    self.keep_up()
        except (Unavailable, OSError) as fault:
            tell(str(fault))

    def _list(self, last: _Listing) -> None:
        storage, started = Storage(self.address), time.monotonic()
        wanted: dict[str, tuple[bytes, float | None]] = {}
        for path, facts in storage.walk():
            content = json.dumps(facts).encode()
            if _is_rules(path):
                content = b"Require all denied"
                with suppress(Gone), storage.open(path, lambda: None) as stream:
                    content = stream.read(accounts.MAX_BYTES + 1)
            wanted[os.fsdecode(path.encode(errors="surrogateescape"))] = content, facts.modified
        if not any(path == roots.EMPTY_MARKER or not path.startswith(".") for path in wanted):
            raise Unavailable(
                f"the remote {self.address} is empty. If it is meant to be, put a file named {roots.EMPTY_MARKER} in it"
            )
        changed = time.time() if self._match(wanted) else last.changed
        listing = _Listing(time.time(), time.monotonic() - started, changed)
        self._write(self._folder / "listing.json", json.dumps(listing).encode())

    def _match(self, wanted: Mapping[str, tuple[bytes, float | None]]) -> bool:
        """Rules come first and go last, so that no stub is ever without its own. True if anything changed."""
        tree = str(self.tree)
        present = {f"{top}/{name}"[len(tree) + 1 :] for top, _, names in os.walk(tree) for name in names}
        stale = [path for path in wanted if path not in present or (self.tree / path).read_bytes() != wanted[path][0]]
        unwanted = sorted(present - wanted.keys(), key=_is_rules)
        for path in filter(_is_rules, stale):
            self._put(path, *wanted[path])
        for path in unwanted:
            (self.tree / path).unlink(missing_ok=True)
            with suppress(OSError):
                for above in Path(path).parents[:-1]:
                    (self.tree / above).rmdir()
        for path in stale:
            if not _is_rules(path):
                self._put(path, *wanted[path])
        return bool(stale or unwanted)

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
            tell(f"{path} in {self.address} is left out: the state folder cannot hold its name")

    def _write(self, file: Path, content: bytes, modified: float | None = None) -> None:
        draft = self._folder / "draft"
        draft.write_bytes(content)
        if modified is not None:
            os.utime(draft, (modified, modified))
        draft.replace(file)


def _is_rules(path: str) -> bool:
    return path.rpartition("/")[2] == HTACCESS
