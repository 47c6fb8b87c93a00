"""A file of the site that somebody may see."""

import os
from typing import BinaryIO, NamedTuple

from modoai import mime
from modoai.filters.audience import Audience
from modoai.provider.files import disk
from modoai.provider.files.remote.stub_tree import StubTree


class File(NamedTuple):
    path: str
    """Its path in the site."""
    disk: str
    """Its path on the disk, with no symlink in it."""
    status: os.stat_result
    audience: Audience
    stub_tree: StubTree | None = None
    """It is set for a remote file. `disk` and `status` are then those of the local stub."""

    @property
    def size(self) -> int:
        return self.stub_tree.size(self.disk) if self.stub_tree else self.status.st_size

    def open(self) -> BinaryIO:
        return self.stub_tree.open(self.disk) if self.stub_tree else disk.open_file(self.disk, self.status)

    def read_start(self, size: int = mime.SNIFF_BYTES) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def fingerprint_now(self, stream: BinaryIO) -> str | None:
        """Returns the fingerprint of the open file, or None if it is remote and has changed since it was listed."""
        if self.stub_tree:
            stream.close()  # The check needs the connection that the stream is using.
            return disk.fingerprint(self.status) if self.stub_tree.is_current(self.disk) else None
        return disk.fingerprint(os.fstat(stream.fileno()))
