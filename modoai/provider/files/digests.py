"""Computes the digests that say whether a file's content has changed. Large files are hashed in the background."""

import hashlib
import json
import math
import os
import queue
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent import futures
from concurrent.futures import Future
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from modoai import database
from modoai.exceptions import ModoaiError
from modoai.provider.files import disk
from modoai.provider.files.file import File

LARGE_FILE_BYTES = 4_000_000
BACKGROUND_THREADS = 2
REMEMBERED_FILES = 50_000
FORMAT = 1
FILE_NAME = "digests.sqlite"

_CHUNK_BYTES = 1 << 20
_SCHEMA = "CREATE TABLE digests (file BLOB PRIMARY KEY, fingerprint TEXT NOT NULL, digest TEXT NOT NULL) WITHOUT ROWID"

_Version = tuple[str, str]
"""A file's path on the disk, and its fingerprint."""


class Checksums(NamedTuple):
    size: int
    by_algorithm: Mapping[str, str]
    """It is empty for a file that keeps changing."""


class ContentDigests:
    """Use one for each site. The digests of large files are saved in the state folder, for all workers to use."""

    def __init__(self, state: Callable[[], Path]) -> None:
        self._state = state
        self._remembered: dict[_Version, str] = {}
        self._background = _Background()

    def of(self, file: File, wait: float) -> str | None:
        """Returns a local file's SHA-256, or for a remote file a digest of what the storage says about it.

        Returns None if the file is large, and is still being hashed `wait` seconds after that began.

        Raises:
            disk.Gone: The file is not there any more, or has changed since it was found.
        """
        if file.stub_tree:
            return file.stub_tree.content_digest(file.disk, file.path)
        version = file.disk, disk.fingerprint(file.status)
        digest = self._remembered.get(version)
        if digest is None:
            is_settled = time.time() >= disk.settled_at(file.status)
            is_small = file.size <= LARGE_FILE_BYTES
            digest = _hash(file) if is_small else self._in_background(file, version, _hash, wait)
            if digest and is_settled:
                if len(self._remembered) >= REMEMBERED_FILES:
                    self._remembered.clear()
                self._remembered[version] = digest
        return digest

    def checksums(self, file: File, algorithms: Sequence[str], wait: float) -> Checksums | None:
        """Like `of` for a large file, but with these algorithms, and over the bytes themselves if it is remote."""
        version = f"{file.disk}\0{' '.join(algorithms)}", disk.fingerprint(file.status)
        saved = self._remembered.get(version) or self._in_background(
            file, version, partial(_checksums_as_json, algorithms), wait
        )
        return Checksums(*json.loads(saved)) if saved else None

    def if_cheap(self, file: File) -> str | None:
        """Like `of`, but a large file that has not been hashed yet is left alone."""
        if file.stub_tree or file.size <= LARGE_FILE_BYTES:
            return self.of(file, 0)
        version = file.disk, disk.fingerprint(file.status)
        return self._remembered.get(version) or self._load(version)

    def matches(self, file: File, fingerprint: str, digest: str, wait: float) -> bool | None:
        """Whether a file has the content that an entry describes. Returns None if it is still being hashed."""
        if disk.fingerprint(file.status) == fingerprint:
            return True
        if not digest:
            return False
        found = self.of(file, wait)
        return None if found is None else found == digest

    def wait_for_background(self) -> bool:
        """Waits until the large files that are being hashed are done. Returns whether there were any."""
        return bool(futures.wait(self._background.futures()).done)

    def _in_background(self, file: File, version: _Version, compute: Callable[[File], str], wait: float) -> str | None:
        if saved := self._load(version):
            return saved
        if self._background.pid != os.getpid():  # Threads do not survive a fork.
            self._background = _Background()
        started, future = self._background.submit(version, lambda: self._hash_and_save(file, version, compute))
        try:
            return future.result(None if wait == math.inf else max(0, started + wait - time.monotonic()))
        except TimeoutError:
            return None

    def _hash_and_save(self, file: File, version: _Version, compute: Callable[[File], str]) -> str:
        time.sleep(max(0, disk.settled_at(file.status) - time.time()))
        digest = self._remembered[version] = compute(file)
        with suppress(OSError, sqlite3.Error, ModoaiError), closing(self._connect()) as db:
            sql = "INSERT OR REPLACE INTO digests (file, fingerprint, digest) VALUES (?, ?, ?)"
            db.execute(sql, (os.fsencode(version[0]), version[1], digest))
        return digest

    def _load(self, version: _Version) -> str | None:
        # The saved digests only spare work, so the site goes on if they cannot be read or written.
        with suppress(OSError, sqlite3.Error, ModoaiError), closing(self._connect()) as db:
            sql = "SELECT digest FROM digests WHERE file = ? AND fingerprint = ?"
            for (digest,) in db.execute(sql, (os.fsencode(version[0]), version[1])):
                return str(digest)
        return None

    def _connect(self) -> sqlite3.Connection:
        return database.connect(self._state() / FILE_NAME, _SCHEMA, FORMAT, mode=0o600)


class _Background:
    """Runs each job once, in a few daemon threads. A ThreadPoolExecutor would keep the process from exiting."""

    def __init__(self) -> None:
        self.pid = os.getpid()
        self._jobs: dict[_Version, tuple[float, Future[str]]] = {}
        self._waiting: queue.SimpleQueue[tuple[_Version, Callable[[], str]]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._threads = 0

    def submit(self, version: _Version, work: Callable[[], str]) -> tuple[float, Future[str]]:
        """Returns when the job was first submitted, and its future."""
        with self._lock:
            if version not in self._jobs:
                self._jobs[version] = time.monotonic(), Future()
                self._waiting.put((version, work))
                if self._threads < BACKGROUND_THREADS:
                    self._threads += 1
                    threading.Thread(target=self._run, name="modoai-hashing", daemon=True).start()
            return self._jobs[version]

    def futures(self) -> list[Future[str]]:
        with self._lock:
            return [future for _, future in self._jobs.values()]

    def _run(self) -> None:
        while True:
            with self._lock:
                if self._waiting.empty():
                    self._threads -= 1
                    return
                version, work = self._waiting.get()
                _, future = self._jobs[version]
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)
            with self._lock:
                del self._jobs[version]


def _hash(file: File) -> str:
    digest = hashlib.sha256()
    expected = disk.fingerprint(file.status)
    with file.open() as stream:
        while True:
            chunk = stream.read(min(file.size + 1, _CHUNK_BYTES))
            if file.fingerprint_now(stream) != expected:
                raise disk.Changed("it changed while it was hashed")
            digest.update(chunk)
            if stream.tell() >= file.size or not chunk:
                return digest.hexdigest()


def compute_checksums(algorithms: Sequence[str], expected_size: int, stream: BinaryIO) -> Checksums:
    hashes = [hashlib.new(name, usedforsecurity=False) for name in algorithms]
    size = 0
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        for each in hashes:
            each.update(chunk)
        if size > 2 * expected_size + 100_000_000:
            raise disk.Gone("it grows faster than it can be read")
    return Checksums(size, {each.name: each.hexdigest() for each in hashes})


def _checksums_as_json(algorithms: Sequence[str], file: File) -> str:
    with file.open() as stream:
        checksums = compute_checksums(algorithms, file.size, stream)
        if file.fingerprint_now(stream) != disk.fingerprint(file.status):
            raise disk.Changed("it changed while it was hashed")
    return json.dumps(checksums)
