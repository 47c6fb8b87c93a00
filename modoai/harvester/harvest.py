"""Harvests one list: takes the changes since its checkpoint from a source, and gives them to an output."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from modoai.harvester import basis
from modoai.harvester.errors import HarvestError
from modoai.harvester.job import HarvestJob
from modoai.harvester.oai.parser import ResponsePage
from modoai.harvester.oai.source import OaiSource
from modoai.harvester.outputs import Output
from modoai.harvester.records import Record
from modoai.harvester.store import catalogs
from modoai.harvester.store.pending import PendingDeletions, any_pending
from modoai.harvester.store.store import Checkpoint, Store
from modoai.logs import log

MAX_REFETCHED = 200
"""If more records than this are damaged in an output, the list is harvested in full."""

Progress = Callable[[int, int], None]
"""Is called with the size of each page. The second argument is 0, or with the first page the size of the list."""


class SourceRun(NamedTuple):
    """What all harvests of one source and one login share during a run."""

    store: Store
    id: int
    basis: str
    """See basis.py."""
    has_deletion_limit: bool


class Harvest:
    """Call `run`. If `defers_deletions` is true, finish with `apply_deletions` or `discard_deletions`."""

    def __init__(self, run: SourceRun, job: HarvestJob, source: OaiSource, output: Output) -> None:
        self.output = output
        self.key = output.key
        self.pending = PendingDeletions(run.store, self.key)
        self.has_ended = False
        """Whether the list was read to its end, even if it lacked something."""
        self._store = run.store
        self._run = run
        self._job = job
        self._source = source
        self._failures: list[str] = []
        self._next_checkpoint: Checkpoint | None = None
        self._has_new_password = basis.has_new_password(run.store, self.key, run.basis)
        self._has_new_login = self._has_new_password or basis.replaces_another_login(run.store, self.key)
        self.defers_deletions = output.keeps_records and (
            run.has_deletion_limit or self.doubts_login or any_pending(run.store, self.key.source)
        )

    @property
    def doubts_login(self) -> bool:
        """Whether the login is new and may be wrong. Many sites answer a wrong login with only their public records."""
        return self._has_new_login and not (self._source.connection.login_accepted or self._job.trusts_login)

    def run(self, progress: Progress) -> None:
        """Raises HarvestError if a record is missing. The checkpoint then does not move."""
        damaged = self.output.damaged()
        checkpoint = self._starting_point(len(damaged))
        if self._is_past_end_date(checkpoint):
            self.has_ended = True
            return
        self._copy_changes(checkpoint, progress)
        if self.output.keeps_records and not self._job.period:
            self._find_deletions(checkpoint)
        elif self.output.keeps_records and self._job.has_checkpoint and checkpoint.since is None:
            self._check_records_of_earlier_catalog(checkpoint)
        if damaged:
            self._fetch_damaged(checkpoint)
        self.has_ended = True
        self._raise_if_incomplete()
        since = checkpoint.list_date or checkpoint.since
        self._next_checkpoint = Checkpoint(checkpoint.basis, since, reconciled=checkpoint.reconciled)
        if not self.defers_deletions:
            self._save(self._next_checkpoint)

    def apply_deletions(self) -> None:
        """Applies the pending deletions. Then moves the checkpoint, if the list was complete."""
        self.defers_deletions = False
        for tombstones in self.pending.batches():
            self._write(tombstones)
        if self._next_checkpoint:
            self._save(self._next_checkpoint)

    def discard_deletions(self) -> None:
        """Drops the pending deletions. The next run starts this list again, and so finds those that still hold."""
        with self._store.transaction():
            self.pending.clear()
            if (stored := self._store.checkpoint(self.key)).token:
                self._save(replace(stored, token=None, list_date=None, list_run=None))

    def _starting_point(self, damaged: int) -> Checkpoint:
        """Returns the stored checkpoint, or an empty one if the list has to be harvested in full."""
        checkpoint = self._store.checkpoint(self.key) if self._job.has_checkpoint else Checkpoint()
        is_valid = basis.is_unchanged(checkpoint.basis, self._run.basis)
        url = self._source.url
        if damaged:
            log.warning("%s: fetching files again that are missing or changed here: %d", url, damaged)
        elif not is_valid and checkpoint.since:
            log.warning("%s: its catalog, its address or the password is new, so it is harvested in full", url)
        if not is_valid or damaged > MAX_REFETCHED:
            checkpoint = Checkpoint()
        checkpoint.basis = self._run.basis
        if checkpoint.token is None:
            checkpoint.list_date = None
            checkpoint.list_run = self._run.id
            self.pending.clear()  # The new list brings these tombstones again, if they still hold.
        return checkpoint

    def _is_past_end_date(self, checkpoint: Checkpoint) -> bool:
        end = self._job.end
        return bool(checkpoint.since and end and checkpoint.since[: len(end)] > end)

    def _copy_changes(self, checkpoint: Checkpoint, progress: Progress) -> None:
        for number, page in enumerate(self._changes(checkpoint)):
            checkpoint.list_date = checkpoint.list_date or page.response_date
            checkpoint.token = page.token if page.resumable else None
            self._failures += page.failures
            self._write(page.records, checkpoint if page.token and self._can_be_resumed() else None)
            progress(len(page.records), (page.complete_size or 0) if number == 0 else 0)

    def _changes(self, checkpoint: Checkpoint) -> Iterator[ResponsePage]:
        is_resuming = bool(checkpoint.token)
        headers_only = not self.output.keeps_records
        try:
            for page in self._source.changes(checkpoint.since, checkpoint.token, headers_only=headers_only):
                is_resuming = False
                yield page
        except HarvestError:
            if is_resuming:  # The repository may fail on this old token for ever, so the next run must not use it.
                self._save(replace(checkpoint, token=None))
            raise

    def _can_be_resumed(self) -> bool:
        """A run that resumed from here would not know of an earlier gap in the list, or that the password is new."""
        has_gap = bool(self._failures) or self._source.is_incomplete
        return self._job.has_checkpoint and not has_gap and not (self._has_new_password and self.doubts_login)

    def _find_deletions(self, checkpoint: Checkpoint) -> None:
        """Deletes the records that a full list lacks, even though no tombstone has come for them."""
        source = self._source
        if source.is_incomplete:
            return
        if checkpoint.since is not None:  # The list had only the changes, so a full list of identifiers is needed.
            if not (
                self._job.reconcile or source.may_have_lost_tombstones(checkpoint.reconciled, checkpoint.list_date)
            ):
                return
            self._compare_identifiers()
            if source.is_incomplete:
                return
        elif self._failures:
            return  # A record that failed was not marked as seen, but it still exists.
        for header in self.output.unseen_since(checkpoint.list_run or self._run.id):
            if header.identifier not in self.pending:
                found = source.fetch(header.identifier) if source.may_skip_records else None
                self._write([found or source.tombstone(header, checkpoint.list_date)])
        checkpoint.reconciled = checkpoint.list_date

    def _check_records_of_earlier_catalog(self, checkpoint: Checkpoint) -> None:
        """Asks for each record that a list with dates has not brought since the catalog was replaced or restored.

        Such a list cannot show that a record is gone, because the record may only be outside its dates.
        """
        if self._source.is_incomplete or self._failures:
            return
        end = self._job.end
        for header in self.output.unseen_since(catalogs.get(self._store, self.key.source).first_run):
            record = self._source.fetch(header.identifier) or self._source.tombstone(header, checkpoint.list_date)
            if record.deleted or not end or record.datestamp[: len(end)] <= end:
                self._write([record])

    def _compare_identifiers(self) -> None:
        """Marks every record that the source lists as seen, and fetches those that the output lacks."""
        missing: list[str] = []
        for page in self._source.identifiers():
            with self._store.transaction():
                missing += self.output.confirm(page.records)
        for identifier in missing:
            if record := self._source.fetch(identifier):
                self._write([record])

    def _fetch_damaged(self, checkpoint: Checkpoint) -> None:
        """Fetches the damaged records that the list has not already brought again."""
        self._write(
            self._source.fetch(identifier) or self._source.tombstone(Record(identifier, ""), checkpoint.list_date)
            for identifier in self.output.damaged()
        )

    def _raise_if_incomplete(self) -> None:
        if self._failures:
            first, *others = self._failures
            raise HarvestError(f"{first} (and {len(others)} more)" if others else first)
        if self._source.is_incomplete:
            raise HarvestError(
                "the list is incomplete: the site left out records that it cannot give just now."
                " Its log names them, and the next run asks for them again."
                " No record is deleted for being left out, but the deletions that the site reports still count"
            )

    def _write(self, records: Iterable[Record], resume_at: Checkpoint | None = None) -> None:
        self._failures += self.output.write(records, resume_at, defer_deletions=self.defers_deletions)

    def _save(self, checkpoint: Checkpoint) -> None:
        if self._job.has_checkpoint:
            self._store.save_checkpoint(self.key, checkpoint)
