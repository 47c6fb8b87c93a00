"""The crawler's mode: URLs in place of records."""

from collections.abc import Iterable
from typing import TextIO

from modoai.exceptions import printable
from modoai.harvester.records import Record


class UrlPrinter:
    key = "urls"

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, headers: Iterable[Record]) -> None:
        urls = (header.identifier for header in headers if not header.deleted)
        self._stream.write("".join(f"{url if url.isprintable() else printable(url)}\n" for url in urls))
        self._stream.flush()
