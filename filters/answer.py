"""What the wrapped app's answer says about a file."""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import BinaryIO, NamedTuple
from urllib.parse import urljoin, urlsplit

from modoai.filters import deadline
from modoai.filters.app_client import Headers

_PROGRESS_BYTES = 1_000_000
_REDIRECTS = (301, 302, 303, 307, 308)
_REFUSALS = (402, 403, 410, 451)
_TIMEOUTS = (408, 425)


class Verdict(Enum):
    """The first three are yes, no and "cannot tell now". The others are turned into one of those before use."""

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


class Reply(NamedTuple):
    verdict: Verdict
    reason: str = ""
    headers: Headers = ()
    verified_validators: str = ""
    """The validators of an answer whose bytes are known to be the file's."""
    body: bytes | None = None
    """Kept for a dynamic page only."""
    status: int = 200


def header(headers: Headers, name: str) -> str:
    """The value of a header, or "" if it is absent. `name` is in lower case."""
    return next((value for key, value in headers if key.lower() == name), "")


def from_status(status: int, headers: Headers, url: str, login_urls: Sequence[str]) -> Reply:
    """Reads an answer other than 200. `url` was asked for, and `login_urls` are the site's login pages."""
    reason = f"the app answers {status}"
    if status in _REDIRECTS:
        target = urljoin(url, header(headers, "location"))
        reason += f", a redirect to {target.partition('?')[0]}"
        is_login = any(_is_same_page(target, login_url) for login_url in login_urls)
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
    """Ignores the scheme, the query and a final slash. A login URL with no host matches any host."""
    found, wanted = urlsplit(target), urlsplit(login_url)
    return wanted.hostname in (None, found.hostname) and found.path.rstrip("/") == wanted.path.rstrip("/")


def validators(headers: Headers) -> str:
    """While these and the file stay the same, a comparison of bytes holds. Empty if there are none."""
    named = {name.lower(): value for name, value in headers}
    tag, modified = named.get("etag", ""), named.get("last-modified", "")
    return (tag or modified) and f"{tag}|{modified}|{named.get('content-length')}|{named.get('content-type')}"


def same_bytes(body: Iterable[bytes], file: BinaryIO) -> bool:
    unreported = 0
    for chunk in body:
        if file.read(len(chunk)) != chunk:
            return False
        unreported += len(chunk)
        if unreported > _PROGRESS_BYTES:
            unreported = 0
            deadline.extend()
    return not file.read(1)
