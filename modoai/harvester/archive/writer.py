"""One feed's packages on their way into an archive."""

from collections import Counter
from collections.abc import Iterable
from itertools import chain, islice

from modoai.harvester.archive import didl
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.manifest import ArchivedFile, Manifest, SharedReference
from modoai.harvester.archive.staging import Mismatch, Staged, stage
from modoai.harvester.errors import HarvestError
from modoai.harvester.oai.session import Session
from modoai.harvester.records import Record
from modoai.harvester.spill_list import SpillList
from modoai.harvester.store.store import CheckpointKey
from modoai.logs import log
from modoai.protocol.errors import CannotDisseminateFormat, IdDoesNotExist, ProtocolError

TRIES = 3
_BATCH = 500


class ArchiveWriter:
    def __init__(self, archive: Archive, holdings: Manifest, session: Session, feed: CheckpointKey, run: int) -> None:
        self._archive, self._holdings, self._session, self._feed, self._run = archive, holdings, session, feed, run
        self._staging = archive.staging(holdings.store)
        self._waiting: list[tuple[ArchivedFile, Staged]] = []
        self._waiting_keys: set[str] = set()
        self._on_this_page: dict[str, str] = {}
        self._has_warned = False
        self.tally: Counter[str] = Counter()
        self.failures: list[str] = []
        self.skips_tombstones = False
        """While this is set, `write` gives tombstones back without removing their files."""

    def write(self, records: Iterable[Record]) -> list[Record]:
        """Gives those that are now in the archive, without their bytes."""
        written, self._on_this_page = [], {}
        if isinstance(records, SpillList):  # A page, which can be gone through twice.
            self._holdings.expect(self._feed.source, [each.identifier for each in islice(records, _BATCH)])
        for record in records:
            if self._is_outdated(record):
                continue
            try:
                written.append(self._write_one(record))
                self._on_this_page[record.identifier] = record.datestamp
            except (HarvestError, ProtocolError) as fault:
                self.failures.append(f"{record.identifier} is not archived: {fault}")
                log.warning("%s", self.failures[-1])
        self._flush()
        return written

    def damaged(self) -> list[str]:
        """The records whose files have been removed or changed in the archive."""
        held = self._holdings.of_source(self._feed.source, self._feed.user)
        return list(dict.fromkeys(each.identifier for each in held if not self._archive.is_intact(each)))

    def confirm(self, headers: Iterable[Record]) -> list[str]:
        """Note that these records still exist. Returns the identifiers of those that the archive lacks."""
        lacking = []
        for header in headers:
            if not header.deleted:
                held = self._holdings.of_record(self._feed.source, header.identifier)
                claims = self._holdings.claims_of(self._feed.source, header.identifier)
                lacking += [header.identifier] * (not held and not claims)
                for claim in claims:
                    self._holdings.put_claim(claim._replace(run=self._run))
                for holding in held:
                    self._holdings.put(holding._replace(run=self._run))
        return lacking

    def unseen_since(self, run: int) -> list[Record]:
        held = self._holdings.of_source(self._feed.source, self._feed.user)
        claims = self._holdings.claims(self._feed.source, user=self._feed.user)
        unseen = dict.fromkeys(
            each.identifier for each in chain[ArchivedFile | SharedReference](held, claims) if each.run < run
        )
        headers = (Record(each, "", self._holdings.store.sets_of(self._feed.source, each)) for each in unseen)
        return [header for header in headers if self._feed.takes_in(header.sets)]

    def _is_outdated(self, record: Record) -> bool:
        """Whether this very run has brought a later version already."""
        feed = self._feed
        if record.identifier in self._on_this_page:
            return record.datestamp < self._on_this_page[record.identifier]
        if all(each.run != self._run for each in self._holdings.of_record(feed.source, record.identifier)):
            return False
        later = self._holdings.store.db.execute(
            "SELECT 1 FROM records r JOIN versions v ON v.record = r.id"
            " WHERE (source, identifier, user, prefix, run) = (?, ?, ?, ?, ?) AND v.datestamp > ?",
            (feed.source, record.identifier, feed.user, feed.prefix, self._run, record.datestamp),
        )
        return later.fetchone() is not None

    def _write_one(self, record: Record) -> Record:
        if record.identifier in self._waiting_keys or record.deleted or len(self._waiting) >= _BATCH:
            self._flush()
        record, files = self._stage_with_retries(record)
        if record.deleted and self.skips_tombstones:
            return record
        before = self._holdings.of_record(self._feed.source, record.identifier)
        urls = {each.file.url for each in files}
        if any(each.url not in urls for each in before):
            self._flush()  # A waiting record may take one of them over.
            before = self._holdings.of_record(self._feed.source, record.identifier)
        self._renew_claims(record, urls)
        given_up = [each for each in before if each.url not in urls and each.user == self._feed.user]
        if lost := [each for each in given_up if not self._hand_over(each)]:
            with self._archive.lock:
                self._archive.remove(self._holdings, lost)
        after = [self._holding(record, each) for each in files]
        self._waiting += zip(after, files, strict=True)
        self._waiting_keys |= {record.identifier, *urls}
        if files and (any(each.path for each in files) or _facts(before) != _facts(after)):
            self.tally["updated" if before else "added"] += 1
        elif lost:
            self.tally["deleted"] += 1
        return record

    def _renew_claims(self, record: Record, urls: set[str]) -> None:
        """The record is about to hold these files, so their present holders are left with a claim."""
        source = self._feed.source
        for claim in self._holdings.claims_of(source, record.identifier):
            if claim.url in urls or claim.user == self._feed.user:
                self._holdings.drop_claim(claim)
        for url in urls:
            if (held := self._holdings.get(source, url)) and held.identifier != record.identifier:
                self._holdings.put_claim(SharedReference(source, held.identifier, url, held.user, held.run))

    def _hand_over(self, holding: ArchivedFile) -> bool:
        """A file stays for as long as any record has it."""
        if heir := next(self._holdings.claims(holding.source, url=holding.url), None):
            with self._holdings.store.transaction():
                self._holdings.put(holding._replace(identifier=heir.identifier, user=heir.user, run=heir.run))
                self._holdings.drop_claim(heir)
        return heir is not None

    def _stage_with_retries(self, record: Record) -> tuple[Record, list[Staged]]:
        """Each try takes a fresh package, since the likely cause of a mismatch is that the file has changed."""
        for _ in range(TRIES - 1):
            try:
                return self._stage(record)
            except Mismatch as fault:
                log.info("%s: %s; trying again", record.identifier, fault)
            try:
                fresh = self._session.get_record(record.identifier, self._feed.prefix, self._feed.index_prefix or None)
            except (IdDoesNotExist, CannotDisseminateFormat):
                fresh = record._replace(deleted=True, metadata=None, terms=None)
            record = fresh._replace(identifier=record.identifier)
        return self._stage(record)

    def _stage(self, record: Record) -> tuple[Record, list[Staged]]:
        if record.deleted:
            return record, []
        record, files = didl.unpack(record)
        if any(file.url in self._waiting_keys for file in files):
            self._flush()
        staged = []
        for file in files:
            held = self._holdings.get(self._feed.source, file.url)
            if held and self._archive.has(held, file):
                staged.append(Staged(file._replace(size=held.size, base64=None), None))
            else:
                staged.append(stage(file, self._staging, self._session.connection))
            if file.sha256 is None and not self._has_warned:
                log.warning("%s gives no digests, so its files are archived as they arrive", self._session.url)
                self._has_warned = True
        return record, staged

    def _holding(self, record: Record, staged: Staged) -> ArchivedFile:
        file, feed = staged.file, self._feed
        facts = file.size or 0, file.sha256 or "", file.modified
        return ArchivedFile(feed.source, file.url, record.identifier, feed.user, self._run, *facts)

    def _flush(self) -> None:
        if self._waiting:
            with self._archive.lock:
                self._archive.put(self._holdings, self._waiting)
        self._waiting, self._waiting_keys = [], set()


def _facts(held: Iterable[ArchivedFile]) -> set[tuple[str, str, int]]:
    return {(each.url, each.sha256, each.modified) for each in held}
