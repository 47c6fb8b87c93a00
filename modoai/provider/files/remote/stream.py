"""A remote file as a stream in which one can seek."""

import io
from collections.abc import Callable
from typing import Any

from modoai.provider.files.remote.backend import CHUNK_BYTES, Chunks


class RemoteStream(io.RawIOBase):
    def __init__(self, fetch: Callable[[int], Chunks], size: int, done: Callable[[], object] = lambda: None) -> None:
        """`fetch` gives the file from an offset on. `done` is called when the stream is closed."""
        self._fetch, self._size, self._done = fetch, size, done
        self._chunks: Chunks | None = None
        self._chunk, self._chunk_start, self._position = b"", 0, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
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
        """Free the connection until the next read."""
        chunks, self._chunks = self._chunks, None
        if chunks:
            chunks.close()

    def close(self) -> None:
        if not self.closed:
            super().close()
            self.pause()
            self._done()

    def _advance(self) -> bool:
        """Get the chunk that holds the position. False at the end of the file."""
        if not self._chunks or not 0 <= self._position - self._chunk_start <= len(self._chunk) + CHUNK_BYTES:
            self.pause()
            if self._position and self._position == self._size:
                return False
            self._chunks, self._chunk, self._chunk_start = self._fetch(self._position), b"", self._position
        for chunk in self._chunks:
            self._chunk, self._chunk_start = chunk, self._chunk_start + len(self._chunk)
            if self._position < self._chunk_start + len(chunk):
                return True
        return False
