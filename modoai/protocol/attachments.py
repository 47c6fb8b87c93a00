"""A page of DIDL records with its files attached, so that their bytes need not go through base64 and XML.

A harvester asks for it by naming `MEDIA_TYPE` in `Accept`. The body is then a sequence of parts. Each part is a line
with a name, a space and a length, and then that many bytes. The first part is the usual OAI-PMH response, in which the
packages give their files only by reference. Each further part is a file, and its name is its SHA-256 digest.

ZIP would do too, but its checksums and Python's `zipfile` add a tenth to the work of a mirror.
"""

import os
import re
import weakref
from collections.abc import Iterator, Mapping
from typing import IO

MEDIA_TYPE = "application/vnd.modoai.page"
RESPONSE = "response"
_MAX_GROWTH, _MAX_GROWN_BYTES = 8, 8_000_000
_MAX_PARTS = 1_000_000
_PART_LINE = re.compile(rb"([0-9a-z]{1,64}) ([0-9]{1,18})\n")
_MAX_LINE_BYTES = 100
_CHUNK_BYTES = 1 << 18


class MalformedParts(Exception):
    pass


def counted_size(files: Mapping[str, bytes], page_bytes: int) -> int:
    """Returns how much the files count toward `page_bytes`.

    They cost both ends much less work than XML does. So they may make a page 8 times as large, up to 8 MB.
    """
    growth = min(max(_MAX_GROWN_BYTES // page_bytes, 1), _MAX_GROWTH)
    return sum(map(len, files.values())) // growth


def write(response: bytes, files: Mapping[str, bytes]) -> bytes:
    """`files` has the bytes of each file by its digest."""
    parts = {RESPONSE: response, **files}
    return b"".join(piece for name, part in parts.items() for piece in (f"{name} {len(part)}\n".encode(), part))


class PageParts:
    """Reads what `write` has written, and closes `body` when it is no longer needed."""

    def __init__(self, body: IO[bytes]) -> None:
        """Raises MalformedParts if the body is anything else."""
        weakref.finalize(self, body.close)
        self._body = body
        self._places: dict[str, tuple[int, int]] = {}
        start, size = 0, body.seek(0, os.SEEK_END)
        while start < size and len(self._places) < _MAX_PARTS:
            body.seek(start)
            if not (line := _PART_LINE.fullmatch(body.readline(_MAX_LINE_BYTES))):
                raise MalformedParts(f"no part starts at byte {start}")
            start += line.end()
            self._places[line[1].decode()] = start, start + int(line[2])
            start += int(line[2])
        if start > size or RESPONSE not in self._places:
            raise MalformedParts("it is cut short")

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def chunks(self, name: str) -> Iterator[bytes]:
        start, end = self._places[name]
        for offset in range(start, end, _CHUNK_BYTES):
            self._body.seek(offset)
            yield self._body.read(min(end - offset, _CHUNK_BYTES))
