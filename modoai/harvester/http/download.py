"""Downloads the body of one OAI-PMH response."""

import weakref
from collections.abc import Iterator, Mapping
from tempfile import SpooledTemporaryFile
from typing import IO

from modoai.harvester.http.connection import CHUNK_BYTES, Connection
from modoai.harvester.spill_list import MEMORY_BYTES


class Download:
    """Holds the decompressed body, in memory or, if it is large, in a temporary file."""

    def __init__(self, connection: Connection, url: str, headers: Mapping[str, str]) -> None:
        self._body = SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115
        self._close = weakref.finalize(self, self._body.close)
        self.is_truncated = False
        """Whether the response is longer than `max_bytes`, so that only its start is here."""
        with connection.get_oai(url, headers) as self.response:
            while not self.is_truncated and (chunk := self.response.read1(CHUNK_BYTES, decode_content=True)):
                self._body.write(chunk)
                self.is_truncated = self._body.tell() > connection.options.max_bytes

    def take_body(self) -> IO[bytes]:
        """Returns the body as a file, which the caller has to close."""
        self._close.detach()
        return self._body

    def chunks(self) -> Iterator[bytes]:
        """Yields the body from its start. Several of these iterators may be in use at once."""
        offset = 0
        while True:
            self._body.seek(offset)
            if not (chunk := self._body.read(CHUNK_BYTES)):
                return
            offset += len(chunk)
            yield chunk
