"""Requests to one repository, each retried until it gives a whole page."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple
from urllib.parse import quote, urlencode

from modoai.harvester.errors import HarvestError, TransientError
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.download import Download
from modoai.harvester.http.options import Options
from modoai.harvester.http.responses import refusal, sent_at
from modoai.harvester.oai.paging import Paging, fingerprint
from modoai.harvester.oai.parser import LOCAL, NotOAIPMH, ResponsePage, TooLarge, read_page, text_of
from modoai.harvester.oai.prefetch import Prefetcher
from modoai.harvester.records import Record
from modoai.logs import log
from modoai.protocol import datestamps
from modoai.protocol.errors import (
    BadArgument,
    BadResumptionToken,
    CannotDisseminateFormat,
    NoRecordsMatch,
    NoSetHierarchy,
)
from modoai.protocol.headers import INCOMPLETE
from modoai.protocol.namespaces import EXTENSION


class NotARepository(HarvestError):
    """The very first answer from a URL is something else than OAI-PMH."""


class Identity(NamedTuple):
    name: str
    base_url: str
    admin_emails: tuple[str, ...]
    earliest_datestamp: str
    deleted_record: str
    granularity: str
    catalog_id: str | None
    """Only a modoai repository has one."""
    index_prefixes: tuple[str, ...]


class Session:
    def __init__(self, url: str, options: Options) -> None:
        self.url = url
        self.connection = Connection(url, options)
        self.repairs: Counter[str] = Counter()
        self.prefetches = False
        """Whether to ask for the next pages while this one is worked on. Only for tokens that can be used twice."""
        self._prefetcher: Prefetcher | None = None
        self._has_made_sense = False

    @property
    def login_accepted(self) -> bool:
        """Whether any response has said that the site accepted the login."""
        return self.connection.login_accepted

    def close(self) -> None:
        if self._prefetcher:
            self._prefetcher.stop()
        self.connection.close()

    def identify(self) -> Identity:
        items = self.answer("Identify", {}).items
        first = {LOCAL[item.tag]: text_of(item) for item in reversed(items)}
        ours = [(LOCAL[each.tag], text_of(each)) for item in items for each in item.iter(f"{{{EXTENSION.namespace}}}*")]
        return Identity(
            name=first.get("repositoryName", ""),
            base_url=first.get("baseURL", ""),
            admin_emails=tuple(text_of(item) for item in items if LOCAL[item.tag] == "adminEmail"),
            earliest_datestamp=first.get("earliestDatestamp", ""),
            deleted_record=first.get("deletedRecord", "no").lower(),
            granularity=first.get("granularity", "YYYY-MM-DD"),
            catalog_id=dict(ours).get("catalog"),
            index_prefixes=tuple(text for name, text in ours if name == "indexPrefix"),
        )

    def get_record(self, identifier: str, metadata_prefix: str, index_prefix: str | None) -> Record:
        arguments = {"identifier": identifier, "metadataPrefix": metadata_prefix, "indexPrefix": index_prefix}
        for record in self.answer("GetRecord", arguments).records:
            return record
        raise HarvestError("the answer to GetRecord holds no record")

    def pages(self, verb: str, arguments: Mapping[str, str | None]) -> Iterator[ResponsePage]:
        """The pages of one list. Raises BadResumptionToken where the list has to be started again."""
        token = arguments.get("resumptionToken")
        paging, companions = Paging(token), _companions(arguments)
        while True:
            page = self._ask(verb, arguments) if token is None else self._resume(verb, token, companions, paging)
            if page.error and not isinstance(page.error, NoSetHierarchy if verb == "ListSets" else NoRecordsMatch):
                raise page.error
            paging.add(page)
            page.resumable = not paging.has_repeated_token
            if token and page.token is None and paging.is_end_in_doubt and not self.prefetches:
                # A token that names a position gives the same page once more. One that never changes does not.
                again = self._resume(verb, token, companions, paging)
                if again.token is not None or fingerprint(again) != fingerprint(page):
                    raise BadResumptionToken("a token gave different pages, so one may have been skipped")
            if page.token is None and paging.is_short:
                page.short = True
                message = "%s: the list ended after %d records, though the repository said that it has %d"
                log.warning(message, self.url, paging.position, paging.expected)
            yield page
            if (token := page.token) is None:
                return

    def _resume(
        self, verb: str, token: str, companions: list[Mapping[str, str | None]], paging: Paging
    ) -> ResponsePage:
        """Ask for a token's page with each of `companions` in turn. The one that works is moved to the front."""
        refused: list[ResponsePage] = []
        for arguments in companions:
            page = self._ask(verb, {**arguments, "resumptionToken": token}, partial(paging.note_retry, token))
            if not isinstance(page.error, BadArgument | CannotDisseminateFormat):
                if page.error and refused:
                    break
                companions.insert(0, companions.pop(len(refused)))
                return page
            refused.append(page)
        return refused[0]

    def answer(self, verb: str, arguments: Mapping[str, str | None]) -> ResponsePage:
        page = self._ask(verb, arguments)
        if page.failures:
            raise HarvestError(page.failures[0])
        if page.incomplete and not page.records and not page.items:
            # "No such record" must not be believed from a site that could not judge it.
            raise HarvestError(f"the site cannot answer {verb} just now; its log says why")
        if page.error:
            raise page.error
        return page

    def _ask(
        self, verb: str, arguments: Mapping[str, str | None], on_retry: Callable[[], None] = lambda: None
    ) -> ResponsePage:
        page = self.connection.with_retries(partial(self._next_page, self._url_of(verb, arguments), verb), on_retry)
        self.repairs.update(page.repairs)
        return page

    def _url_of(self, verb: str, arguments: Mapping[str, str | None]) -> str:
        given = {"verb": verb, **{name: value for name, value in arguments.items() if value is not None}}
        return f"{self.url}{'&' if '?' in self.url else '?'}{urlencode(given, quote_via=quote)}"

    def _next_page(self, url: str, verb: str) -> ResponsePage:
        """Takes the page from the prefetcher if that has it. Otherwise fetches it, and prefetches from there on."""
        if self._prefetcher and self._prefetcher.next_url == url:
            return self._prefetcher.take()
        page = self._fetch(url, verb)
        if self.prefetches and page.token:
            if self._prefetcher:
                self._prefetcher.stop()
            self._prefetcher = Prefetcher(
                page.token,
                lambda token: self._url_of(verb, {"resumptionToken": token}),
                partial(self._fetch, verb=verb),
            )
        return page

    def _too_long(self, download: Download) -> HarvestError:
        """The start of the response is read only to name a record that is to blame."""
        options = self.connection.options
        message = f"a response is longer than max_bytes ({options.max_bytes}) once unpacked"
        try:
            read_page(download.chunks, options.max_record_bytes)
        except TooLarge as fault:
            return HarvestError(f"{message}; {fault}")
        except TransientError:
            pass
        return HarvestError(message)

    def _fetch(self, url: str, verb: str) -> ResponsePage:
        download = Download(self.connection, url)
        response = download.response
        if download.is_truncated:
            raise self._too_long(download)
        try:
            page = read_page(download.chunks, self.connection.options.max_record_bytes)
        except TransientError as fault:
            if response.status in (403, 404, 405) and not self._has_made_sense:
                raise NotARepository(str(refusal(response))) from None
            if response.status != 200:
                raise refusal(response) from None
            if isinstance(fault, NotOAIPMH) and not self._has_made_sense:
                raise NotARepository(f"{fault}; check the URL") from None
            raise
        self._has_made_sense = True
        self.connection.note_repository_at(response.url or url)
        page.incomplete = response.headers.get(INCOMPLETE, "").strip().lower() == "true"
        if response.status != 200 and not page.error:
            raise refusal(response)
        if page.verb != verb and not page.error:
            raise TransientError(f"the repository answered {verb} with {page.verb}")
        if page.response_date is None and (sent := sent_at(response)):
            page.response_date = datestamps.write(sent)
        return page


def _companions(first: Mapping[str, str | None]) -> list[Mapping[str, str | None]]:
    """The arguments to send beside a token, in the order in which they are tried.

    The protocol allows none, but some repositories want `metadataPrefix`. Their token may be a mere offset, which
    fits only the same selection. So all of the first request's arguments are tried before the prefix alone.
    """
    given = {name: value for name, value in first.items() if value is not None}
    if "metadataPrefix" not in given:
        return [{}]
    prefix = {"metadataPrefix": given["metadataPrefix"]}
    return [{}, prefix] if given == prefix else [{}, given, prefix]
