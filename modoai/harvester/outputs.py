"""Where a harvest's records go, besides or instead of the store."""

from collections.abc import Iterable
from typing import Protocol, TextIO

from modoai.failure import printable
from modoai.harvester.connection import Connection
from modoai.harvester.page import Record


class Output(Protocol):
    @property
    def key(self) -> str:
        """Tells this output from any other, so that it gets a checkpoint of its own."""

    def write(self, records: Iterable[Record], connection: Connection) -> list[str]:
        """Take a page, for good: its progress is committed next. Returns a line for each record that failed."""


class UrlPrinter:
    key = "urls"

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, records: Iterable[Record], connection: Connection) -> list[str]:
        for record in records:
            if not record.deleted:
                identifier = record.identifier
                self._stream.write(f"{identifier if identifier.isprintable() else printable(identifier)}\n")
        self._stream.flush()
        return []
