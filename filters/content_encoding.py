"""Decompresses the response of an app that compresses although the request did not ask for it."""

import io
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from modoai.filters.answer import header
from modoai.filters.app_client import Headers

PEEK_BYTES = 1024
_CHUNK_BYTES = 65_536


def is_declared(headers: Headers) -> bool:
    return header(headers, "content-encoding").strip().lower() not in ("", "identity")


def decode(headers: Headers, body: Iterable[bytes]) -> Iterator[bytes]:
    """Yields the unpacked body in small chunks. Raises an error of urllib3 if the body is damaged."""
    from urllib3 import HTTPResponse  # Few apps need it, and it is slow to import.

    coding = {"Content-Encoding": header(headers, "content-encoding")}
    response = HTTPResponse(io.BufferedReader(_ChunkReader(body)), coding, preload_content=False, auto_close=False)
    while chunk := response.read(_CHUNK_BYTES, decode_content=True):
        yield chunk


def decode_unless_stored(headers: Headers, body: Iterable[bytes], file_start: bytes) -> tuple[Iterable[bytes], bool]:
    """Returns the body to compare with a file, and whether it had to be unpacked.

    `file_start` is the first `PEEK_BYTES` of that file.

    Flask sends `a.tar.gz` as it is on the disk, and labels it `Content-Encoding: gzip`. Such a body stays as it is.
    """
    chunks = iter(body)
    start = b""
    while len(start) < PEEK_BYTES and (chunk := next(chunks, None)) is not None:
        start += chunk
    whole = chain([start], chunks)
    return (whole, False) if start[:PEEK_BYTES] == file_start else (decode(headers, whole), True)


def plain_headers(headers: Headers, size: int) -> Headers:
    """Returns the headers that would describe the decompressed body, which has `size` bytes."""
    kept = [(name, value) for name, value in headers if name.lower() not in ("content-encoding", "content-length")]
    return [*kept, ("Content-Length", str(size))]


class _ChunkReader(io.RawIOBase):
    """Presents a WSGI body as a readable file."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size] = self._rest[:size]
        self._rest = self._rest[size:]
        return size
