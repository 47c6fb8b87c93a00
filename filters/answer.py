"""Interprets the wrapped app's response to a request for a file."""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import BinaryIO, NamedTuple
from urllib.parse import urljoin, urlsplit

from modoai.filters import deadline
from modoai.filters.app_client import Headers

REDIRECTS = (301, 302, 303, 307, 308)
_PROGRESS_BYTES = 1_000_000
_REFUSALS = (402, 403, 410, 451)
_TIMEOUTS = (408, 425)


class Verdict(Enum):
    """What the app's response means for access to a file.

    The first three values mean yes, no and "cannot tell now". The others are turned into one of those before use.
    """

    GRANTED = auto()
    REFUSED = auto()
    FAILED = auto()
    """The app broke. That says nothing about who may see the file."""
    CHALLENGED = auto()
    """The app asks for a login. That is a no, unless the caller sent a login which the app does not accept."""
    UNCLEAR = auto()
    """A redirect, a 404 or other content. That is a no for one file, and an outage if the whole site answers so."""
    THROTTLED = auto()
    """The caller has reached a rate limit."""


CLEAR = (Verdict.GRANTED, Verdict.REFUSED, Verdict.CHALLENGED)
"""The verdicts which show that the app is working."""


class Reply(NamedTuple):
    verdict: Verdict
    reason: str = ""
    headers: Headers = ()
    verified_validators: str = ""
    """The response's `validators`, if its body is known to equal the file. Otherwise empty."""
    body: bytes | None = None
    """The response's body. It is kept only for a dynamic page."""
    status: int = 200
    address: str = ""
    """The URL path of the page's public address, if the app gives it to this caller there. Empty for its own path."""
    address_checked: float = 0
    """The time of the search that found `address`, or 0 if no search was made for this reply."""
    version: str = ""
    """For a dynamic page with no `lastmod`, what tells whether it has changed. See `same_version`."""


def header(headers: Headers, name: str) -> str:
    """The value of a header, or "" if it is absent. `name` is in lower case."""
    return next((value for key, value in headers if key.lower() == name), "")


def from_status(status: int, headers: Headers, url: str, login_urls: Sequence[str]) -> Reply:
    """Interprets a response other than 200 to a request for `url`. `login_urls` are the site's login pages."""
    reason = f"the app answers {status}"
    if status in REDIRECTS:
        target = urljoin(url, header(headers, "location"))
        reason += f" to {target.partition('?')[0]}"
        # The login page may itself be redirected, to HTTPS for example. That is no request to log in.
        is_login = any(_is_same_page(target, each) and not _is_same_page(url, each) for each in login_urls)
        verdict = Verdict.CHALLENGED if is_login else Verdict.UNCLEAR
    elif status == 401:
        verdict = Verdict.CHALLENGED
    elif status in _REFUSALS:
        verdict = Verdict.REFUSED
    elif status == 429:
        verdict = Verdict.THROTTLED
    elif status >= 500 or status in _TIMEOUTS:
        verdict = Verdict.FAILED
    else:
        verdict = Verdict.UNCLEAR
    return Reply(verdict, reason, headers, status=status)


def _is_same_page(target: str, login_url: str) -> bool:
    """Compares two URLs without their schemes, queries and final slashes. A login URL with no host matches any host."""
    found, wanted = urlsplit(target), urlsplit(login_url)
    return wanted.hostname in (None, found.hostname) and found.path.rstrip("/") == wanted.path.rstrip("/")


def validators(headers: Headers) -> str:
    """Returns the ETag, date, length and type as one string, or "" if there is neither an ETag nor a date.

    While this string and the file stay the same, the body need not be compared with the file again.
    """
    named = {name.lower(): value for name, value in headers}
    tag = named.get("etag", "")
    modified = named.get("last-modified", "")
    if not tag and not modified:
        return ""
    return f"{tag}|{modified}|{named.get('content-length')}|{named.get('content-type')}"


def same_version(one: str, other: str) -> bool:
    """Whether a dynamic page is unchanged. A version is a digest of the content, and perhaps one of a validator."""
    return one == other or not set(one.split()).isdisjoint(other.split())


def same_bytes(body: Iterable[bytes], file: BinaryIO) -> bool:
    """Whether the body equals the rest of the file. The time limit is extended while the comparison progresses."""
    unreported = 0
    for chunk in body:
        if file.read(len(chunk)) != chunk:
            return False
        unreported += len(chunk)
        if unreported > _PROGRESS_BYTES:
            unreported = 0
            deadline.extend()
    return not file.read(1)
