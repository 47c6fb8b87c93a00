"""Finds a site's endpoint from the site's address."""

import re
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urljoin

from modoai.exceptions import ModoaiError
from modoai.harvester.errors import HarvestError, LoginDropped, LoginError
from modoai.harvester.http.robots import RobotsCache
from modoai.harvester.oai.session import Identity, NotARepository, Session

MAX_GUESSES = 8
_FILE_NAME = re.compile(r"\.(?:xml|gz|txt|rss|atom|rdf)$", re.IGNORECASE)
_ANNOUNCED = re.compile(r"^\s*OAI-PMH\s*:\s*(\S+)", re.IGNORECASE | re.MULTILINE)
_HOST = re.compile(r"^https?://[^/]*")
_ALLOWED = re.compile(r"^\s*Allow\s*:\s*(/\S*oai[^\s*$?]*)", re.IGNORECASE | re.MULTILINE)


def identify(session: Session, robots: RobotsCache) -> Identity:
    """Sends Identify.

    If the session's URL is not a repository, tries the endpoints that the site announces or is likely to have, and sets
    the session's URL to the first that answers.
    """
    address = session.url
    try:
        return session.identify()
    except (NotARepository, LoginDropped) as first_error:  # A home page may redirect even though the endpoint does not.
        for candidate in _candidates(address, robots):
            session.url = candidate
            try:
                identity = session.identify()
                session.connection.delay = session.connection.options.delay  # `Crawl-delay` is not for OAI-PMH.
                return identity
            except LoginError:
                session.url = address
                if not isinstance(first_error, LoginDropped):
                    raise
            except ModoaiError:
                continue
        session.url = address
        raise first_error from None


def _candidates(address: str, robots: RobotsCache) -> Iterator[str]:
    """Yields URLs that may be the endpoint. All are on the site's own host, because the login is sent to them."""
    inside = address.partition("?")[0].rstrip("/") + "/"
    if _FILE_NAME.search(inside[:-1]):
        return
    announcements = ""
    with suppress(HarvestError):
        announcements = robots.of(address, retries=False).text
    # The site may announce another scheme or host name than the one we used, so only the paths are taken.
    paths = (_HOST.sub("", url) for pattern in (_ANNOUNCED, _ALLOWED) for url in pattern.findall(announcements))
    named = (urljoin(address, "/" + path.lstrip("/")) for path in paths)
    # One host may have several sites. Only endpoints below the given address belong to this one.
    within = [url for url in named if url.startswith(inside)]
    yield from list(dict.fromkeys([*within, f"{inside}modoai", f"{inside}oai"]))[:MAX_GUESSES]
