"""A seekable stream over a remote file."""

import io
from collections.abc import Callable
from typing import Any

from modoai.provider.files.remote.backend import CHUNK_BYTES, Chunks


class RemoteStream(io.RawIOBase):
    def __init__(
        self, fetch: Callable[[int], Chunks], size: int, on_close: Callable[[], object] = lambda: None
    ) -> None:
        """`fetch(offset)` yields the content from that offset. `on_close` is called when the stream is closed."""
        self._fetch = fetch
        self._size = size
        self._on_close = on_close
        self._chunks: Chunks | None = None
        self._chunk = b""
        self._chunk_start = 0
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        if position < 0:
            raise OSError("a seek to before the start of the file")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        if not 0 <= self._position - self._chunk_start < len(self._chunk) and not self._advance():
            return 0
        start = self._position - self._chunk_start
        data = memoryview(self._chunk)[start : start + len(buffer)]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def pause(self) -> None:
        """Ends the current transfer, so that the connection is free. The next read starts a new transfer."""
        chunks = self._chunks
        self._chunks = None
        if chunks:
            chunks.close()

    def close(self) -> None:
        if not self.closed:
            super().close()
            self.pause()
            self._on_close()

    def _advance(self) -> bool:
        """Fetches the chunk that holds the current position. Returns False at the end of the file."""
        if not self._chunks or not 0 <= self._position - self._chunk_start <= len(self._chunk) + CHUNK_BYTES:
            self.pause()
            if self._position and self._position == self._size:
                return False
            self._chunks = self._fetch(self._position)
            self._chunk = b""
            self._chunk_start = self._position
        for chunk in self._chunks:
            self._chunk_start += len(self._chunk)
            self._chunk = chunk
            if self._position < self._chunk_start + len(chunk):
                return True
        return False
