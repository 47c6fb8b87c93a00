"""Finds a site's endpoint from the site's address."""

import re
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urljoin

from modoai.exceptions import ModoaiError
from modoai.harvester.errors import HarvestError, LoginDropped, LoginError
from modoai.harvester.http.connection import Connection
from modoai.harvester.oai.session import Identity, NotARepository, Session

MAX_GUESSES = 8
_ROBOTS_BYTES = 500_000
_ANNOUNCED = re.compile(r"^\s*OAI-PMH\s*:\s*(\S+)", re.IGNORECASE | re.MULTILINE)
_HOST = re.compile(r"^https?://[^/]*")
_ALLOWED = re.compile(r"^\s*Allow\s*:\s*(/\S*oai[^\s*$?]*)", re.IGNORECASE | re.MULTILINE)


def identify(session: Session) -> Identity:
    """Sends Identify.

    If the session's URL is not a repository, tries the endpoints that the site announces or is likely to have, and sets
    the session's URL to the first that answers.
    """
    address = session.url
    try:
        return session.identify()
    except (NotARepository, LoginDropped) as first_error:  # A home page may redirect even though the endpoint does not.
        for candidate in _candidates(address, session.connection):
            session.url = candidate
            try:
                return session.identify()
            except LoginError:
                session.url = address
                if not isinstance(first_error, LoginDropped):
                    raise
            except ModoaiError:
                continue
        session.url = address
        raise first_error from None


def _candidates(address: str, connection: Connection) -> Iterator[str]:
    """Yields URLs that may be the endpoint. All are on the site's own host, because the login is sent to them."""
    inside = address.partition("?")[0].rstrip("/") + "/"
    robots = _robots(urljoin(address, "/robots.txt"), connection)
    # The site may announce another scheme or host name than the one we used, so only the paths are taken.
    paths = (_HOST.sub("", url) for pattern in (_ANNOUNCED, _ALLOWED) for url in pattern.findall(robots))
    named = (urljoin(address, "/" + path.lstrip("/")) for path in paths)
    # One host may have several sites. Only endpoints below the given address belong to this one.
    within = [url for url in named if url.startswith(inside)]
    yield from list(dict.fromkeys([*within, f"{inside}modoai", f"{inside}oai"]))[:MAX_GUESSES]


def _robots(url: str, connection: Connection) -> str:
    with suppress(HarvestError), connection.get(url, encoding="identity") as response:
        if response.status == 200:
            return response.read(_ROBOTS_BYTES).decode(errors="replace")
    return ""
