"""HTTP for the harvester: the one place that touches the network."""

import os
import random
import re
import ssl
import threading
import time
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from email.utils import mktime_tz, parsedate_tz
from functools import lru_cache, partial
from typing import TypeVar
from urllib.parse import parse_qsl, unquote, urlencode, urljoin, urlsplit

import urllib3
from lxml import etree
from urllib3 import BaseHTTPResponse, exceptions

from modoai import __version__
from modoai.exceptions import UsageError
from modoai.harvester.errors import HarvestError, LoginDropped, LoginError, TransientError
from modoai.harvester.http import public_address
from modoai.harvester.http.cookies import Cookies
from modoai.harvester.http.time_limit import TimeLimit
from modoai.harvester.oai.record_size import MAX_RECORD_BYTES
from modoai.logs import log
from modoai.protocol import arguments
from modoai.protocol.headers import BUSY, LOGIN, LOGIN_ACCEPTED, LOGIN_REFUSED

MAX_REDIRECTS = 10
CHUNK_BYTES = 1 << 18
BY_HEADERS = "\t"
"""Stands for the user where the credentials are in headers."""
_CREDENTIAL = re.compile("auth|cookie|key|token|secret|pass|session", re.IGNORECASE)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 20.0
_TRIES_TO_CONNECT = 3
"""An address that has never answered is more likely mistyped than down for a moment."""
_WAITS_PAST_RETRY_FOR, _SECONDS_PAST_RETRY_FOR = 3, 10
"""However short `retry_for` is, a `Retry-After` is obeyed this many times, and for this long."""
_JITTER, _LONGEST_JITTERED_WAIT = 0.5, 60
PAGE_TIMEOUTS, FILE_TIMEOUTS = 30, 5
"""A whole response may take this many times `timeout`. A repository may write a page while it sends it."""
SLOWEST_BYTES_PER_SECOND = 10_000
"""A file is given further time for as long as it comes at this speed."""
_EXPLANATION_BYTES, _EXPLANATION_LENGTH = 2000, 400

Result = TypeVar("Result")


class _AskedToWait(TransientError):
    """A modoai site has no worker free, or its app has a rate limit. Nothing is broken, so `max_wait` applies."""


class _Unreachable(TransientError):
    pass


@dataclass(frozen=True)
class Options:
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    contact: str | None = None
    proxy: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    delay: float = 0
    timeout: float = 60
    retry_for: float = 120
    max_wait: float = 900
    max_bytes: int = 1_000_000_000
    max_record_bytes: int = MAX_RECORD_BYTES
    public_only: bool = False
    deadline: float | None = None
    """Seconds for all requests together."""

    @property
    def login(self) -> str:
        """Who asks. Empty for anybody."""
        return self.user or BY_HEADERS * bool(self.credential_headers)

    @property
    def credential_headers(self) -> dict[str, str]:
        return {name.lower(): value for name, value in self.headers.items() if _CREDENTIAL.search(name)}


def origin(url: str) -> tuple[str, str, int]:
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        parts, port = urlsplit(""), None
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise UsageError(f"{url} is not a URL that starts with http:// or https://")
    return parts.scheme, parts.hostname, port or (443 if parts.scheme == "https" else 80)


class Connection:
    def __init__(self, home: str, options: Options) -> None:
        self.options = options
        self.login_accepted = False
        self.last_url: str | None = None
        """Where the latest answer came from, after its redirects."""
        self._home = self._answering = origin(home)
        self._pools: dict[str | None, urllib3.PoolManager] = {}
        self._guard = public_address.Guard(public_only=options.public_only, seconds=options.deadline)
        self._cookies, self._time_limit = Cookies(), TimeLimit()
        self._ever_answered = False
        self._next_request, self._turn = 0.0, threading.Lock()
        contact = f" ({options.contact})" if options.contact else ""
        self._open_headers = {"User-Agent": f"modoai/{__version__}{contact}"}
        self._home_headers = dict(options.headers)
        if options.user is not None:
            login = f"{options.user}:{options.password or ''}".encode(errors="surrogateescape")
            self._home_headers["Authorization"] = f"Basic {b64encode(login).decode()}"

    def close(self) -> None:
        for pool in self._pools.values():
            pool.clear()
        self._guard.close()

    def is_home(self, url: str) -> bool:
        """Whether `url` is on the source's own host. Moving up to HTTPS there still counts."""
        return _is_at(url, self._home)

    def note_repository_at(self, url: str) -> None:
        """Note where an OAI-PMH answer came from after its redirects. Files may be fetched from that origin too."""
        self._answering = origin(url)

    def with_retries(self, attempt: Callable[[], Result], on_retry: Callable[[], None] = lambda: None) -> Result:
        """Call `attempt` until it gets past passing faults, or the time for that is up."""
        options, started, pause, tries = self.options, time.monotonic(), _FIRST_PAUSE, 0
        while True:
            try:
                return attempt()
            except TransientError as fault:
                tries, elapsed = tries + 1, time.monotonic() - started
                if fault.retry_after is None:
                    wait, pause = pause, min(pause * 2, _LONGEST_PAUSE)
                    mistyped = isinstance(fault, _Unreachable) and not self._ever_answered
                    give_up = elapsed + wait > options.retry_for or (mistyped and tries >= _TRIES_TO_CONNECT)
                elif fault.retry_after > options.max_wait:
                    asked = f"it asks for a wait of {fault.retry_after:.0f} seconds"
                    raise HarvestError(f"{fault}; {asked}, which would pass max_wait ({options.max_wait:g})") from None
                else:
                    wait = max(fault.retry_after, _FIRST_PAUSE)
                    if wait < _LONGEST_JITTERED_WAIT:
                        # Harvesters that were turned away together must not all come back together.
                        wait += random.uniform(0, _JITTER)
                    was_patient = tries > _WAITS_PAST_RETRY_FOR and elapsed >= _SECONDS_PAST_RETRY_FOR
                    was_patient = was_patient and not isinstance(fault, _AskedToWait)
                    give_up = (
                        tries > 1 and elapsed >= options.retry_for and (was_patient or elapsed >= options.max_wait)
                    )
                if give_up:
                    raise HarvestError(f"{fault} (tried {tries} times)" if tries > 1 else str(fault)) from None
                log.info("%s; trying again in %.1f s", fault, wait)
                on_retry()
                time.sleep(wait)

    def get(self, url: str, *, encoding: str) -> AbstractContextManager[BaseHTTPResponse]:
        return self._open(url, None, encoding, stay_home=False, timeouts=PAGE_TIMEOUTS)

    def get_file(self, url: str) -> AbstractContextManager[BaseHTTPResponse]:
        """Fetch a file that a record refers to. Read it with `stream`."""
        return self._open(url, None, "identity", stay_home=True, timeouts=FILE_TIMEOUTS)

    def stream(self, response: BaseHTTPResponse) -> Iterator[bytes]:
        """A file's bytes as they were sent. Each one extends the time limit, so that a large file can finish."""
        if response.chunked:  # Only this way understands `Transfer-Encoding: gzip, chunked`.
            chunks = response.stream(CHUNK_BYTES, decode_content=False)
        else:
            chunks = iter(partial(response.read1, CHUNK_BYTES, decode_content=False), b"")
        for chunk in chunks:
            self._time_limit.extend(len(chunk) / SLOWEST_BYTES_PER_SECOND)
            yield chunk

    def ask(self, url: str) -> AbstractContextManager[BaseHTTPResponse]:
        """Send an OAI-PMH request. Raises LoginError if the answer was not made for our login."""
        return self._open(url, None, "zstd, gzip", stay_home=False, timeouts=PAGE_TIMEOUTS, checks_login=True)

    def post(self, url: str, xml: bytes) -> AbstractContextManager[BaseHTTPResponse]:
        return self._open(url, xml, "identity", stay_home=True, timeouts=PAGE_TIMEOUTS)

    @contextmanager
    def _open(
        self, url: str, xml: bytes | None, encoding: str, *, stay_home: bool, timeouts: int, checks_login: bool = False
    ) -> Iterator[BaseHTTPResponse]:
        """Follows redirects. A fault of the network, also while the body is read, is raised as ours."""
        try:
            with self._taking_turn(), self._within(timeouts):
                for _ in range(MAX_REDIRECTS + 1):
                    if stay_home and not (self.is_home(url) or _is_at(url, self._answering)):
                        raise HarvestError(f"{url} is not on the source's own host")
                    response = self._request(url, xml, encoding)
                    try:
                        if not (location := response.get_redirect_location()):
                            response.url = self.last_url = url
                            if checks_login:
                                self._check_login(url, response)
                            _raise_if_passing(response)
                            yield response
                            return
                    finally:
                        if not response.closed:
                            response.close()
                        response.release_conn()
                    url = _following(url, location)
                raise HarvestError(f"more than {MAX_REDIRECTS} redirects")
        except exceptions.HTTPError as error:
            if self._guard.is_overdue:
                raise HarvestError(f"no whole answer within {self.options.deadline} seconds") from None
            raise _explain(error, url, self.options) from None
        except (UsageError, public_address.NotPublic) as error:
            raise HarvestError(str(error)) from None

    @contextmanager
    def _taking_turn(self) -> Iterator[None]:
        """One request runs at a time, and `delay` seconds lie between two."""
        with self._turn:
            if (early := self._next_request - time.monotonic()) > 0:
                time.sleep(early)
            try:
                yield
            finally:
                self._next_request = time.monotonic() + self.options.delay

    @contextmanager
    def _within(self, timeouts: int) -> Iterator[None]:
        """A response that was cut off may look whole, or damaged. In both cases the true cause is raised."""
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
        if self.options.login and not self.is_home(url):
            raise LoginDropped(
                f"a redirect leads to {_base_url(url)}, and the login is not sent to another origin;"
                " if the repository has moved there, harvest that address instead"
            )
        verdict = response.headers.get(LOGIN, "").strip().lower()
        if verdict == LOGIN_ACCEPTED:
            self.login_accepted = True
        elif verdict == LOGIN_REFUSED:
            if not self.options.login and self._cookies.header(url):
                return  # The site took a cookie of its own for a login.
            if self.options.user:
                raise LoginError(f"the site refused the login of {self.options.user}; check the user and the password")
            raise LoginError("the site refused the login; check the credentials in the source's headers")

    def _request(self, url: str, xml: bytes | None, encoding: str) -> BaseHTTPResponse:
        headers = urllib3.HTTPHeaderDict({**self._open_headers, "Accept-Encoding": encoding})
        if self.is_home(url):
            headers.update(self._home_headers)
        if cookies := self._cookies.header(url, headers.get("Cookie", "")):
            headers["Cookie"] = cookies
        if xml:
            headers["Content-Type"] = "application/xml"
        response = self._pool(url).request(
            "POST" if xml else "GET",
            url,
            body=xml,
            headers=headers,
            preload_content=False,
            redirect=False,
            retries=False,
        )
        self._ever_answered = True
        self._cookies.keep(url, response)
        return response

    def _pool(self, url: str) -> urllib3.PoolManager:
        scheme, host, _ = origin(url)
        proxy = self.options.proxy or _proxy_from_environment(scheme, host)
        if proxy and self.options.public_only:
            with suppress(OSError):  # Behind a proxy, we may be unable to look names up at all.
                public_address.resolve(host)
        if proxy not in self._pools:
            timeout, ca_certs = self.options.timeout, self.options.ca_file
            if proxy:
                address = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
                login = urllib3.make_headers(proxy_basic_auth=address.auth and unquote(address.auth))
                bare = address._replace(auth=None).url
                self._pools[proxy] = urllib3.ProxyManager(bare, proxy_headers=login, timeout=timeout, ca_certs=ca_certs)
            else:
                self._pools[proxy] = urllib3.PoolManager(timeout=timeout, ca_certs=ca_certs)
            classes = self._pools[proxy].pool_classes_by_scheme
            if self.options.deadline or (self.options.public_only and not proxy):
                classes = self._guard.pool_classes(through_proxy=bool(proxy))
            watched = {scheme: self._time_limit.pool_class(pool) for scheme, pool in classes.items()}
            self._pools[proxy].pool_classes_by_scheme = watched
        return self._pools[proxy]


def _is_at(url: str, place: tuple[str, str, int]) -> bool:
    scheme, host, port = place
    return origin(url) == place or ((scheme, port) == ("http", 80) and origin(url) == ("https", host, 443))


def _base_url(request: str) -> str:
    """The address of a request without the protocol's own arguments."""
    url = urlsplit(request)
    others = [pair for pair in parse_qsl(url.query, keep_blank_values=True) if pair[0] not in arguments.NAMES]
    return url._replace(query=urlencode(others), fragment="").geturl()


def _proxy_from_environment(scheme: str, host: str) -> str | None:
    if not (os.environ.get(f"{scheme}_proxy") or os.environ.get(f"{scheme.upper()}_PROXY")):
        return None
    from urllib.request import getproxies, proxy_bypass  # Slow to load, and a poll is over in no time.

    return None if proxy_bypass(host) else getproxies().get(scheme)


def _following(url: str, location: str) -> str:
    try:
        return urljoin(url, location)
    except ValueError:
        raise HarvestError(f"a redirect leads to {location:.100}, which is no URL") from None


def refusal(response: BaseHTTPResponse) -> HarvestError:
    hint = {401: "; give the right user and password", 404: "; check the URL"}.get(response.status, "")
    return HarvestError(f"the server answered {response.status} {response.reason}{hint}")


def _raise_if_passing(response: BaseHTTPResponse) -> None:
    if response.status in (408, 429) or response.status >= 500:
        explanation = _explanation(response) if response.status == 503 else ""
        message = f'{refusal(response)}: "{explanation}"' if explanation else str(refusal(response))
        raise (_AskedToWait if BUSY in response.headers else TransientError)(message, _retry_after(response))


def _explanation(response: BaseHTTPResponse) -> str:
    """The text of an error response, if it is short. There is one read only, so that a slow body holds nothing up."""
    try:
        body = response.read1(_EXPLANATION_BYTES, decode_content=True)
    except exceptions.HTTPError:
        return ""
    text = body.decode(errors="replace")
    if text.lstrip().startswith("<"):
        root = etree.fromstring(text.encode(), etree.HTMLParser(encoding="utf-8"))
        if root is None:
            return ""
        etree.strip_elements(root, "head", "script", "style", with_tail=False)
        text = " ".join(root.itertext())
    text = " ".join(text.split())
    is_short = len(body) < _EXPLANATION_BYTES and len(text) <= _EXPLANATION_LENGTH
    return text if is_short and text.isprintable() else ""


def _retry_after(response: BaseHTTPResponse) -> float | None:
    value = response.headers.get("Retry-After", "").strip()
    if value.isascii() and value.isdigit():
        return float(value)
    if (then := http_time(value)) is None:
        return None
    # By the server's own clock, which need not agree with ours.
    return max(0, then - (sent_at(response) or time.time()))


def sent_at(response: BaseHTTPResponse) -> int | None:
    return next((http_time(date) for date in reversed(response.headers.getlist("Date"))), None)


@lru_cache(maxsize=64)
def http_time(value: str) -> int | None:
    try:
        parsed = parsedate_tz(value)
        return mktime_tz(parsed) if parsed else None
    except (ValueError, OverflowError):
        return None


def _explain(error: exceptions.HTTPError, url: str, options: Options) -> HarvestError:
    cause = error.args[0] if error.args else None
    match error:
        case exceptions.SSLError() if isinstance(cause, ssl.SSLCertVerificationError):
            return HarvestError(f"the certificate is not trusted ({cause.verify_message}); name its CA in ca_file")
        case exceptions.LocationValueError():
            return HarvestError(f"{url} cannot be requested: {error}")
        case exceptions.NewConnectionError():
            reason = getattr(error.__cause__, "strerror", None) or error
            return _Unreachable(f"cannot connect to {urlsplit(url).netloc} ({reason})")
        case exceptions.ProxyError():
            return _Unreachable(f"the proxy failed ({error.original_error})")
        case exceptions.SSLError():
            return _Unreachable(f"TLS failed ({cause})")
        case exceptions.TimeoutError():
            return TransientError(f"no answer within {options.timeout:g} seconds")
        case exceptions.DecodeError():
            return TransientError("the response's compression is damaged")
    return TransientError(f"the connection broke ({error.args[-1] if error.args else error!r})")
