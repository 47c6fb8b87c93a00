"""Decides which records a new version or a deletion needs."""

from modoai.harvester.archive import warc_reading, warc_writing
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.versioned.appending import Appender
from modoai.harvester.archive.versioned.entries import Change, Details, IndexEntry
from modoai.harvester.archive.versioned.folder import ArchiveFolder
from modoai.harvester.archive.versioned.index import Index


class Versions:
    """Use it within a batch of the appender."""

    def __init__(self, folder: ArchiveFolder, index: Index, appender: Appender) -> None:
        self._folder = folder
        self._index = index
        self._appender = appender

    def put(self, file: DidlFile, path: str | None, origin: Details) -> None:
        """Adds a file, unless that is its latest version. `path` may be None if the archive has its bytes.

        `origin` has the role, and says where the file comes from.
        """
        details = origin._replace(size=file.size or 0, mime=file.mime, modified=file.modified, address=file.address)
        before = self._index.latest(file.url)
        self._put(file, path, details, before)
        if file.address and self._is_free(at_address := self._index.latest(file.address)):
            of_address = Details("address", size=details.size, mime=file.mime, identifier=file.url)
            self._put(file._replace(url=file.address), None, of_address, at_address)
        if before and before.details.address != file.address:
            self._delete_address(before)

    def delete(self, url: str, origin: Details) -> None:
        before = self._index.latest(url)
        if before is None or before.details.role != origin.role:
            return
        if not before.is_deletion or self._index.is_damaged(before):
            self._delete(before, origin)
            self._delete_address(before)

    def _put(self, file: DidlFile, path: str | None, details: Details, before: IndexEntry | None) -> None:
        digest = warc_writing.digest_field(file.sha256 or "")
        change: Change = "updated" if before and not before.is_deletion else "added"
        if before and (before.digest, *_compared(before.details)) == (digest, *_compared(details)):
            if self._index.is_intact(before) and not self._has_lost_original(before):
                return
            change = "repaired"
        now = self._appender.now()
        if before and change != "repaired":
            self._confirm(before, now)
        if original := next(self._index.with_payload(digest), None):
            record = warc_writing.revisit(file.url, warc_writing.http_head(file), digest, original.url, original.time)
        else:
            assert path
            record = warc_writing.response(file, path)
        self._appender.append(record, details._replace(change=change), now)

    def _has_lost_original(self, entry: IndexEntry) -> bool:
        """Whether a revisit's bytes were stored again after it. It then refers to a damaged record."""
        return next(self._index.with_payload(entry.digest)).place > entry.place

    def _is_free(self, at_address: IndexEntry | None) -> bool:
        """A file that has an address as its own URL keeps it."""
        return at_address is None or at_address.is_deletion or at_address.details.role == "address"

    def _delete_address(self, file: IndexEntry) -> None:
        """Deletes a file's public address, unless another file has taken it over."""
        entry = self._index.latest(file.details.address) if file.details.address else None
        if entry and entry.details.role == "address" and entry.details.identifier == file.url:
            self._delete(entry, Details("address"))

    def _delete(self, before: IndexEntry, details: Details) -> None:
        now = self._appender.now()
        self._confirm(before, now)
        # A replay program shows this record in place of the page, and a browser can show plain text.
        self._appender.append(warc_writing.deletion(before.url, "text/plain"), details._replace(change="deleted"), now)

    def _confirm(self, old: IndexEntry, now: int) -> None:
        """Notes that a version which is about to be replaced still held at the previous capture.

        A replay program shows the record that is closest in time, even if that is later. So without this, a page that
        changes after a year would look changed from the middle of that year on.
        """
        previous = self._appender.previous
        if not previous or previous.time - old.time < now - previous.time:
            return
        details = Details("confirmation", mime=old.details.mime)
        if old.is_deletion:
            self._appender.append(warc_writing.deletion(old.url, "text/plain"), details, previous.time)
        elif self._index.is_intact(old):
            with (self._folder.path / old.filename).open("rb") as file:
                head = warc_reading.read(file, old.offset).http_head
            original = next(self._index.with_payload(old.digest))
            record = warc_writing.revisit(old.url, head, old.digest, original.url, original.time)
            self._appender.append(record, details, previous.time)


def _compared(details: Details) -> tuple[str, ...]:
    """What makes a new version, beside the bytes. A date does not."""
    return details.role, details.mime, details.address, details.identifier
