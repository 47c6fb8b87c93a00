"""A WARC 1.1 file, to which each harvest appends what has changed.

The store keeps the length of the file's complete records. After a crash, the bytes past that length are cut off and
harvested again. If the last run ended normally, such bytes were written by another program, and are never cut off.
"""

import hashlib
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from modoai.exceptions import ModoaiError
from modoai.harvester.archive import flushing, warc_writing
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.archive.warc_writing import NewRecord
from modoai.harvester.store.manifest import ArchivedFile, Manifest
from modoai.harvester.store.store import Store

_START_BYTES = 200
"""How many bytes at the file's start identify it. They include the first record's random id."""


class _WarcState(NamedTuple):
    length: int = 0
    start: str = ""
    is_open: bool = True
    """Whether a run has begun and not ended."""


class Warc(Archive):
    kind = "warc"
    is_replayed = True

    @staticmethod
    def complete_bytes(manifest: Manifest) -> int:
        return _WarcState(*manifest.state or ()).length

    def staging(self, store: Store) -> Path:
        return self.path.with_name(f".{self.path.name[:100]}.modoai-{store.id[:8]}")

    def is_intact(self, archived: ArchivedFile) -> bool:
        return True

    def has(self, archived: ArchivedFile, file: DidlFile) -> bool:
        return (archived.sha256, archived.modified) == (file.sha256, file.modified)

    def put(self, manifest: Manifest, files: Sequence[tuple[ArchivedFile, Staged]]) -> None:
        with self._appending(manifest) as output:
            for archived, (file, path) in files:
                if path is not None:
                    self._write_file(output, file, path)
                    Path(path).unlink()
                manifest.put(archived)

    def remove(self, manifest: Manifest, removed: Sequence[ArchivedFile]) -> None:
        with self._appending(manifest) as output:
            for archived in removed:
                self._write(output, warc_writing.deletion(archived.url), int(time.time()))
                manifest.drop(archived)

    def _begin(self, manifest: Manifest) -> None:
        flushing.make_folder(self.path.parent)
        self.path.touch()
        flushing.flush([self.path.parent])
        length, start, is_open = _WarcState(*manifest.state or (0, "", False))
        if (size := self.path.stat().st_size) and (length or not is_open):
            if size < length or (size > length and not is_open) or self._start() != start:
                raise self._modified_error()
            with manifest.store.flushed_transaction():
                manifest.state = _WarcState(length, start)
            return
        with manifest.store.flushed_transaction():
            manifest.clear()
            manifest.state = _WarcState()
        with self._appending(manifest) as output:
            info = warc_writing.warcinfo("Responses as their sites sent or packed them")
            self._write(output, info, int(time.time()))

    def _end(self, manifest: Manifest) -> None:
        with self._appending(manifest):
            pass
        manifest.state = _WarcState(*manifest.state)._replace(is_open=False)

    def _modified_error(self) -> ModoaiError:
        return ModoaiError(f"{self.path} is not as this store left it, so it is not touched: name a new WARC file")

    @contextmanager
    def _appending(self, manifest: Manifest) -> Iterator[BinaryIO]:
        """Opens the file after its last complete record, and flushes it and saves its length when the block ends."""
        with manifest.store.transaction():
            with self.path.open("r+b") as output:
                if (size := output.seek(0, 2)) < (length := self.complete_bytes(manifest)):
                    raise self._modified_error()
                if size > length:
                    output.truncate(output.seek(length))
                yield output
                length = output.tell()
                output.flush()
                os.fsync(output.fileno())
            manifest.state = _WarcState(length, self._start())

    def _start(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.sha256(file.read(_START_BYTES)).hexdigest()

    def _write_file(self, output: BinaryIO, file: DidlFile, path: str) -> None:
        now = int(time.time())
        response = warc_writing.response(file, path)
        self._write(output, response, now)
        if file.address:
            digest = response.fields["WARC-Payload-Digest"]
            self._write(output, warc_writing.revisit(file.address, response.head, digest, file.url, now), now)

    def _write(self, output: BinaryIO, record: NewRecord, now: int) -> None:
        warc_writing.write(output, record, now, is_compressed=self.path.suffix == ".gz")
