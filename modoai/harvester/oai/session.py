"""Sends OAI-PMH requests to one repository, and retries each until it gives a complete page."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple
from urllib.parse import quote, urlencode

from modoai import mime
from modoai.harvester.errors import CatalogRestored, HarvestError, TransientError
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.download import Download
from modoai.harvester.http.options import Options
from modoai.harvester.http.responses import sent_at, status_error
from modoai.harvester.oai.last_seen import LastSeen
from modoai.harvester.oai.paging import Paging, fingerprint
from modoai.harvester.oai.parser import LOCAL_NAMES, NotOAIPMH, ResponsePage, TooLarge, read_page, text_of
from modoai.harvester.oai.prefetch import Prefetcher
from modoai.harvester.records import Record
from modoai.logs import log
from modoai.protocol import attachments, datestamps, terms
from modoai.protocol.errors import (
    BadArgument,
    BadResumptionToken,
    CannotDisseminateFormat,
    NoRecordsMatch,
    NoSetHierarchy,
)
from modoai.protocol.headers import INCOMPLETE, RESTORED
from modoai.protocol.namespaces import EXTENSION
from modoai.protocol.repository import CompactForms


class NotARepository(HarvestError):
    """The first response from a URL is not OAI-PMH."""


class Identity(NamedTuple):
    name: str
    base_url: str
    admin_emails: tuple[str, ...]
    earliest_datestamp: str
    deleted_record: str
    granularity: str
    catalog_id: str | None
    """The id of the site's catalog. Only a modoai repository has one."""
    index_prefixes: tuple[str, ...]


class Session:
    def __init__(self, url: str, options: Options) -> None:
        self.url = url
        self.connection = Connection(url, options)
        self.repairs: Counter[str] = Counter()
        self.prefetches = False
        """Whether to fetch the next pages of a list early. Set it only if the repository's tokens can be used twice."""
        self.compact = CompactForms()
        """The forms to ask for in place of the usual XML. Only a modoai site knows them."""
        self.last_seen = LastSeen()
        self._prefetcher: Prefetcher | None = None
        self._has_sent_oai_pmh = False

    def close(self) -> None:
        self._stop_prefetching()
        self.connection.close()

    def prefetch(self, verb: str, arguments: Mapping[str, str | None]) -> None:
        """Starts to fetch a list's pages in the background, if `prefetches` is set."""
        if self.prefetches:
            self._stop_prefetching()
            self._prefetcher = Prefetcher(
                self._url_of(verb, arguments),
                lambda token: self._url_of(verb, {"resumptionToken": token}),
                partial(self._fetch, verb=verb),
            )

    def _stop_prefetching(self) -> None:
        if self._prefetcher:
            self._prefetcher.stop()

    def identify(self) -> Identity:
        page = self.request("Identify", {})
        items = page.items
        first = {LOCAL_NAMES[item.tag]: text_of(item) for item in reversed(items)}
        extensions = [
            (LOCAL_NAMES[each.tag], text_of(each))
            for item in items
            for each in item.iter(f"{{{EXTENSION.namespace}}}*")
        ]
        catalog_id = dict(extensions).get("catalog")
        if page.restored and catalog_id == self.last_seen.catalog_id:  # A new catalog knows none of our dates either.
            raise CatalogRestored
        return Identity(
            name=first.get("repositoryName", ""),
            base_url=first.get("baseURL", ""),
            admin_emails=tuple(text_of(item) for item in items if LOCAL_NAMES[item.tag] == "adminEmail"),
            earliest_datestamp=first.get("earliestDatestamp", ""),
            deleted_record=first.get("deletedRecord", "no").lower(),
            granularity=first.get("granularity", "YYYY-MM-DD"),
            catalog_id=catalog_id,
            index_prefixes=tuple(text for name, text in extensions if name == "indexPrefix"),
        )

    def get_record(self, identifier: str, metadata_prefix: str, index_prefix: str | None) -> Record:
        arguments = {"identifier": identifier, "metadataPrefix": metadata_prefix, "indexPrefix": index_prefix}
        for record in self.request("GetRecord", arguments).records:
            return record
        raise HarvestError("the answer to GetRecord holds no record")

    def pages(self, verb: str, arguments: Mapping[str, str | None]) -> Iterator[ResponsePage]:
        """Yields the pages of one list. Raises BadResumptionToken if the list has to be started again."""
        token = arguments.get("resumptionToken")
        paging = Paging(token)
        extra_arguments = _extra_arguments(arguments)
        if self._prefetcher and self._prefetcher.next_url != self._url_of(verb, arguments):
            self._stop_prefetching()  # It fetches another list.
        while True:
            page = (
                self._request_with_retries(verb, arguments)
                if token is None
                else self._resume(verb, token, extra_arguments, paging)
            )
            if page.error and not isinstance(page.error, NoSetHierarchy if verb == "ListSets" else NoRecordsMatch):
                raise page.error
            paging.add(page)
            page.resumable = not paging.has_repeated_token
            if token and page.token is None and paging.may_have_skipped_last_page and not self.prefetches:
                # A token that names a position gives the same page once more. One that never changes does not.
                again = self._resume(verb, token, extra_arguments, paging)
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
        self, verb: str, token: str, extra_arguments: list[Mapping[str, str | None]], paging: Paging
    ) -> ResponsePage:
        """Requests a token's page with each of `extra_arguments` in turn, and moves the one that works to the front."""
        refused: list[ResponsePage] = []
        for arguments in extra_arguments:
            page = self._request_with_retries(
                verb, {**arguments, "resumptionToken": token}, partial(paging.note_retry, token)
            )
            if not isinstance(page.error, BadArgument | CannotDisseminateFormat):
                if page.error and refused:
                    break
                extra_arguments.insert(0, extra_arguments.pop(len(refused)))
                return page
            refused.append(page)
        return refused[0]

    def request(self, verb: str, arguments: Mapping[str, str | None]) -> ResponsePage:
        """Sends a request that has a single page as its answer. Raises the protocol error if the answer is one."""
        page = self._request_with_retries(verb, arguments)
        if page.failures:
            raise HarvestError(page.failures[0])
        if page.incomplete and not page.records and not page.items:
            # The site could not check the record, so its "no such record" does not mean that the record is gone.
            raise HarvestError(f"the site cannot answer {verb} just now; its log says why")
        if page.error:
            raise page.error
        return page

    def _request_with_retries(
        self, verb: str, arguments: Mapping[str, str | None], on_retry: Callable[[], None] = lambda: None
    ) -> ResponsePage:
        page = self.connection.with_retries(partial(self._next_page, self._url_of(verb, arguments), verb), on_retry)
        if page.restored and verb != "Identify":
            raise CatalogRestored
        self.last_seen.note_used(page)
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
        if page.token and not page.restored:
            self.prefetch(verb, {"resumptionToken": page.token})
        return page

    def _too_long(self, download: Download) -> HarvestError:
        """Returns the error for a response over `max_bytes`.

        It parses the start, to name a record that is too large.
        """
        options = self.connection.options
        message = f"a response is longer than max_bytes ({options.max_bytes}) once unpacked"
        try:
            read_page(download.chunks, options.max_record_bytes)
        except TooLarge as error:
            return HarvestError(f"{message}; {error}")
        except TransientError:
            pass
        return HarvestError(message)

    def _has_attachments(self, download: Download) -> bool:
        content_type = mime.clean(download.response.headers.get("Content-Type", ""))
        return self.compact.attached_files and content_type == attachments.MEDIA_TYPE

    def _read(self, download: Download) -> ResponsePage:
        max_record_bytes = self.connection.options.max_record_bytes
        if not self._has_attachments(download):
            return read_page(download.chunks, max_record_bytes)
        try:
            attached = attachments.PageParts(download.take_body())
        except attachments.MalformedParts as error:
            raise TransientError(f"the page with its attached files is damaged ({error})") from None
        page = read_page(partial(attached.chunks, attachments.RESPONSE), max_record_bytes)
        page.attached = attached
        return page

    def _fetch(self, url: str, verb: str) -> ResponsePage:
        headers = self.last_seen.headers
        download = Download(self.connection, url, {**headers, **_accept_header(self.compact)})
        response = download.response
        if download.is_truncated and self._has_attachments(download):
            self.compact = self.compact._replace(attached_files=False)  # A page without attachments is smaller.
            return self._fetch(url, verb)
        if download.is_truncated:
            raise self._too_long(download)
        try:
            page = self._read(download)
        except TransientError as error:
            if response.status in (400, 403, 404, 405, 410) and not self._has_sent_oai_pmh:
                raise NotARepository(str(status_error(response))) from None
            if response.status != 200:
                raise status_error(response) from None
            if isinstance(error, NotOAIPMH) and not self._has_sent_oai_pmh:
                raise NotARepository(f"{error}; check the URL") from None
            raise
        self._has_sent_oai_pmh = True
        self.connection.note_repository_at(response.url or url)
        page.incomplete = response.headers.get(INCOMPLETE, "").strip().lower() == "true"
        page.restored = bool(headers) and response.headers.get(RESTORED, "").strip().lower() == "true"
        if response.status != 200 and not page.error:
            raise status_error(response)
        if page.verb != verb and not page.error:
            raise TransientError(f"the repository answered {verb} with {page.verb}")
        if page.response_date is None and (sent := sent_at(response)):
            page.response_date = datestamps.write(sent)
        self.last_seen.note_received(page)
        return page


def _accept_header(compact: CompactForms) -> dict[str, str]:
    is_wanted = {attachments.MEDIA_TYPE: compact.attached_files, terms.AS_LINES: compact.counts_as_lines}
    named = [name for name in is_wanted if is_wanted[name]]
    return {"Accept": ", ".join([*named, "text/xml", "*/*;q=0.1"])} if named else {}


def _extra_arguments(first: Mapping[str, str | None]) -> list[Mapping[str, str | None]]:
    """Returns the sets of arguments to send with a token, in the order in which to try them.

    The protocol allows none, but some repositories want `metadataPrefix`. Their token may be only an offset, which fits
    only the same selection. So all of the first request's arguments are tried before the prefix alone.
    """
    given = {name: value for name, value in first.items() if value is not None}
    if "metadataPrefix" not in given:
        return [{}]
    prefix = {"metadataPrefix": given["metadataPrefix"]}
    return [{}, prefix] if given == prefix else [{}, given, prefix]
