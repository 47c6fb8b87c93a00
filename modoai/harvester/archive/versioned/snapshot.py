"""The sites in an archive, as they were at the end of one capture."""

from collections.abc import Iterator
from typing import BinaryIO

from modoai.harvester.archive import warc_reading
from modoai.harvester.archive.versioned import captures, entries, names
from modoai.harvester.archive.versioned.entries import IndexEntry
from modoai.harvester.archive.versioned.folder import ArchiveFolder
from modoai.harvester.archive.versioned.index import Index
from modoai.protocol import datestamps


class Snapshot:
    """Stands for the last capture that had started by `time`, or for the last of all."""

    def __init__(self, folder: ArchiveFolder, index: Index, time: int | None) -> None:
        self.folder = folder
        self.index = index
        self._captures = captures.up_to(captures.from_entries(index.of_url(entries.url_of("capture"))), time)
        self.capture = self._captures[-1]
        self._time = time

    def files(self) -> Iterator[IndexEntry]:
        return (entry for entry in self.index.live(self.capture.time) if entry.details.role == "file")

    def gaps(self) -> list[str]:
        """Returns the reasons why files may be missing or out of date."""
        time = datestamps.write(self.capture.time)
        gaps = [f"the harvest of {url} was incomplete at {time}" for url in captures.incomplete_sources(self._captures)]
        known = self.index.filenames()
        next_serial = names.serial_of(self.capture.filename) + 1
        gaps += [f"WARC file {each} is missing" for each in self.folder.missing_serials(known) if each <= next_serial]
        unknown = self.index.of_url(entries.url_of("unknown"))
        damaged = dict.fromkeys(each.filename for each in unknown if self._time is None or each.time <= self._time)
        return gaps + [f"{name} has damaged records whose URLs are not known" for name in damaged]

    def copy_payload(self, entry: IndexEntry, output: BinaryIO) -> bool:
        """Writes a version's bytes from any intact record that has them. Returns False if there is none."""
        for original in list(self.index.with_payload(entry.digest)):
            output.truncate(output.seek(0))
            if (path := self.folder.path / original.filename).exists():
                with path.open("rb") as file:
                    record = warc_reading.read(file, original.offset, output.write)
                if not record.damage and record.fields.get("warc-payload-digest") == entry.digest:
                    return True
        return False
