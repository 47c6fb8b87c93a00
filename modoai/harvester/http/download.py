"""One response's body, unpacked and within its limits, in memory or on the disk."""

import io
import tempfile
import weakref
from collections.abc import Iterator
from functools import partial
from typing import IO

from isal import isal_zlib
from urllib3 import BaseHTTPResponse

from modoai.harvester.errors import TransientError
from modoai.harvester.http.connection import CHUNK_BYTES, Connection
from modoai.harvester.spill_list import MEMORY_BYTES

_GZIP = b"\x1f\x8b"
_UNPACKED_BYTES = 2_000_000


class Download:
    def __init__(self, connection: Connection, url: str) -> None:
        self.is_cut_off = False
        """Whether the response is longer than `max_bytes`, so that only its start is here."""
        self._file: IO[bytes] | None = None
        held, size = [], 0
        with connection.ask(url) as self.response:
            for chunk in _unpacked(self.response):
                held.append(chunk)
                size += len(chunk)
                if size >= MEMORY_BYTES:
                    self._spill(held)
                if size > connection.options.max_bytes:
                    self.is_cut_off = True
                    break
        self.whole = None if self._file else b"".join(filter(None, held))

    def _spill(self, held: list[bytes]) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        self._file.writelines(held)
        held.clear()

    def chunks(self) -> Iterator[bytes]:
        stream, offset = self._file or io.BytesIO(self.whole or b""), 0
        while True:
            stream.seek(offset)
            if not (chunk := stream.read(CHUNK_BYTES)):
                return
            offset += len(chunk)
            yield chunk


def _unpacked(response: BaseHTTPResponse) -> Iterator[bytes]:
    """isal unpacks gzip in half the time that urllib3 takes."""
    if response.headers.get("Content-Encoding", "").strip().lower() != "gzip":
        yield from iter(partial(response.read1, _UNPACKED_BYTES, decode_content=True), b"")
        return
    inflater = isal_zlib.decompressobj(31)
    try:
        for chunk in iter(partial(response.read1, CHUNK_BYTES, decode_content=False), b""):
            while chunk:
                if inflater.eof:
                    if not _GZIP.startswith(chunk[:2]):
                        return  # A script's warning may follow the last member.
                    inflater = isal_zlib.decompressobj(31)
                yield inflater.decompress(chunk, _UNPACKED_BYTES)
                chunk = inflater.unused_data or inflater.unconsumed_tail
        yield b"" if inflater.eof else inflater.flush()
    except isal_zlib.error:  # type: ignore[misc]
        raise TransientError("the response's compression is damaged") from None
