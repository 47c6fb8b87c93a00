"""Watches the pages of one list, to detect a list that does not advance or that may have skipped a page."""

from lxml import etree

from modoai.harvester.errors import HarvestError
from modoai.harvester.oai.parser import ResponsePage
from modoai.protocol.errors import BadResumptionToken

MAX_EMPTY_PAGES = 10_000
MAX_REPEATED_PAGES = 25
MAX_REMEMBERED = 1_000_000
"""The number of identifiers that are kept in memory. A longer cycle is still noticed by its pages."""


def fingerprint(page: ResponsePage) -> int:
    """Returns a hash that is equal for two pages with the same identifiers and datestamps."""
    versions = tuple(hash((record.identifier, record.datestamp)) for record in page.records)
    return hash((versions, tuple(page.failures), tuple(etree.tostring(item) for item in page.items)))


class Paging:
    """Tracks one list. Call `add` with each page in order.

    Some repositories keep the position in a list on their side, and send the same token with every page. They advance
    even if their response is lost. So a page may have been skipped if we sent a token twice and the repository also
    issued that token twice.
    """

    def __init__(self, resumed_from: str | None) -> None:
        self.received = 0
        self.expected: int | None = None
        """The latest `completeListSize`."""
        self._is_resumed = resumed_from is not None
        self._skipped = None if self._is_resumed else 0
        """The number of records before the first page that we saw, if that is known."""
        self._is_incomplete = False
        self._tokens = {hash(resumed_from)} if self._is_resumed else set()
        self._retried_tokens = set(self._tokens)  # The run that saved a token may have sent it as well.
        self._repeated_tokens: set[int] = set()
        self._fingerprints: set[int] = set()
        self._identifiers: set[int] = set()
        self._empty_pages = self._identical_pages = self._stale_pages = self._stale_records = 0

    @property
    def position(self) -> int:
        return (self._skipped or 0) + self.received

    @property
    def is_short(self) -> bool:
        """Whether over a tenth of the stated size is missing. The protocol allows that size to be an estimate."""
        if not self.expected or self._skipped is None:
            return False
        return self.expected - self.position > max(1, self.expected / 10)

    @property
    def has_repeated_token(self) -> bool:
        return bool(self._repeated_tokens)

    @property
    def may_have_skipped_last_page(self) -> bool:
        """Whether the list had only one token and we sent it twice.

        That token may be of the kind that never changes.
        """
        return len(self._tokens) == 1 and bool(self._retried_tokens) and not self._has_every_record

    @property
    def _has_every_record(self) -> bool:
        return not self._is_resumed and self.expected is not None and len(self._identifiers) >= self.expected > 0

    def note_retry(self, token: str) -> None:
        self._retried_tokens.add(hash(token))

    def add(self, page: ResponsePage) -> None:
        """Counts a page.

        Raises HarvestError if the list does not advance, and BadResumptionToken if it must start again.
        """
        self._is_incomplete = self._is_incomplete or page.incomplete
        # Some repositories end a list with noRecordsMatch. If records are still missing, it means an expired token.
        if page.error and self.expected and self.position < self.expected and not self._is_incomplete:
            raise BadResumptionToken(f"the list broke off after {self.position} of {self.expected} records")
        if self._skipped is None and page.cursor is not None:
            self._skipped = max(0, page.cursor - self.received)
        size = len(page.records) + len(page.items) + len(page.failures)
        self.received += size
        self.expected = page.complete_size or self.expected

        repeats_token = hash(page.token) in self._tokens
        if repeats_token:
            self._repeated_tokens.add(hash(page.token))
        elif page.token is not None:
            self._tokens.add(hash(page.token))
        self._count_repeats(page, size, repeats_token)
        self._check_for_skipped_page(page)
        if page.token is not None:
            self._check_advance(size, repeats_token)

    def _count_repeats(self, page: ResponsePage, size: int, repeats_token: bool) -> None:
        self._empty_pages = 0 if size else self._empty_pages + 1
        if not size and not repeats_token:
            return
        page_hash = fingerprint(page)
        self._identical_pages = self._identical_pages + 1 if page_hash in self._fingerprints else 0
        self._fingerprints.add(page_hash)

        if len(self._identifiers) > MAX_REMEMBERED:
            self._identifiers.clear()
        known = len(self._identifiers)
        self._identifiers.update(hash(record.identifier) for record in page.records)
        self._identifiers.update(hash(etree.tostring(item)) for item in page.items)
        self._identifiers.update(hash(failure) for failure in page.failures)
        if len(self._identifiers) > known:
            self._stale_pages = self._stale_records = 0
        else:
            self._stale_pages += 1
            self._stale_records += size

    def _check_advance(self, size: int, repeats_token: bool) -> None:
        # A record that changes during a harvest comes again, so the whole list may be repeated twice.
        is_cycling = self._stale_pages > MAX_REPEATED_PAGES and self._stale_records > 2 * len(self._identifiers)
        if repeats_token and size and self._identical_pages:
            cause = "repeats a resumption token and its records"
        elif self._empty_pages > MAX_EMPTY_PAGES or (not size and self._identical_pages > MAX_REPEATED_PAGES):
            cause = "keeps sending pages with no records"
        elif is_cycling or self._identical_pages > MAX_REPEATED_PAGES:
            cause = "keeps sending the same records"
        else:
            return
        raise HarvestError(f"the list does not advance: the repository {cause}")

    def _check_for_skipped_page(self, page: ResponsePage) -> None:
        if self._retried_tokens.isdisjoint(self._repeated_tokens) or self._has_every_record:
            return
        can_be_counted_later = page.token is not None and self.expected and not self._is_resumed
        if not can_be_counted_later:
            raise BadResumptionToken(
                "its token never changes, so a request that was sent again may have skipped a page"
            )
