"""One harvest of one list, from its checkpoint to the next."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.archiving import Archiving
from modoai.harvester.connection import HarvestError
from modoai.harvester.exchange import Exchange, Identity
from modoai.harvester.intake import Intake
from modoai.harvester.page import Page, Record
from modoai.harvester.store import Checkpoint, Feed, Store
from modoai.harvester.urls import UrlPrinter
from modoai.protocol import datestamps
from modoai.protocol.errors import BadArgument, BadResumptionToken, CannotDisseminateFormat, IdDoesNotExist
from modoai.reporting import log

MAX_RESTARTS = 3
NO_INDEX = "none"
MAX_REFETCHED = 200
"""An archive that has lost more files than this is harvested in full."""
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

    @classmethod
    def of(cls, feed: Feed) -> "Job":
        start, _, end = feed.period.partition("/")
        index_prefix = feed.index_prefix or NO_INDEX
        return cls(feed.prefix, index_prefix, feed.set_spec or None, start or None, end or None, standing=True)


class Visit(NamedTuple):
    """One source, for one run."""

    store: Store
    exchange: Exchange
    identity: Identity
    source: int
    run: int


class Harvest:
    def __init__(self, visit: Visit, job: Job, output: Output | None) -> None:
        store, exchange, self._identity, source, self._run = visit
        self._store, self._exchange, self._job = store, exchange, job
        self._printer = output if isinstance(output, UrlPrinter) else None
        self._by_day = self._identity.granularity != datestamps.SECONDS
        period = f"{job.start or ''}/{job.end or ''}" if job.start or job.end else ""
        self._is_one_off = bool(period) and not job.standing
        user, key = exchange.connection.options.login, UrlPrinter.key if self._printer else ""
        self._feed = Feed(source, job.prefix or "oai_dc", self._index_prefix(), job.set_spec or "", period, user, key)
        self._archiving = None
        if isinstance(output, Archive):
            holdings = output.holdings(store)
            self._feed = self._feed._replace(output=holdings.output)
            self._archiving = Archiving(output, holdings, exchange, self._feed, self._run)
        self._intake = Intake(store, self._feed, self._run)
        self._had_damage = False
        self._failures = self._archiving.failures if self._archiving else []
        self.tally: Counter[str] = self._archiving.tally if self._archiving else Counter()

    def run(self, progress: Progress) -> None:
        checkpoint = self._starting_point()
        if checkpoint.token is None:
            checkpoint.list_date, checkpoint.list_run = None, self._run
        if checkpoint.since and self._job.end and checkpoint.since[: len(self._job.end)] > self._job.end:
            return

        unannounced = True
        for page in self._pages(checkpoint):
            checkpoint.list_date = checkpoint.list_date or page.response_date
            # A crawler that lost the first part of our output must get it again, so its list is not resumed.
            checkpoint.token = page.token if page.resumable and not self._printer else None
            self._failures += page.failures
            self._take(page.records, checkpoint if page.token else None)
            progress(len(page.records), (page.complete_size or 0) * unannounced)
            unannounced = False

        if not self._feed.period and not self._printer:
            self._find_deletions(checkpoint)
        if self._archiving and self._had_damage:
            self._take(self._fetch(each) or self._tombstone(Record(each, ""), checkpoint) for each in self._damaged())
        if self._failures:
            more = f" (and {len(self._failures) - 1} more)" * (len(self._failures) > 1)
            raise HarvestError(self._failures[0] + more)
        self._save(Checkpoint(checkpoint.basis, checkpoint.list_date or checkpoint.since))

    def _starting_point(self) -> Checkpoint:
        checkpoint = Checkpoint() if self._is_one_off else self._store.checkpoint(self._feed)
        basis, damaged = self._basis(), len(self._damaged())
        self._had_damage = damaged > 0
        if damaged:
            log.warning(
                "%s: %d of its files are missing or changed here, and are fetched again", self._exchange.url, damaged
            )
        elif checkpoint.basis != basis and checkpoint.since:
            log.warning(
                "%s: its catalog, its address or the password is new, so it is harvested in full", self._exchange.url
            )
        return checkpoint if checkpoint.basis == basis and damaged <= MAX_REFETCHED else Checkpoint(basis)

    def _damaged(self) -> list[str]:
        return self._archiving.damaged() if self._archiving else []

    def _basis(self) -> str:
        """What a checkpoint rests on. A wrong password may have been given a smaller view, with no error."""
        identity, password = self._identity, self._exchange.connection.options.password
        parts = [identity.catalog_id, identity.base_url.rstrip("/")] if identity.catalog_id else []
        if password is not None:
            # Too short to confirm a guess at the password, and long enough to notice a change.
            secret = password.encode(errors="surrogateescape")
            parts.append(hashlib.pbkdf2_hmac("sha256", secret, self._store.id.encode(), 20_000, 3).hex())
        return " ".join(parts)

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

    def _pages(self, checkpoint: Checkpoint) -> Iterator[Page]:
        """Where a token has expired, the list starts over: only its start is sure to skip nothing."""
        verb = "ListIdentifiers" if self._printer else "ListRecords"
        start = max(self._job.start or "", checkpoint.since or "") or None
        token, restarts = checkpoint.token, 0
        while True:
            arguments = {"resumptionToken": token} if token else self._arguments(start)
            first = True
            try:
                for page in self._exchange.pages(verb, arguments):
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
                log.info("%s: %s; starting the list again", self._exchange.url, error)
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
        feed = self._feed
        arguments = {"metadataPrefix": feed.prefix, "from": start, "until": end, "set": self._job.set_spec}
        return {**arguments, "indexPrefix": feed.index_prefix or None}

    def _take(self, records: Iterable[Record], progress: Checkpoint | None = None) -> None:
        """A page and its progress commit together. After a failure no progress does, so it comes again."""
        if self._printer:
            self._printer.write(records)
            self.tally.update("deleted" if record.deleted else "added" for record in records)
            return
        if self._archiving:
            records = self._archiving.write(records)
        with self._store.transaction():
            tally = self._intake.accept(records)
            if progress and not self._failures:
                self._save(progress)
        if not self._archiving:
            self.tally.update(tally)

    def _save(self, checkpoint: Checkpoint) -> None:
        if not self._is_one_off:
            self._store.save_checkpoint(self._feed, checkpoint)

    def _find_deletions(self, checkpoint: Checkpoint) -> None:
        """What a whole list leaves out is gone, whether or not a tombstone says so."""
        holder = self._archiving or self._intake
        if checkpoint.since is not None:
            if not self._job.reconcile and self._identity.deleted_record != "no":
                return
            lacking: list[str] = []
            for page in self._exchange.pages("ListIdentifiers", {**self._arguments(None), "indexPrefix": None}):
                with self._store.transaction():
                    lacking += holder.confirm(page.records)
            for identifier in lacking:
                self._take(list(filter(None, [self._fetch(identifier)])))
        elif self._failures:
            return  # A record that failed was not marked as seen, and is not gone.
        for header in holder.unseen_since(checkpoint.list_run or self._run):
            # Lists that are paged by offset skip records when others change, so ask before deleting.
            found = None if self._identity.catalog_id else self._fetch(header.identifier)
            self._take([found or self._tombstone(header, checkpoint)])

    def _tombstone(self, header: Record, checkpoint: Checkpoint) -> Record:
        date = checkpoint.list_date or ""
        return header._replace(datestamp=date[:10] if self._by_day else date, deleted=True)

    def _fetch(self, identifier: str) -> Record | None:
        try:
            record = self._exchange.get_record(identifier, self._feed.prefix, self._feed.index_prefix or None)
        except (IdDoesNotExist, CannotDisseminateFormat):
            return None
        return record if record.identifier == identifier else None
