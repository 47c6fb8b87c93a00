"""Finds the best way to harvest an address: OAI-PMH, or else ResourceSync, or else sitemaps."""

from typing import NamedTuple
from urllib.parse import urlsplit

from modoai.harvester.http.robots import RobotsCache
from modoai.harvester.oai import discovery
from modoai.harvester.oai.session import Identity, NotARepository, Session


class Website(NamedTuple):
    """A source that has no OAI-PMH."""

    url: str
    listing: str
    """The URL of its first list of pages, or of the `robots.txt` that names the lists."""

    @property
    def name(self) -> str:
        parts = urlsplit(self.url)
        return parts.netloc + parts.path.rstrip("/")


def find(session: Session, robots: RobotsCache) -> Identity | Website:
    """If it finds a repository, the session's URL is set to that."""
    try:
        return discovery.identify(session, robots)
    except NotARepository as error:
        from modoai.harvester.web.discovery import find as find_listing  # Loaded only here, for a quick start.
        from modoai.harvester.web.site import Site
        from modoai.harvester.web.sitemap import NotAList

        try:
            return Website(*find_listing(Site(session.url, session.connection, robots)))
        except NotAList as absence:
            raise NotARepository(
                f"{str(error).removesuffix('; check the URL')}, and {absence}; check the URL"
            ) from None
