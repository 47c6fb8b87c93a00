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
    """If the exchange's URL is no repository, it is moved to the one that the site announces or is likely to have."""
    address = session.url
    try:
        return session.identify()
    except (NotARepository, LoginDropped) as fault:  # A home page may redirect where the endpoint does not.
        for candidate in _candidates(address, session.connection):
            session.url = candidate
            try:
                return session.identify()
            except LoginError:
                session.url = address
                if not isinstance(fault, LoginDropped):
                    raise
            except ModoaiError:
                continue
        session.url = address
        raise fault from None


def _candidates(address: str, connection: Connection) -> Iterator[str]:
    """Only on the site's own host, since its login goes with the request."""
    inside = address.partition("?")[0].rstrip("/") + "/"
    robots = _robots(urljoin(address, "/robots.txt"), connection)
    # The site may know itself by another scheme or name than the one that it was asked by.
    paths = (_HOST.sub("", url) for pattern in (_ANNOUNCED, _ALLOWED) for url in pattern.findall(robots))
    named = (urljoin(address, "/" + path.lstrip("/")) for path in paths)
    # Of several sites on one host, the address may name just one, and a mistyped path names none.
    within = [url for url in named if url.startswith(inside)]
    yield from list(dict.fromkeys([*within, f"{inside}modoai", f"{inside}oai"]))[:MAX_GUESSES]


def _robots(url: str, connection: Connection) -> str:
    with suppress(HarvestError), connection.get(url, encoding="identity") as response:
        if response.status == 200:
            return response.read(_ROBOTS_BYTES).decode(errors="replace")
    return ""
