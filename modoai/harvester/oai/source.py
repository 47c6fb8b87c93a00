"""Gives a harvest the changes of one OAI-PMH list. The harvest needs to know nothing of verbs or expired tokens."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from modoai.harvester.errors import HarvestError
from modoai.harvester.oai.parser import ResponsePage
from modoai.harvester.oai.session import Identity, Session
from modoai.harvester.records import NO_METADATA, Record
from modoai.logs import log
from modoai.protocol import datestamps
from modoai.protocol.errors import BadArgument, BadResumptionToken, CannotDisseminateFormat, IdDoesNotExist

MAX_RESTARTS = 3
RECONCILE_EVERY = timedelta(days=7)
"""How often all identifiers are compared if the repository keeps its tombstones only for a while."""


@dataclass(frozen=True)
class ListArguments:
    prefix: str
    index_prefix: str | None
    set_spec: str | None
    start: str | None
    end: str | None


class OaiSource:
    """Reads one list of a repository, during one run."""

    def __init__(self, session: Session, identity: Identity, arguments: ListArguments) -> None:
        self.url = session.url
        self.is_incomplete = False
        """Whether the site has said that a page so far lacks records which it cannot give just now."""
        self._is_short = False
        self._session = session
        self._identity = identity
        self._arguments = arguments
        self._has_metadata = arguments.prefix != NO_METADATA
        self._prefix = arguments.prefix if self._has_metadata else "oai_dc"
        self._by_day = identity.granularity != datestamps.SECONDS

    def changes(self, since: str | None, token: str | None, *, headers_only: bool) -> Iterator[ResponsePage]:
        """Yields the pages of what has changed since a date. With a `token`, it continues an interrupted list.

        If a token has expired, the list starts again, because only its start is sure to skip nothing.
        """
        verb = "ListRecords" if self._has_metadata and not headers_only else "ListIdentifiers"
        start = self._start(since)
        restarts = 0
        while True:
            arguments = {"resumptionToken": token} if token else self._first_request(start)
            is_first = True
            try:
                for page in self._session.pages(verb, arguments):
                    if token and is_first and page.error:
                        raise BadResumptionToken("the list that was interrupted is gone")
                    is_first = False
                    yield self._record_gaps(page)
                return
            except (BadResumptionToken, BadArgument) as error:
                if is_first and not token:
                    # Some repositories state a granularity of seconds, but refuse dates that have a time.
                    if self._by_day or not any("T" in (arguments[name] or "") for name in ("from", "until")):
                        raise
                    self._by_day = True
                elif (restarts := restarts + 1) > MAX_RESTARTS:
                    raise HarvestError(f"the list was started {restarts} times and never ended ({error})") from None
                log.info("%s: %s; starting the list again", self.url, error)
                token = None

    def prefetch_records(self, since: str | None) -> None:
        """Starts to fetch the list that `changes` will probably need."""
        if not self._arguments.end:  # A list with an `until` date may be finished, and then needs no request.
            self._session.prefetch("ListRecords", self._first_request(self._start(since)))

    def identifiers(self) -> Iterator[ResponsePage]:
        """Yields pages with the headers of all records, whenever they changed."""
        arguments = {**self._first_request(None), "indexPrefix": None}
        return map(self._record_gaps, self._session.pages("ListIdentifiers", arguments))

    def get_record(self, identifier: str) -> Record | None:
        """Returns the repository's answer for an identifier, or None if it says that there is no such record."""
        try:
            record = self._session.get_record(identifier, self._prefix, self._arguments.index_prefix)
        except (IdDoesNotExist, CannotDisseminateFormat):
            return None
        return record if self._has_metadata else record._replace(metadata=None, about=())

    def fetch(self, identifier: str) -> Record | None:
        """Like `get_record`, but an answer with another identifier also counts as no record."""
        record = self.get_record(identifier)
        if record is None or record.identifier == identifier:
            return record
        if self._is_short:
            raise HarvestError(f"the list is short, and the repository does not say whether {identifier} still exists")
        return None

    @property
    def may_skip_records(self) -> bool:
        """Whether a record that a full list lacks may still exist.

        Lists that are paged by offset skip records when others change. So only modoai's lists are trusted, and only if
        they have about the size that they state.
        """
        return self._is_short or not self._identity.catalog_id

    def may_have_lost_tombstones(self, since: str | None, now: str | None) -> bool:
        """Whether deletions between two dates may be missing from `changes`, so that all identifiers are needed."""
        if self._identity.deleted_record != "transient":
            return self._identity.deleted_record == "no"
        try:
            age = datetime.fromisoformat(now or "").date() - datetime.fromisoformat(since or "").date()
        except ValueError:
            return True
        return abs(age) >= RECONCILE_EVERY

    def tombstone(self, header: Record, date: str | None) -> Record:
        """Returns a tombstone for a record that is gone, dated in the repository's granularity."""
        date = date or ""
        return header._replace(datestamp=date[:10] if self._by_day else date, deleted=True)

    def _record_gaps(self, page: ResponsePage) -> ResponsePage:
        self.is_incomplete |= page.incomplete
        self._is_short |= page.short
        return page

    def _start(self, since: str | None) -> str | None:
        return max(self._arguments.start or "", since or "") or None

    def _first_request(self, start: str | None) -> dict[str, str | None]:
        arguments = self._arguments
        end = arguments.end
        if self._by_day or any(datestamps.is_day(date) for date in (start, end) if date):
            start = start[:10] if start else None
            end = end[:10] if end else None
        return {
            "metadataPrefix": self._prefix,
            "from": start,
            "until": end,
            "set": arguments.set_spec,
            "indexPrefix": arguments.index_prefix,
        }
