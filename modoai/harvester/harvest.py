"""One harvest of one list, from its checkpoint to the next."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from modoai.harvester import basis, deletions
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.writer import ArchiveWriter
from modoai.harvester.deletions import DeletionLimit, PendingDeletions
from modoai.harvester.errors import HarvestError
from modoai.harvester.oai.parser import ResponsePage
from modoai.harvester.oai.session import Identity, Session
from modoai.harvester.records import Record
from modoai.harvester.store.store import Checkpoint, CheckpointKey, Store
from modoai.harvester.store.writer import RecordWriter
from modoai.harvester.url_output import UrlPrinter
from modoai.logs import log
from modoai.protocol import datestamps
from modoai.protocol.errors import BadArgument, BadResumptionToken, CannotDisseminateFormat, IdDoesNotExist

MAX_RESTARTS = 3
NO_INDEX = "none"
MAX_REFETCHED = 200
"""An archive that has lost more files than this is harvested in full."""
RECONCILE_EVERY = timedelta(days=7)
"""How often all identifiers are compared where the repository keeps its tombstones only for a while."""
_PREFERRED_INDEX = "tf_basic"

Output = UrlPrinter | Archive
Progress = Callable[[int, int], None]
"""Is told how many records each page has and, with the first, how many the list has if that is known."""


@dataclass(frozen=True)
class Job:
    prefix: str | None = None
    """None takes Dublin Core, or just the packages where there is an archive."""
    index_prefix: str | None = None
    """None takes word counts where they are offered."""
    set_spec: str | None = None
    start: str | None = None
    end: str | None = None
    reconcile: bool = False
    standing: bool = False
    """Its dates hold for every run, so it can have a checkpoint. Dates given for one run move none."""
    trusts_login: bool = False
    """The operator has said that the login is right, so what the list lacks may be deleted even if the login is new."""

    @classmethod
    def of(cls, feed: CheckpointKey) -> "Job":
        start, _, end = feed.period.partition("/")
        index_prefix = feed.index_prefix or NO_INDEX
        return cls(feed.prefix, index_prefix, feed.set_spec or None, start or None, end or None, standing=True)


class Visit(NamedTuple):
    """One source, for one run."""

    store: Store
    session: Session
    identity: Identity
    source: int
    run: int
    limits: frozenset[DeletionLimit]


class Harvest:
    """If `defers_deletions` is set after `run`, the caller ends with `apply_deletions` or `discard_deletions`."""

    def __init__(self, visit: Visit, job: Job, output: Output | None) -> None:
        store, session, self._identity, source, self._run, limits = visit
        self._store, self._session, self._job = store, session, job
        self._printer = output if isinstance(output, UrlPrinter) else None
        self._by_day = self._identity.granularity != datestamps.SECONDS
        period = f"{job.start or ''}/{job.end or ''}" if job.start or job.end else ""
        self._is_one_off = bool(period) and not job.standing
        user, key = session.connection.options.login, UrlPrinter.key if self._printer else ""
        self.feed = CheckpointKey(
            source, job.prefix or "oai_dc", self._index_prefix(), job.set_spec or "", period, user, key
        )
        self._archiving, holdings = None, None
        if isinstance(output, Archive):
            holdings = output.holdings(store)
            self.feed = self.feed._replace(output=holdings.output)
            self._archiving = ArchiveWriter(output, holdings, session, self.feed, self._run)
        # An anonymous list cannot show what became of a record that took a login.
        self._intake = RecordWriter(store, self.feed, self._run, deletes_retired=bool(user) or job.trusts_login)
        self._basis = basis.basis_of(self._identity, session.connection.options, store.id)
        self._has_new_password = self._password_differs()
        self._has_new_login = self._has_new_password or (
            bool(user) and self._intake.has_retired and store.checkpoint(self.feed).since is None
        )
        self.pending = PendingDeletions(store, self.feed, self._intake, holdings)
        self.defers_deletions = not self._printer and (
            bool(limits) or self.doubts_login or deletions.any_pending(store, source)
        )
        self.has_ended = False
        """Whether the list was read to its end, even if it lacked something."""
        self._next_checkpoint: Checkpoint | None = None
        self._had_damage = self._is_incomplete = self._is_short = False
        self._failures = self._archiving.failures if self._archiving else []
        self.tally: Counter[str] = self._archiving.tally if self._archiving else Counter()

    @property
    def doubts_login(self) -> bool:
        """Whether the login is new and may be wrong. Many sites answer a wrong one with their public view."""
        return self._has_new_login and not (self._session.login_accepted or self._job.trusts_login)

    def run(self, progress: Progress) -> None:
        checkpoint = self._starting_point()
        if checkpoint.token is None:
            checkpoint.list_date, checkpoint.list_run = None, self._run
            self.pending.clear()  # The list brings them again, if they still hold.
        if checkpoint.since and self._job.end and checkpoint.since[: len(self._job.end)] > self._job.end:
            self.has_ended = True
            return

        unannounced = True
        for page in self._pages(checkpoint):
            self._note_gaps(page)
            checkpoint.list_date = checkpoint.list_date or page.response_date
            # A crawler that lost the first part of our output must get it again, so its list is not resumed.
            checkpoint.token = page.token if page.resumable and not self._printer else None
            self._failures += page.failures
            self._take(page.records, checkpoint if page.token else None)
            progress(len(page.records), (page.complete_size or 0) * unannounced)
            unannounced = False

        if not self.feed.period and not self._printer:
            self._find_deletions(checkpoint)
        if self._archiving and self._had_damage:
            self._take(self._fetch(each) or self._tombstone(Record(each, ""), checkpoint) for each in self._damaged())
        self.has_ended = True
        if self._failures:
            more = f" (and {len(self._failures) - 1} more)" * (len(self._failures) > 1)
            raise HarvestError(self._failures[0] + more)
        if self._is_incomplete:
            raise HarvestError(
                "the list is incomplete: the site left out records that it cannot give just now."
                " Its log names them. None is taken for deleted, and the next run asks for them again"
            )
        since = checkpoint.list_date or checkpoint.since
        self._next_checkpoint = Checkpoint(checkpoint.basis, since, reconciled=checkpoint.reconciled)
        if not self.defers_deletions:
            self._save(self._next_checkpoint)

    def apply_deletions(self) -> None:
        """Delete what was set aside. Then the checkpoint moves, if the list was complete."""
        self.defers_deletions = False
        for tombstones in self.pending.batches():
            self._take(tombstones)
        if self._next_checkpoint:
            self._save(self._next_checkpoint)

    def discard_deletions(self) -> None:
        """The next run starts this list again from its checkpoint, and so finds the deletions that still hold."""
        with self._store.transaction():
            self.pending.clear()
            if (stored := self._store.checkpoint(self.feed)).token:
                self._save(replace(stored, token=None, list_date=None, list_run=None))

    def _starting_point(self) -> Checkpoint:
        checkpoint = Checkpoint() if self._is_one_off else self._store.checkpoint(self.feed)
        damaged, still_holds = len(self._damaged()), basis.is_same(checkpoint.basis, self._basis)
        self._had_damage = damaged > 0
        if damaged:
            log.warning(
                "%s: %d of its files are missing or changed here, and are fetched again", self._session.url, damaged
            )
        elif not still_holds and checkpoint.since:
            log.warning(
                "%s: its catalog, its address or the password is new, so it is harvested in full", self._session.url
            )
        if still_holds and damaged <= MAX_REFETCHED:
            return replace(checkpoint, basis=self._basis)
        return Checkpoint(self._basis)

    def _password_differs(self) -> bool:
        """A feed that has no checkpoint yet is compared with the other feeds of its user."""
        if not self.feed.user or self._printer:
            return False
        feeds = [feed for feed in self._store.feeds_of(self.feed.source) if feed.user == self.feed.user]
        earlier = [self._store.checkpoint(feed).basis for feed in ([self.feed] if self.feed in feeds else feeds)]
        return bool(earlier) and not any(basis.has_same_credentials(each, self._basis) for each in earlier)

    def _note_gaps(self, page: ResponsePage) -> None:
        self._is_incomplete |= page.incomplete
        self._is_short |= page.short

    def _damaged(self) -> list[str]:
        return self._archiving.damaged() if self._archiving else []

    def _index_prefix(self) -> str:
        asked, offered = self._job.index_prefix, self._identity.index_prefixes
        if asked == NO_INDEX or self._printer:
            return ""
        if asked is None:
            wanted = self._job.prefix in (None, "oai_dc") and _PREFERRED_INDEX in offered
            return _PREFERRED_INDEX if wanted else ""
        if asked not in offered:
            raise HarvestError(
                f"the index format {asked} is not offered; choose from: {', '.join([*offered, NO_INDEX])}"
            )
        return asked

    def _pages(self, checkpoint: Checkpoint) -> Iterator[ResponsePage]:
        """Where a token has expired, the list starts over: only its start is sure to skip nothing."""
        verb = "ListIdentifiers" if self._printer else "ListRecords"
        start = max(self._job.start or "", checkpoint.since or "") or None
        token, restarts = checkpoint.token, 0
        while True:
            arguments = {"resumptionToken": token} if token else self._arguments(start)
            first = True
            try:
                for page in self._session.pages(verb, arguments):
                    if token and first and page.error:
                        raise BadResumptionToken("the list that was interrupted is gone")
                    first = False
                    yield page
                return
            except (BadResumptionToken, BadArgument) as error:
                if first and not token:
                    # Some repositories claim to know seconds and refuse them.
                    if self._by_day or not any("T" in (arguments[name] or "") for name in ("from", "until")):
                        raise
                    self._by_day = True
                elif (restarts := restarts + 1) > MAX_RESTARTS:
                    raise HarvestError(f"the list was started {restarts} times and never ended ({error})") from None
                log.info("%s: %s; starting the list again", self._session.url, error)
                token = None
            except HarvestError:
                if token and first:
                    # A repository may choke on an old token for ever. The next run does without it.
                    self._save(replace(checkpoint, token=None))
                raise

    def _arguments(self, start: str | None) -> dict[str, str | None]:
        end = self._job.end
        if self._by_day or any(datestamps.is_day(date) for date in (start, end) if date):
            start, end = start and start[:10], end and end[:10]
        feed = self.feed
        arguments = {"metadataPrefix": feed.prefix, "from": start, "until": end, "set": self._job.set_spec}
        return {**arguments, "indexPrefix": feed.index_prefix or None}

    def _take(self, records: Iterable[Record], progress: Checkpoint | None = None) -> None:
        """A page and its progress commit together. After a failure no progress does, so it comes again."""
        if self._printer:
            self._printer.write(records)
            self.tally.update("deleted" if record.deleted else "added" for record in records)
            return
        if self._archiving:
            self._archiving.skips_tombstones = self.defers_deletions
            records = self._archiving.write(records)
        with self._store.transaction():
            tally = self._intake.accept(self.pending.set_aside(records) if self.defers_deletions else records)
            if progress and self._may_save_progress():
                self._save(progress)
        if not self._archiving:
            self.tally.update(tally)

    def _may_save_progress(self) -> bool:
        """A run that resumed from here would not know of an earlier gap in the list, or that the password is new."""
        return not (self._failures or self._is_incomplete or (self._has_new_password and self.doubts_login))

    def _save(self, checkpoint: Checkpoint) -> None:
        if not self._is_one_off:
            self._store.save_checkpoint(self.feed, checkpoint)

    def _find_deletions(self, checkpoint: Checkpoint) -> None:
        """What a whole list leaves out is gone, whether or not a tombstone says so."""
        holder = self._archiving or self._intake
        if self._is_incomplete:
            return
        if checkpoint.since is not None:
            if not self._should_reconcile(checkpoint):
                return
            lacking: list[str] = []
            for page in self._session.pages("ListIdentifiers", {**self._arguments(None), "indexPrefix": None}):
                self._note_gaps(page)
                with self._store.transaction():
                    lacking += holder.confirm(page.records)
            for identifier in lacking:
                self._take(list(filter(None, [self._fetch(identifier)])))
            if self._is_incomplete:
                return
        elif self._failures:
            return  # A record that failed was not marked as seen, and is not gone.
        # Lists that are paged by offset skip records when others change, so only a whole list of modoai's is believed.
        must_ask = self._is_short or not self._identity.catalog_id
        for header in holder.unseen_since(checkpoint.list_run or self._run):
            if header.identifier not in self.pending:
                found = self._fetch(header.identifier) if must_ask else None
                self._take([found or self._tombstone(header, checkpoint)])
        checkpoint.reconciled = checkpoint.list_date

    def _should_reconcile(self, checkpoint: Checkpoint) -> bool:
        if self._job.reconcile or self._identity.deleted_record == "no":
            return True
        if self._identity.deleted_record != "transient":
            return False
        try:
            last, now = (datetime.fromisoformat(date or "") for date in (checkpoint.reconciled, checkpoint.list_date))
        except ValueError:
            return True
        return abs(now.date() - last.date()) >= RECONCILE_EVERY

    def _tombstone(self, header: Record, checkpoint: Checkpoint) -> Record:
        date = checkpoint.list_date or ""
        return header._replace(datestamp=date[:10] if self._by_day else date, deleted=True)

    def _fetch(self, identifier: str) -> Record | None:
        try:
            record = self._session.get_record(identifier, self.feed.prefix, self.feed.index_prefix or None)
        except (IdDoesNotExist, CannotDisseminateFormat):
            return None
        if record.identifier != identifier and self._is_short:
            raise HarvestError(f"the list is short, and the repository does not say whether {identifier} still exists")
        return record if record.identifier == identifier else None
