"""Harvests an OAI-PMH repository: gives each output the changes since its checkpoint."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from modoai.harvester import basis
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.packages import Packages
from modoai.harvester.errors import HarvestError
from modoai.harvester.harvest import Harvest, Plan, SourceRun, collecting_errors, raise_if_any
from modoai.harvester.job import HarvestJob
from modoai.harvester.oai.parser import ResponsePage
from modoai.harvester.oai.session import Identity, Session
from modoai.harvester.oai.source import OaiSource
from modoai.harvester.outputs import Output
from modoai.harvester.records import Record
from modoai.harvester.store import catalogs
from modoai.harvester.store.store import Checkpoint
from modoai.logs import log
from modoai.protocol.repository import CompactForms

MAX_REFETCHED = 200
"""If more records than this are damaged in an output, the list is harvested in full."""


def harvest(run: SourceRun, session: Session, identity: Identity, plan: Plan) -> None:
    """Reads each list once, however many outputs it has. A failure is added to `run.errors`."""
    for job, destinations in plan:
        with collecting_errors(run.errors):
            arguments = run.list_arguments(job, destinations[0] is None, identity.index_prefixes)
            is_for_archives = isinstance(destinations[0], Archive)
            if identity.catalog_id:
                session.compact = CompactForms(is_for_archives, counts_as_lines=bool(arguments.index_prefix))
            source = OaiSource(session, identity, arguments)
            packages = run.packages(source.url, source.get_record, destinations)
            outputs = [run.open_output(job, arguments, each, packages) for each in destinations]
            harvests = [_OaiHarvest(run, job, source, output) for output in outputs]
            if is_for_archives and not any(each.checkpoint.token for each in harvests):
                # The site can look for changes while `start` checks the archives for damaged files.
                source.prefetch_records(_earliest(harvests))
            harvests = [each for each in harvests if each.start()]
            if harvests:
                _copy_changes(run, source, harvests, packages)
            for each in harvests:
                with collecting_errors(run.errors):
                    each.finish()


def _copy_changes(run: SourceRun, source: OaiSource, harvests: Sequence["_OaiHarvest"], packages: Packages) -> None:
    for number, page in enumerate(_changes(source, harvests)):
        packages.attached = page.attached
        for each in harvests:
            each.take(page)
        packages.clear()
        run.progress(len(page.records), (page.complete_size or 0) if number == 0 else 0)


def _changes(source: OaiSource, harvests: Sequence["_OaiHarvest"]) -> Iterator[ResponsePage]:
    """Yields the pages of one list that has the changes for all the harvests. It starts at the earliest checkpoint."""
    since = _earliest(harvests)
    tokens = {each.checkpoint.token for each in harvests}
    token = tokens.pop() if len(tokens) == 1 else None
    if token is None:
        for each in harvests:
            each.begin_new_list()
    is_resuming = bool(token)
    try:
        for page in source.changes(since, token, headers_only=not harvests[0].output.keeps_records):
            is_resuming = False
            yield page
    except HarvestError:
        if is_resuming:  # The repository may fail on this old token for ever, so the next run must not use it.
            for each in harvests:
                each.forget_token()
        raise


def _earliest(harvests: Sequence["_OaiHarvest"]) -> str | None:
    return min(each.checkpoint.since or "" for each in harvests) or None


class _OaiHarvest(Harvest):
    def __init__(self, run: SourceRun, job: HarvestJob, source: OaiSource, output: Output) -> None:
        super().__init__(run, job, output)
        self._source = source
        self._has_damage = False
        self.checkpoint = self._stored_checkpoint()

    def start(self) -> bool:
        """Looks for damaged files, and drops the checkpoint if there are too many.

        Returns False if there is nothing to ask for.
        """
        damaged = self.output.damaged()
        self._has_damage = bool(damaged)
        if damaged:
            log.warning("%s: fetching files again that are missing or changed here: %d", self._source.url, len(damaged))
        if len(damaged) > MAX_REFETCHED:
            self.checkpoint = Checkpoint(self._run.basis)
        since, end = self.checkpoint.since, self._job.end
        self.has_ended = bool(since and end and since[: len(end)] > end)
        return not self.has_ended

    def begin_new_list(self) -> None:
        self.checkpoint = replace(self.checkpoint, token=None, list_date=None, list_run=self._run.id)
        self.pending.clear()  # The new list brings these tombstones again, if they still hold.

    def forget_token(self) -> None:
        self._save(replace(self.checkpoint, token=None))

    def take(self, page: ResponsePage) -> None:
        checkpoint = self.checkpoint
        checkpoint.list_date = checkpoint.list_date or page.response_date
        checkpoint.token = page.token if page.resumable else None
        self._failures += page.failures
        self._write(page.records, checkpoint if page.token and self._can_be_resumed() else None)

    def finish(self) -> None:
        """Raises HarvestError if a record is missing. The checkpoint then does not move."""
        checkpoint = self.checkpoint
        if self.output.keeps_records and not self._job.period:
            self._find_deletions(checkpoint)
        elif self.output.keeps_records and self._job.has_checkpoint and checkpoint.since is None:
            self._check_records_of_earlier_catalog(checkpoint)
        if self._has_damage:
            self._fetch_damaged(checkpoint)
        self.has_ended = True
        self._raise_if_incomplete()
        since = checkpoint.list_date or checkpoint.since
        self._succeed(Checkpoint(checkpoint.basis, since, reconciled=checkpoint.reconciled))

    def _stored_checkpoint(self) -> Checkpoint:
        """Returns the stored checkpoint, or an empty one if the list has to be harvested in full."""
        checkpoint = self._store.checkpoint(self.key) if self._job.has_checkpoint else Checkpoint()
        if basis.is_unchanged(checkpoint.basis, self._run.basis):
            return replace(checkpoint, basis=self._run.basis)
        if checkpoint.since:
            message = "%s: its catalog, its address or the password is new, so it is harvested in full"
            log.warning(message, self._source.url)
        return Checkpoint(self._run.basis)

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
        raise_if_any(self._failures)
        if self._source.is_incomplete:
            raise HarvestError(
                "the list is incomplete: the site left out records that it cannot give just now."
                " Its log names them, and the next run asks for them again."
                " No record is deleted for being left out, but the deletions that the site reports still count"
            )
