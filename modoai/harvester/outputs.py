"""Where a harvest puts its records: into the store, into an archive, or as URLs on standard output."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Protocol, TextIO

from modoai.exceptions import printable
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.packages import Packages
from modoai.harvester.archive.writer import ArchiveWriter
from modoai.harvester.records import Record
from modoai.harvester.store.manifest import Manifest
from modoai.harvester.store.pending import PendingDeletions
from modoai.harvester.store.store import Checkpoint, CheckpointKey, Store
from modoai.harvester.store.writer import RecordWriter

URLS = "urls"
"""The `output` in the checkpoint key of a list whose URLs are printed."""

Destination = Archive | TextIO | None
"""Where a list goes: an archive, a stream for URLs, or None for the store alone."""


class Output(Protocol):
    """Receives the records of one list, during one run."""

    key: CheckpointKey
    """Names the list's checkpoint. Each output has checkpoints of its own."""
    counts: Counter[str]
    """How many records were "added", "updated" and "deleted"."""
    keeps_records: bool
    """If False, the output needs only headers, and has nothing that could be deleted."""

    def write(self, records: Iterable[Record], resume_at: Checkpoint | None, *, defer_deletions: bool) -> list[str]:
        """Writes records and tombstones. Returns a message for each record that failed.

        If none failed, `resume_at` may be saved in the same transaction, so that a later run continues from there.
        With `defer_deletions`, tombstones are not applied but added to the list's pending deletions.
        """

    def confirm(self, headers: Iterable[Record]) -> list[str]:
        """Marks these records as seen in this run. Returns the identifiers of those that the output lacks."""

    def unseen_since(self, run: int) -> Iterable[Record]:
        """Returns the headers of the records that neither `run` nor a later run has seen."""

    def damaged(self) -> list[str]:
        """Returns the identifiers of the records whose copies were changed or removed by somebody else."""


def open_output(
    destination: Destination, store: Store, key: CheckpointKey, run: int, packages: Packages, *, deletes_retired: bool
) -> Output:
    """Returns the output for one list. See `RecordWriter` for `deletes_retired`."""
    if destination is None:
        return StoreOutput(store, key, run, deletes_retired=deletes_retired)
    if isinstance(destination, Archive):
        manifest = destination.manifest(store)
        key = key._replace(output=manifest.output)
        store_output = StoreOutput(store, key, run, manifest, deletes_retired=deletes_retired)
        return ArchiveOutput(ArchiveWriter(destination, manifest, packages, key, run), store_output)
    return UrlOutput(destination, key._replace(output=URLS))


class StoreOutput:
    """Writes records into the store. `manifest` lists the files of the archive that the records also go to."""

    keeps_records = True

    def __init__(
        self, store: Store, key: CheckpointKey, run: int, manifest: Manifest | None = None, *, deletes_retired: bool
    ) -> None:
        self.key = key
        self.counts: Counter[str] = Counter()
        self._store = store
        self._manifest = manifest
        self._writer = RecordWriter(store, key, run, deletes_retired=deletes_retired)
        self._pending = PendingDeletions(store, key)

    def write(self, records: Iterable[Record], resume_at: Checkpoint | None, *, defer_deletions: bool) -> list[str]:
        # Flushed, because a reader of the change stream may save a cursor at once. If a power cut undid the change,
        # another change would get that cursor.
        with self._store.flushed_transaction():
            counts = self._writer.write(self._defer_deletions(records) if defer_deletions else records)
            if resume_at:
                self._store.save_checkpoint(self.key, resume_at)
        self.counts.update(counts)
        return []

    def confirm(self, headers: Iterable[Record]) -> list[str]:
        return self._writer.confirm(headers)

    def unseen_since(self, run: int) -> Iterable[Record]:
        return self._writer.unseen_since(run)

    def damaged(self) -> list[str]:
        return []

    def _defer_deletions(self, records: Iterable[Record]) -> Iterator[Record]:
        """Saves the tombstones that would delete something as pending, and yields all other records."""
        for record in records:
            if not record.deleted:
                self._pending.cancel(record.identifier)
                yield record
                continue
            in_store = self._writer.would_delete(record)
            in_archive = self._manifest is not None and self._manifest.has_record(
                self.key.source, self.key.user, record.identifier
            )
            if in_store or in_archive:
                self._pending.add(record, in_store=in_store, in_archive=in_archive)
            else:
                yield record


class ArchiveOutput:
    """Writes the files of each record into an archive, and then the record without its files into the store."""

    keeps_records = True

    def __init__(self, writer: ArchiveWriter, store_output: StoreOutput) -> None:
        self.key = store_output.key
        self.counts = writer.counts
        self._writer = writer
        self._store_output = store_output

    def write(self, records: Iterable[Record], resume_at: Checkpoint | None, *, defer_deletions: bool) -> list[str]:
        written, failures = self._writer.write(records, skip_tombstones=defer_deletions)
        self._store_output.write(written, None if failures else resume_at, defer_deletions=defer_deletions)
        return failures

    def confirm(self, headers: Iterable[Record]) -> list[str]:
        return self._writer.confirm(headers)

    def unseen_since(self, run: int) -> Iterable[Record]:
        return self._writer.unseen_since(run)

    def damaged(self) -> list[str]:
        return self._writer.damaged()


class UrlOutput:
    """Prints the URL of each new or changed record, for a crawler to fetch."""

    keeps_records = False

    def __init__(self, stream: TextIO, key: CheckpointKey) -> None:
        self.key = key
        self.counts: Counter[str] = Counter()
        self._stream = stream

    def write(self, records: Iterable[Record], resume_at: Checkpoint | None, *, defer_deletions: bool) -> list[str]:
        """Never saves `resume_at`. An interrupted crawler may have lost the first URLs, so all come again."""
        urls = (header.identifier for header in records if not header.deleted)
        self._stream.write("".join(f"{url if url.isprintable() else printable(url)}\n" for url in urls))
        self._stream.flush()
        self.counts.update("deleted" if header.deleted else "added" for header in records)
        return []

    def confirm(self, headers: Iterable[Record]) -> list[str]:
        return []

    def unseen_since(self, run: int) -> Iterable[Record]:
        return []

    def damaged(self) -> list[str]:
        return []
