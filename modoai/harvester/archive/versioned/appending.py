"""Appends the records of one capture to WARC files, and to the index."""

import json
import os
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import BinaryIO

from modoai.exceptions import ModoaiError
from modoai.harvester.archive import flushing, warc_writing
from modoai.harvester.archive.versioned import captures, entries, names, scanning
from modoai.harvester.archive.versioned.entries import Details, IndexEntry
from modoai.harvester.archive.versioned.folder import FORMAT, ArchiveFolder
from modoai.harvester.archive.versioned.index import Index
from modoai.harvester.archive.warc_writing import NewRecord
from modoai.protocol import datestamps

MAX_WARC_BYTES = 1_000_000_000
"""After this size, the next batch starts a new file. The standard recommends it."""


class Appender:
    """Call `append` within `batch`, and end with `finish`."""

    def __init__(self, folder: ArchiveFolder, index: Index) -> None:
        self.filename = ""
        """The name that the open WARC file will have when it is closed. It is empty if none is open."""
        self.length = 0
        """How many bytes of the open file are from finished batches."""
        self.closed: list[str] = []
        self._folder = folder
        self._index = index
        self._output: BinaryIO
        earlier = captures.from_entries(index.of_url(entries.url_of("capture")))
        self.previous = earlier[-1] if earlier else None
        self._time = self.previous.time + 1 if self.previous else 0

    def now(self) -> int:
        """Returns the time for a new record. It never goes back, and no two captures share a second."""
        if 0 < (early := self._time - time.time()) <= 1:
            time.sleep(early)
        self._time = max(self._time, int(time.time()))
        return self._time

    def resume(self, filename: str, length: int) -> None:
        """Goes on with a file that an interrupted capture has left open."""
        self.filename, self.length = filename, length
        self._time = max([self._time, *(entry.time for entry in self._index.in_file(filename))])

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Flushes the block's records when it ends. If it fails, they count as not written."""
        if self.length > MAX_WARC_BYTES:
            self._close()
        if not self.filename:
            known = [*self._folder.warcs(), *self._index.filenames()]
            self.filename = names.new(max(map(names.serial_of, known), default=0) + 1, self.now())
        path = self._folder.path / (self.filename + names.OPEN)
        with self._index.transaction(), path.open("ab") as self._output:
            if self._output.tell() < self.length:
                raise ModoaiError(f"{path} was cut short or removed during the harvest")
            self._output.truncate(self._output.seek(self.length))
            yield
            self._output.flush()
            os.fsync(self._output.fileno())
            if not self.length:
                flushing.flush([self._folder.path])
            self.length = self._output.tell()

    def append(self, record: NewRecord, details: Details, moment: int) -> IndexEntry:
        if self._output.tell() == 0:
            own = {"WARC-Record-ID": scanning.warcinfo_id(self.filename), "WARC-Filename": self.filename}
            warcinfo = warc_writing.warcinfo("A part of an archive that keeps every version of its sites", own)
            self._write(warcinfo, Details("warcinfo", format=FORMAT), self._time)
        if warc_writing.target_uri(record.url) != record.url:
            details = details._replace(exact_url=record.url)
        fields = {**record.fields, "WARC-Warcinfo-ID": scanning.warcinfo_id(self.filename)}
        return self._write(record._replace(fields=fields), details, moment)

    def has_records(self) -> bool:
        """Whether the archive has records that no finished capture covers."""
        return any(self._records())

    def finish(self, is_complete: Mapping[str, bool], *, is_late: bool = False) -> None:
        """Sums up the capture, and closes its file. A source that `is_complete` lacks counts as incomplete.

        With `is_late`, the capture was interrupted, and ends at the time of its last record.
        """
        moment = self._time if is_late else self.now()
        started, counts, sources = moment, Counter[str](), dict[str, bool]()
        for entry in self._records():
            if entry.details.role == "file":
                counts[entry.details.change] += 1
                sources[entry.details.source] = False
            if entry.details.role in ("file", "address", "robots"):
                started = min(started, entry.time)
        totals = {change: counts[change] for change in ("added", "updated", "deleted")}
        sources |= is_complete
        text = [("started", datestamps.write(started)), *((name, str(count)) for name, count in totals.items())]
        text += [("complete" if each else "incomplete", url) for url, each in sources.items()]
        block = warc_writing.fields_block(text)
        details = Details("capture", capture={"started": started, **totals, "sources": sources})
        with self.batch():
            self.append(
                NewRecord("metadata", entries.url_of("capture"), warc_writing.FIELDS_TYPE, block), details, moment
            )
        self._close()

    def _records(self) -> Iterator[IndexEntry]:
        return self._index.after_file(self.previous.filename if self.previous else "")

    def _write(self, record: NewRecord, details: Details, moment: int) -> IndexEntry:
        offset = self._output.tell()
        record = record._replace(fields={**record.fields, entries.DETAILS_FIELD: json.dumps(details.given())})
        warc_writing.write(self._output, record, moment, is_compressed=True)
        place = self.filename, offset, self._output.tell() - offset
        digest = record.fields.get("WARC-Payload-Digest", "")
        entry = IndexEntry(record.url or entries.url_of(details.role), moment, *place, record.type, digest, details)
        self._index.add(entry)
        return entry

    def _close(self) -> None:
        path = self._folder.path / (self.filename + names.OPEN)
        os.truncate(path, self.length)
        path.rename(self._folder.path / self.filename)
        flushing.flush([self._folder.path])
        self.closed.append(self.filename)
        self.filename, self.length = "", 0
