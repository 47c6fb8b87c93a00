"""Sends HTTP requests to one source, with its login, cookies, redirects and time limits."""

import math
import threading
import time
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import TypeVar
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

import urllib3
from urllib3 import BaseHTTPResponse, exceptions

from modoai import __version__
from modoai.exceptions import UsageError
from modoai.harvester.errors import HarvestError, LoginDropped, LoginError
from modoai.harvester.http import public_address, retry
from modoai.harvester.http.cookies import Cookies
from modoai.harvester.http.options import Options
from modoai.harvester.http.origins import has_origin, origin
from modoai.harvester.http.pools import Pools
from modoai.harvester.http.time_limit import TimeLimit
from modoai.protocol import arguments
from modoai.protocol.headers import LOGIN, LOGIN_ACCEPTED, LOGIN_REFUSED

MAX_REDIRECTS = 10
CHUNK_BYTES = 1 << 18
PAGE_TIMEOUTS = 30
"""A whole page may take this many times `timeout`. A repository may build a page while it sends it."""
FILE_TIMEOUTS = 5
"""A whole file may take this many times `timeout`, plus the time that `SLOWEST_BYTES_PER_SECOND` adds."""
SLOWEST_BYTES_PER_SECOND = 10_000
"""A file gets more time for as long as it arrives at least at this speed."""
_UNENCODED = {"Accept-Encoding": "identity"}

Result = TypeVar("Result")


class Connection:
    """Sends one request at a time. The login and the configured headers go only to the origin of `source_url`."""

    def __init__(self, source_url: str, options: Options) -> None:
        self.options = options
        self.delay = options.delay
        """The seconds between the end of one request and the start of the next."""
        self.login_accepted = False
        self.last_url: str | None = None
        """The URL of the latest response, after its redirects."""
        self._source_origin = origin(source_url)
        self._repository_origin = self._source_origin
        self._cookies = Cookies()
        self._time_limit = TimeLimit()
        self._pools = Pools(options, self._time_limit)
        self._ever_answered = False
        self._last_request_ended = -math.inf
        self._paused_until = -math.inf
        self._request_lock = threading.Lock()
        contact = f" ({options.contact})" if options.contact else ""
        self._common_headers = {"User-Agent": f"modoai/{__version__}{contact}"}
        self._source_headers = dict(options.headers)
        if options.user is not None:
            login = f"{options.user}:{options.password or ''}".encode(errors="surrogateescape")
            self._source_headers["Authorization"] = f"Basic {b64encode(login).decode()}"

    def close(self) -> None:
        self._pools.close()

    def _is_at_source(self, url: str) -> bool:
        return has_origin(url, self._source_origin)

    def note_repository_at(self, url: str) -> None:
        """Notes the URL that gave an OAI-PMH response, after redirects. Files may come from its origin too."""
        self._repository_origin = origin(url)

    def with_retries(self, attempt: Callable[[], Result], on_retry: Callable[[], None] = lambda: None) -> Result:
        return retry.with_retries(attempt, self.options, lambda: self._ever_answered, on_retry)

    def pause(self, seconds: float) -> None:
        """Starts no request for this long. Any thread may call it."""
        self._paused_until = max(self._paused_until, time.monotonic() + seconds)

    def get(self, url: str, *, encoding: str) -> AbstractContextManager[BaseHTTPResponse]:
        return self._open(url, None, {"Accept-Encoding": encoding}, same_host_only=False, timeouts=PAGE_TIMEOUTS)

    def get_file(self, url: str) -> AbstractContextManager[BaseHTTPResponse]:
        """Requests a file that a record refers to. Read the response with `stream`."""
        return self._open(url, None, _UNENCODED, same_host_only=True, timeouts=FILE_TIMEOUTS)

    def get_once(self, url: str, headers: Mapping[str, str]) -> AbstractContextManager[BaseHTTPResponse]:
        """Like `get_file`, but to any host, and a redirect is given to the caller."""
        headers = {**_UNENCODED, **headers}
        return self._open(url, None, headers, same_host_only=False, timeouts=FILE_TIMEOUTS, follows_redirects=False)

    def stream(self, response: BaseHTTPResponse) -> Iterator[bytes]:
        """Yields a file's bytes as they were sent.

        Each chunk extends the time limit, so that a large file can finish.
        """
        if response.chunked:  # `read1` does not understand `Transfer-Encoding: gzip, chunked`.
            chunks = response.stream(CHUNK_BYTES, decode_content=False)
        else:
            chunks = iter(partial(response.read1, CHUNK_BYTES, decode_content=False), b"")
        for chunk in chunks:
            self._time_limit.extend(len(chunk) / SLOWEST_BYTES_PER_SECOND)
            yield chunk

    def get_oai(self, url: str, headers: Mapping[str, str]) -> AbstractContextManager[BaseHTTPResponse]:
        """Sends an OAI-PMH request. Raises LoginError if the site did not use our login for its response."""
        headers = {"Accept-Encoding": "zstd, gzip", **headers}
        return self._open(url, None, headers, same_host_only=False, timeouts=PAGE_TIMEOUTS, checks_login=True)

    def post(self, url: str, body: bytes, content_type: str) -> AbstractContextManager[BaseHTTPResponse]:
        headers = {**_UNENCODED, "Content-Type": content_type}
        return self._open(url, body, headers, same_host_only=True, timeouts=PAGE_TIMEOUTS)

    @contextmanager
    def _open(
        self,
        url: str,
        body: bytes | None,
        headers: Mapping[str, str],
        *,
        same_host_only: bool,
        timeouts: int,
        checks_login: bool = False,
        follows_redirects: bool = True,
    ) -> Iterator[BaseHTTPResponse]:
        """Sends a request and follows its redirects.

        A network error is raised as HarvestError, even if it comes while the caller reads the body.
        """
        try:
            with self._throttled(), self._time_limited(timeouts):
                for _ in range(MAX_REDIRECTS + 1):
                    if same_host_only and not (self._is_at_source(url) or has_origin(url, self._repository_origin)):
                        raise HarvestError(f"{url} is not on the source's own host")
                    response = self._request(url, body, headers)
                    try:
                        if not (location := follows_redirects and response.get_redirect_location()):
                            response.url = self.last_url = url
                            if checks_login:
                                self._check_login(url, response)
                            retry.raise_if_transient(response)
                            yield response
                            return
                    finally:
                        if response.length_remaining == 0:
                            response.drain_conn()  # An empty body counts as read only then.
                        elif not response.closed:
                            response.close()
                        response.release_conn()
                    url = redirect_target(url, location)
                raise HarvestError(f"more than {MAX_REDIRECTS} redirects")
        except exceptions.HTTPError as error:
            if self._pools.is_past_deadline:
                raise HarvestError(f"no whole answer within {self.options.deadline} seconds") from None
            raise retry.translate_error(error, url, self.options) from None
        except (UsageError, public_address.NotPublic) as error:
            raise HarvestError(str(error)) from None

    @contextmanager
    def _throttled(self) -> Iterator[None]:
        """Lets one request run at a time, with `delay` seconds between two requests."""
        with self._request_lock:
            while (early := max(self._last_request_ended + self.delay, self._paused_until) - time.monotonic()) > 0:
                time.sleep(early)
            try:
                yield
            finally:
                self._last_request_ended = time.monotonic()

    @contextmanager
    def _time_limited(self, timeouts: int) -> Iterator[None]:
        """Ends a response that takes longer than `timeouts` times `timeout`.

        Such a response may look complete or damaged, so the error is replaced by one that names the true cause.
        """
        seconds = timeouts * self.options.timeout
        try:
            with self._time_limit.watching(seconds):
                yield
        except (HarvestError, exceptions.HTTPError):
            if not self._time_limit.is_exceeded:
                raise
        if self._time_limit.is_exceeded:
            raise HarvestError(
                f"the response came too slowly, for over {seconds:g} seconds; a larger timeout allows more"
            )

    def _check_login(self, url: str, response: BaseHTTPResponse) -> None:
        if self.options.login and not self._is_at_source(url):
            raise LoginDropped(
                f"a redirect leads to {_base_url(url)}, and the login is not sent to another origin;"
                " if the repository has moved there, harvest that address instead"
            )
        verdict = response.headers.get(LOGIN, "").strip().lower()
        if verdict == LOGIN_ACCEPTED:
            self.login_accepted = True
        elif verdict == LOGIN_REFUSED and self.options.check_login:
            if not self.options.login and self._cookies.header(url):
                return  # We sent no login. The site mistook one of its own cookies for a login.
            if self.options.user:
                problem = f"the site refused the login of {self.options.user}; check the user and the password"
            else:
                problem = "the site refused the login; check the credentials in the source's headers"
            raise LoginError(f"{problem}. If the login is only meant for a proxy, set check_login to false")

    def _request(self, url: str, body: bytes | None, own_headers: Mapping[str, str]) -> BaseHTTPResponse:
        headers = urllib3.HTTPHeaderDict({**self._common_headers, **own_headers})
        if self._is_at_source(url):
            headers.update(self._source_headers)
        if cookies := self._cookies.header(url, headers.get("Cookie", "")):
            headers["Cookie"] = cookies
        response = self._pools.for_url(url).request(
            "POST" if body else "GET",
            url,
            body=body,
            headers=headers,
            preload_content=False,
            redirect=False,
            retries=False,
        )
        self._ever_answered = True
        self._cookies.save(url, response)
        return response


def _base_url(request: str) -> str:
    """Returns the URL of a request without its OAI-PMH arguments."""
    url = urlsplit(request)
    others = [pair for pair in parse_qsl(url.query, keep_blank_values=True) if pair[0] not in arguments.NAMES]
    return url._replace(query=urlencode(others), fragment="").geturl()


def redirect_target(url: str, location: str) -> str:
    try:
        return urljoin(url, location)
    except ValueError:
        raise HarvestError(f"a redirect leads to {location:.100}, which is no URL") from None
