"""Gets the files of a source's records for its archives, with one download for all of them."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from modoai.harvester.archive import didl, staging
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.http.connection import Connection
from modoai.harvester.records import Record
from modoai.protocol.attachments import PageParts


class Packages:
    """Serves the archives that are harvested together. Call `clear` when all of them have had a batch of records.

    Args:
        get_record: Asks the source for a record again. It returns None if the record is gone.
        folders: The folder for temporary files of each archive.
    """

    def __init__(
        self, url: str, connection: Connection, get_record: Callable[[str], Record | None], folders: Sequence[Path]
    ) -> None:
        self.url = url
        self.connection = connection
        self.get_record = get_record
        self.attached: PageParts | None = None
        """The files that came with the current page of records."""
        self._folders = folders
        self._downloads: dict[tuple[str, str | None], Staged] = {}
        """The files that are already on our disk, by their URL and the digest that their package states."""
        self._by_identifier: dict[str, DidlFile] = {}

    def add(self, identifier: str, download: Staged) -> None:
        """Takes over a record's only file, which the source has put into the first archive's temporary folder."""
        self._by_identifier[identifier] = download.file
        self._downloads[download.file.url, download.file.sha256] = download

    def unpack(self, record: Record) -> tuple[Record, list[DidlFile]]:
        """Returns the record as the store keeps it, and the files that it describes."""
        file = self._by_identifier.get(record.identifier)
        return (record, [file]) if file else didl.unpack(record)

    def stage(self, file: DidlFile, folder: Path) -> Staged:
        """Gives an archive a file of its own, in its temporary folder."""
        key = file.url, file.sha256
        if len(self._folders) == 1 or file.base64 is not None:
            return self._downloads.pop(key, None) or staging.stage(file, folder, self.connection, self.attached)
        if key not in self._downloads:
            self._downloads[key] = staging.stage(file, self._folders[0], self.connection, self.attached)
        return staging.copy(self._downloads[key], folder)

    def clear(self) -> None:
        for download in self._downloads.values():
            with suppress(FileNotFoundError):
                os.unlink(download.path or "")
        self.attached = None
        self._downloads = {}
        self._by_identifier = {}
