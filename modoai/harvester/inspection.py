"""Finds out what a source offers, with a few requests."""

from collections.abc import Callable
from contextlib import closing
from itertools import islice
from typing import Any

from modoai.harvester import discovery
from modoai.harvester.discovery import Website
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.options import Options
from modoai.harvester.http.robots import RobotsCache
from modoai.harvester.oai.client import Client
from modoai.harvester.oai.session import Identity, Session
from modoai.harvester.web.listing import SiteLists
from modoai.harvester.web.site import Site
from modoai.protocol.errors import ProtocolError

MAX_SETS = 200
OAI_PMH = "OAI-PMH"


def inspect(url: str, options: Options) -> dict[str, Any]:
    """Returns a description of the source.

    A request that fails is listed under "errors", and the others are still sent.
    """
    with closing(Session(url, options)) as session:
        robots = RobotsCache(session.connection)
        found = discovery.find(session, robots)
        if isinstance(found, Website):
            return _describe_website(found, Site(found.url, session.connection, robots))
        return _describe_repository(session, found, options)


def _describe_website(website: Website, site: Site) -> dict[str, Any]:
    listing = SiteLists(site, website.listing)
    versions = {each.url: each.version for urls in listing.urls() for each in urls}
    listed = [url for url, version in versions.items() if version is not None]
    first_kind = next(iter(listing.documents.values()), "")
    robots = site.robots(website.url)
    return {
        "source": website.url,
        "name": website.name,
        "protocol": "ResourceSync" if first_kind.startswith("ResourceSync") else "Sitemaps",
        "lists": [{"url": url, "kind": kind} for url, kind in listing.documents.items()],
        "records": len(listed),
        "dated": sum(map(bool, versions.values())),
        "disallowed": sum(not site.robots(url).allows(url) for url in listed),
        "crawl_delay": robots.crawl_delay,
        "errors": listing.failures,
    }


def _describe_repository(session: Session, identity: Identity, options: Options) -> dict[str, Any]:
    errors = []

    def attempt(what: str, request: Callable[[], object]) -> object:
        try:
            return request()
        except (HarvestError, ProtocolError) as error:
            errors.append(f"{what}: {error}")
            return None

    size = attempt("ListIdentifiers", lambda: _size(session))
    with Client(session.url, **vars(options)) as client:
        formats = attempt("ListMetadataFormats", lambda: [each._asdict() for each in client.list_metadata_formats()])
        sets = attempt("ListSets", lambda: [each._asdict() for each in islice(client.list_sets(), MAX_SETS)])
    found = {"protocol": OAI_PMH, "records": size, "formats": formats or [], "sets": sets or []}
    repairs = dict(session.repairs + client.repairs)
    return {"source": session.url, **identity._asdict(), **found, "repairs": repairs, "errors": errors}


def _size(session: Session) -> int | None:
    page = next(session.pages("ListIdentifiers", {"metadataPrefix": "oai_dc"}))
    return page.complete_size if page.token else len(page.records)
