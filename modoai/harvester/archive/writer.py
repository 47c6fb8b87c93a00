"""Takes the files out of harvested DIDL packages, and puts them into an archive."""

from collections import Counter
from collections.abc import Iterable
from itertools import chain, islice

from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.packages import Packages
from modoai.harvester.archive.staging import Mismatch, Staged
from modoai.harvester.errors import HarvestError
from modoai.harvester.records import Record
from modoai.harvester.spill_list import SpillList
from modoai.harvester.store.manifest import ArchivedFile, Manifest, SharedReference
from modoai.harvester.store.store import CheckpointKey
from modoai.logs import log
from modoai.protocol.errors import ProtocolError

TRIES = 3
_BATCH = 500


class ArchiveWriter:
    """Writes the files of one list's records into an archive, during one run."""

    def __init__(self, archive: Archive, manifest: Manifest, packages: Packages, key: CheckpointKey, run: int) -> None:
        self.counts: Counter[str] = Counter()
        self._archive = archive
        self._manifest = manifest
        self._store = manifest.store
        self._packages = packages
        self._key = key
        self._run = run
        self._staging = archive.staging(self._store)
        self._waiting: list[tuple[ArchivedFile, Staged]] = []
        """Files that are staged, and will be put into the archive together."""
        self._removed: list[ArchivedFile] = []
        """Files that will be removed from the archive together."""
        self._waiting_keys: set[str] = set()
        """The URLs of all those files, and the identifiers of their records."""
        self._datestamps_on_page: dict[str, str] = {}
        self._has_warned = False

    def write(self, records: Iterable[Record], *, skip_tombstones: bool) -> tuple[list[Record], list[str]]:
        """Returns the records that were written, without their files' bytes, and a message for each that failed.

        With `skip_tombstones`, a tombstone is returned as written, but its files are not removed.
        """
        written: list[Record] = []
        failures: list[str] = []
        self._datestamps_on_page = {}
        if isinstance(records, SpillList | list):  # These can be iterated twice.
            self._manifest.prefetch(self._key.source, [each.identifier for each in islice(records, _BATCH)])
        for record in records:
            if self._is_outdated(record):
                continue
            try:
                written.append(self._write_one(record, skip_tombstones))
                self._datestamps_on_page[record.identifier] = record.datestamp
            except (HarvestError, ProtocolError) as error:
                failures.append(f"{record.identifier} is not archived: {error}")
                log.warning("%s", failures[-1])
        self._flush()
        return written, failures

    def damaged(self) -> list[str]:
        """Returns the identifiers of the records whose files have been removed or changed in the archive."""
        existing = self._manifest.of_source(self._key.source, self._key.user)
        return list(dict.fromkeys(each.identifier for each in existing if not self._archive.is_intact(each)))

    def confirm(self, headers: Iterable[Record]) -> list[str]:
        """Marks these records as seen in this run. Returns the identifiers of those that the archive lacks."""
        missing = []
        for header in headers:
            if not header.deleted:
                existing = self._manifest.of_record(self._key.source, header.identifier)
                references = self._manifest.references_of(self._key.source, header.identifier)
                if not existing and not references:
                    missing.append(header.identifier)
                for reference in references:
                    self._manifest.put_reference(reference._replace(run=self._run))
                for archived in existing:
                    self._manifest.put(archived._replace(run=self._run))
        return missing

    def unseen_since(self, run: int) -> list[Record]:
        existing = self._manifest.of_source(self._key.source, self._key.user)
        references = self._manifest.references(self._key.source, user=self._key.user)
        unseen = dict.fromkeys(
            each.identifier for each in chain[ArchivedFile | SharedReference](existing, references) if each.run < run
        )
        headers = (Record(each, "", self._store.sets_of(self._key.source, each)) for each in unseen)
        return [header for header in headers if self._key.covers(header.sets)]

    def _is_outdated(self, record: Record) -> bool:
        """Whether this run has already written the record with a later datestamp."""
        key = self._key
        if record.identifier in self._datestamps_on_page:
            return record.datestamp < self._datestamps_on_page[record.identifier]
        if all(each.run != self._run for each in self._manifest.of_record(key.source, record.identifier)):
            return False
        return self._store.has_newer_variant(key, self._run, record.identifier, record.datestamp)

    def _write_one(self, record: Record, skip_tombstones: bool) -> Record:
        if record.identifier in self._waiting_keys or len(self._waiting) + len(self._removed) >= _BATCH:
            self._flush()
        record, files = self._stage_with_retries(record)
        if record.deleted and skip_tombstones:
            return record
        before = self._manifest.of_record(self._key.source, record.identifier)
        urls = {each.file.url for each in files}
        references = self._manifest.references_of(self._key.source, record.identifier)
        if references or any(each.url in self._waiting_keys for each in before):
            self._flush()  # A waiting record may become the owner of one of these files.
            before = self._manifest.of_record(self._key.source, record.identifier)
        self._update_references(record, urls)
        dropped = [each for each in before if each.url not in urls and each.user == self._key.user]
        removed = [each for each in dropped if not self._reassign(each)]
        self._removed += removed
        after = [self._archived_file(record, each) for each in files]
        self._waiting += zip(after, files, strict=True)
        self._waiting_keys |= {record.identifier, *urls, *(each.url for each in removed)}
        if files and (any(each.path for each in files) or _contents(before) != _contents(after)):
            self.counts["updated" if before else "added"] += 1
        elif removed:
            self.counts["deleted"] += 1
        return record

    def _update_references(self, record: Record, urls: set[str]) -> None:
        """Prepares for the record to become the owner of these files. Each previous owner keeps a shared reference."""
        source = self._key.source
        for reference in self._manifest.references_of(source, record.identifier):
            if reference.url in urls or reference.user == self._key.user:
                self._manifest.drop_reference(reference)
        for url in urls:
            if (existing := self._manifest.get(source, url)) and existing.identifier != record.identifier:
                self._manifest.put_reference(
                    SharedReference(source, existing.identifier, url, existing.user, existing.run)
                )

    def _reassign(self, archived: ArchivedFile) -> bool:
        """Makes another record that has this file its owner.

        Returns False if there is none, so the file can be removed.
        """
        if successor := next(self._manifest.references(archived.source, url=archived.url), None):
            with self._store.transaction():
                self._manifest.put(
                    archived._replace(identifier=successor.identifier, user=successor.user, run=successor.run)
                )
                self._manifest.drop_reference(successor)
        return successor is not None

    def _stage_with_retries(self, record: Record) -> tuple[Record, list[Staged]]:
        """Stages the record's files.

        After a mismatch it fetches the package again, because the file has probably changed.
        """
        for _ in range(TRIES - 1):
            try:
                return self._stage(record)
            except Mismatch as error:
                log.info("%s: %s; trying again", record.identifier, error)
            fresh = self._packages.get_record(record.identifier) or record._replace(
                deleted=True, metadata=None, terms=None
            )
            record = fresh._replace(identifier=record.identifier)
        return self._stage(record)

    def _stage(self, record: Record) -> tuple[Record, list[Staged]]:
        if record.deleted:
            return record, []
        record, files = self._packages.unpack(record)
        if any(file.url in self._waiting_keys for file in files):
            self._flush()
        staged = []
        for file in files:
            existing = self._manifest.get(self._key.source, file.url)
            if existing and self._archive.has(existing, file):
                staged.append(Staged(file._replace(size=existing.size, base64=None), None))
            else:
                staged.append(self._packages.stage(file, self._staging))
            if file.sha256 is None and not self._has_warned:
                log.warning("%s gives no digests, so its files are archived as they arrive", self._packages.url)
                self._has_warned = True
        return record, staged

    def _archived_file(self, record: Record, staged: Staged) -> ArchivedFile:
        file, key = staged.file, self._key
        return ArchivedFile(
            key.source,
            file.url,
            record.identifier,
            key.user,
            self._run,
            file.size or 0,
            file.sha256 or "",
            file.modified,
        )

    def _flush(self) -> None:
        with self._archive.lock:
            if self._removed:
                self._archive.remove(self._manifest, self._removed)
            if self._waiting:
                self._archive.put(self._manifest, self._waiting)
        self._removed = []
        self._waiting = []
        self._waiting_keys = set()


def _contents(existing: Iterable[ArchivedFile]) -> set[tuple[str, str, int]]:
    return {(each.url, each.sha256, each.modified) for each in existing}
