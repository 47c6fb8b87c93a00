"""Requests pages, and says of each whether it is there, unchanged or gone, or why that cannot be told."""

import hashlib
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from urllib3 import BaseHTTPResponse

from modoai import mime
from modoai.extractors import page_head
from modoai.harvester.archive import staging
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.errors import HarvestError, TransientError
from modoai.harvester.http import retry
from modoai.harvester.http.connection import Connection, redirect_target
from modoai.harvester.http.responses import GONE_STATUSES, headers_to_keep, http_time, sent_at, status_error
from modoai.harvester.records import ListedUrl
from modoai.harvester.store.pages import KnownPage, Pages
from modoai.harvester.web.site import MAX_REDIRECTS, Site

BANNED = "robots.txt forbids it"
RETRY_SECONDS = 3
"""How long one page is retried at most. The next run asks for it again, so the others should not wait long."""
MAX_RETRIED_FAILURES = 5
MAX_UNANSWERED = 10
"""After this many requests in a row without a whole answer, the site is taken to be down."""
_PERMANENT = (301, 308)
_HASHES = {"sha-256": "sha256", "sha-1": "sha1", "md5": "md5"}
_PLAUSIBLE_TIMES = range(631_152_000, 1 << 33)
"""From 1990 on. Reproducible builds give all files an earlier date, which never changes."""


class PageRequest(NamedTuple):
    listed: ListedUrl
    validators: Mapping[str, str]
    """The headers that make the request conditional."""
    known: KnownPage | None = None

    @property
    def has_stored_content(self) -> bool:
        """Whether we have content of the page, which the answer could delete or replace."""
        return self.known is not None and not self.known.is_gone


class Fetched(NamedTuple):
    download: Staged
    content_type: str
    etag: str
    last_modified: str
    """This and `etag` are empty unless they can show later that the page has not changed."""
    target: str = ""
    """Where a temporary redirect has led."""


class Unchanged(NamedTuple):
    pass


class PageGone(NamedTuple):
    reason: str
    target: str = ""
    """The URL on this site to which it has moved."""


class Failed(NamedTuple):
    reason: str


Outcome = Fetched | Unchanged | PageGone | Failed


class Fetcher:
    """Requests a site's pages, and downloads them into `folder`.

    Some answers may be due to a wrong password or to maintenance. They are failures, unless `is_confirmed` is true:

    - status 401, although we sent a login
    - a temporary redirect to a page that is gone
    - a new temporary redirect to a page to which another of the site's pages redirects too
    """

    def __init__(self, site: Site, folder: Path, pages: Pages, *, is_confirmed: bool) -> None:
        self.stop_reason = ""
        """Why no more requests are sent, if the site is down or has asked us to go away."""
        self._site = site
        self._folder = folder
        self._pages = pages
        self._doubts_401 = bool(site.options.login) and not is_confirmed
        self._doubts_redirects = not is_confirmed
        self._retrying = replace(site.options, retry_for=min(site.options.retry_for, RETRY_SECONDS))
        self._failures = 0
        self._unanswered = 0
        self._notices: set[str] = set()
        """The URLs and the digests of the pages that have turned out to be the target of several redirects."""

    def fetch(self, requests: Sequence[PageRequest]) -> list[Outcome]:
        outcomes = self._site.map(self._fetch, requests)
        return list(map(self._fail_if_notice, requests, outcomes)) if self._doubts_redirects else outcomes

    def _fail_if_notice(self, request: PageRequest, outcome: Outcome) -> Outcome:
        """A site that redirects its pages to a maintenance notice must not have them replaced by that notice."""
        if not (isinstance(outcome, Fetched) and outcome.target and request.known and request.has_stored_content):
            return outcome
        if outcome.target == request.known.target or not self._is_shared_target(request.listed.url, outcome):
            return outcome
        _discard(outcome.download)
        return Failed(
            f"it and other pages now redirect temporarily to {outcome.target:.200}, which may be a maintenance notice."
            " To take that page as its content, run once with --reconcile"
        )

    def _is_shared_target(self, url: str, fetched: Fetched) -> bool:
        """Requests a page near `url`, to see whether that one redirects to the same URL or to the same bytes."""
        marks = _target_and_digest(fetched)
        if self._notices.isdisjoint(marks) and (neighbour := self._pages.neighbour(url, but_not=fetched.target)):
            (other,) = self._site.map(self._fetch, [PageRequest(ListedUrl(neighbour, ""), {})])
            if isinstance(other, Fetched):
                _discard(other.download)
                self._notices |= marks & _target_and_digest(other) if other.target else set()
        return not self._notices.isdisjoint(marks)

    def _fetch(self, connection: Connection, request: PageRequest) -> Outcome:
        if self.stop_reason:
            return Failed(self.stop_reason)
        errors: list[TransientError] = []

        def attempt() -> Outcome:
            try:
                return self._checked_against_list(connection, request)
            except TransientError as error:
                errors.append(error)
                raise

        options = self._retrying if self._failures < MAX_RETRIED_FAILURES else replace(self._retrying, retry_for=0)
        try:
            outcome = retry.with_retries(attempt, options, lambda: True, lambda: None)
        except HarvestError as error:
            self._note_failure(error, errors[-1] if errors else None)
            return Failed(str(error))
        self._unanswered = 0
        return outcome

    def _note_failure(self, error: HarvestError, cause: TransientError | None) -> None:
        self._failures += 1
        self._unanswered = self._unanswered + 1 if cause and not cause.is_answer else 0
        if self._unanswered >= MAX_UNANSWERED or (cause and cause.retry_after is not None):
            self.stop_reason = str(error)

    def _checked_against_list(self, connection: Connection, request: PageRequest) -> Outcome:
        """Fetches a page once more if it does not match the digest in its list."""
        first = self._follow(connection, request)
        if not isinstance(first, Fetched) or _matches(first.download, request.listed.hashes):
            return first
        _discard(first.download)
        second = self._follow(connection, request._replace(validators={}))
        if not isinstance(second, Fetched) or _matches(second.download, request.listed.hashes):
            return second
        file = second.download.file
        if file.mime in page_head.HTML_TYPES and file.sha256 != first.download.file.sha256:
            return second  # It has a token or a clock, so no digest can fit it.
        _discard(second.download)
        raise HarvestError("its bytes do not match the digest in its list")

    def _follow(self, connection: Connection, request: PageRequest) -> Outcome:
        """Follows temporary redirects. What they lead to counts as the content of the listed URL."""
        site, url, headers = self._site, request.listed.url, request.validators
        for hop in range(1 + MAX_REDIRECTS):
            if not site.robots(url).allows(url):
                return self._after_redirect(request, url, PageGone(BANNED)) if hop else PageGone(BANNED)
            with site.get(connection, url, headers) as response:
                if not (location := response.get_redirect_location()):
                    if response.status == 304 and headers:
                        return Unchanged()
                    outcome = self._read(connection, response, request.listed, is_redirected=hop > 0)
                    return self._after_redirect(request, url, outcome) if hop else outcome
            target = redirect_target(url, location)
            own = site.origins.resolve(target, url)
            if response.status in _PERMANENT and hop == 0 and own != url:
                return PageGone(f"it has moved to {target:.200}", own or "")
            if own is None:
                raise HarvestError(f"it redirects to {target:.200}, which is not on the source's own origin")
            url, headers = own, {}
        raise HarvestError(f"more than {MAX_REDIRECTS} redirects")

    def _after_redirect(self, request: PageRequest, target: str, outcome: Outcome) -> Outcome:
        """During maintenance, a whole site may redirect to one `noindex` page. That must delete nothing."""
        if not isinstance(outcome, PageGone):
            return outcome._replace(target=target) if isinstance(outcome, Fetched) else outcome
        reason = f"it redirects temporarily to {target:.200}, which is left out because {outcome.reason}"
        if request.has_stored_content and self._doubts_redirects:
            raise HarvestError(f"{reason}. To delete the page, run once with --reconcile")
        return PageGone(reason)

    def _read(
        self, connection: Connection, response: BaseHTTPResponse, listed: ListedUrl, *, is_redirected: bool
    ) -> Outcome:
        if response.status == 401 and self._doubts_401:
            raise HarvestError(f"{status_error(response)}. If they are right, run once with --reconcile")
        if response.status not in (200, 203):
            answer = str(status_error(response)).partition(";")[0]
            if response.status in GONE_STATUSES:
                return PageGone(answer)
            raise HarvestError(answer)
        headers = response.headers
        if any(map(page_head.says_noindex, headers.getlist("X-Robots-Tag"))):
            return PageGone("its X-Robots-Tag header says noindex")
        download = self._receive(connection, response, listed)
        if download.file.mime in page_head.HTML_TYPES and page_head.read(_start_of(download)).noindex:
            _discard(download)
            return PageGone("its robots tag says noindex")
        validators = ("", "") if is_redirected else _validators(response)
        return Fetched(download, headers.get("Content-Type", ""), *validators)

    def _receive(self, connection: Connection, response: BaseHTTPResponse, listed: ListedUrl) -> Staged:
        max_bytes = connection.options.max_bytes
        if (response.length_remaining or 0) > max_bytes:
            raise HarvestError(f"it is longer than max_bytes ({max_bytes})")
        kind = mime.clean(response.headers.get("Content-Type", ""))
        if kind == mime.UNKNOWN:
            kind = mime.by_name(listed.url.partition("?")[0].rpartition("/")[2]) or kind
        stated = (http_time(response.headers.get("Last-Modified", "")) or 0, listed.modified)
        modified = next((each for each in stated if 0 < each < _PLAUSIBLE_TIMES.stop), int(time.time()))
        path = staging.new_path(self._folder)
        try:
            file = DidlFile(listed.url, kind, headers_to_keep(response), modified, size=None, sha256=None, base64=None)
            return staging.receive(file, response, path, connection)
        except BaseException:
            Path(path).unlink(missing_ok=True)
            raise


def _target_and_digest(fetched: Fetched) -> set[str]:
    return {fetched.target, fetched.download.file.sha256 or ""}


def _validators(response: BaseHTTPResponse) -> tuple[str, str]:
    """Returns `ETag` and `Last-Modified`, unless the date is too old to be real, or so new that it could hide an edit.

    Web servers make the `ETag` from the same date. See section 8.8.2.2 of RFC 9110.
    """
    etag, date = response.headers.get("ETag", ""), response.headers.get("Last-Modified", "")
    modified = http_time(date)
    if modified is None:
        return etag, ""
    is_usable = modified in _PLAUSIBLE_TIMES and modified < (sent_at(response) or time.time()) - 1
    return (etag, date) if is_usable else ("", "")


def _matches(download: Staged, hashes: str) -> bool:
    """Compares the file with the strongest of the list's digests that we know."""
    stated = dict(each.partition(":")[::2] for each in hashes.lower().split())
    name = next((name for name in _HASHES if name in stated), None)
    if name is None or name == "sha-256":
        return name is None or stated[name] == download.file.sha256
    with open(download.path or "", "rb") as file:
        return hashlib.file_digest(file, _HASHES[name]).hexdigest() == stated[name]


def _start_of(download: Staged) -> bytes:
    with open(download.path or "", "rb", buffering=0) as file:
        return file.read(min(download.file.size or 0, page_head.MAX_BYTES))


def _discard(download: Staged) -> None:
    os.unlink(download.path or "")
