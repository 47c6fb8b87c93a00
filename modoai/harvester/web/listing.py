"""Reads all the lists of a website, and yields the URLs in them."""

import time
from collections import Counter
from collections.abc import Iterator
from urllib.parse import urljoin

from modoai.harvester.errors import HarvestError
from modoai.harvester.http import robots
from modoai.harvester.records import ListedUrl
from modoai.harvester.web import dates, sitemap
from modoai.harvester.web.site import Site
from modoai.harvester.web.sitemap import Item, Sitemap
from modoai.logs import log

MAX_DEPTH = 6
"""How deep lists may be nested. ResourceSync has five levels at most."""
MAX_DOCUMENTS = 50_000
MAX_URLS = 10_000_000
USUAL_NAME = "sitemap.xml"
_MAX_FUTURE_SECONDS = 2 * 86_400
_DIRECTORIES = {"description": ("capabilitylist",), "capabilitylist": ("resourcelist", "changelist")}
"""The ResourceSync documents that only name others, with the kinds of those that we read, in that order."""


class _TooMany(HarvestError):
    pass


class SiteLists:
    """Call `urls` once.

    Args:
        start: The URL of the first list, or of `robots.txt`. Unless it is the site's own address, only the URLs below
            that address count.
    """

    def __init__(self, site: Site, start: str) -> None:
        self.failures: list[str] = []
        """Why the URLs may be incomplete."""
        self.documents: dict[str, str] = {}
        """The kind of each list that has been read, by its URL."""
        self._site = site
        self._start = start
        self._folder = "" if start == site.url else site.origins.resolve(site.url.rstrip("/") + "/", site.url) or ""
        self._tried: set[str] = set()
        self._counts = Counter[str]()
        self._foreign_link = ""
        self._resource_list_made = 0

    def covers(self, url: str) -> bool:
        """Whether a URL of the site's origin belongs to the source."""
        path = "/" + url.split("/", 3)[3].partition("?")[0] + "/"
        return not self._folder or path.startswith("/" + self._folder.split("/", 3)[3])

    def urls(self) -> Iterator[list[ListedUrl]]:
        """Yields the URLs of each list. If a URL comes twice, the later one counts."""
        try:
            for url in self._first_lists():
                yield from self._read(url, 1)
        except _TooMany as error:
            self.failures.append(str(error))
        if foreign := self._counts["foreign"]:
            message = f"{foreign:,} of its listed URLs are not on its own origin, such as {self._foreign_link:.200}"
            if foreign == self._counts["all"]:
                self.failures.append(f"{message}. It lists no other; harvest the site at the address that it lists")
            else:
                log.warning("%s: %s. They are left out", self._site.url, message)

    def _first_lists(self) -> list[str]:
        if self._start.endswith(robots.PATH):
            return named_sitemaps(self._site) or [urljoin(self._start, USUAL_NAME)]
        return [self._start]

    def _read(self, url: str, depth: int) -> Iterator[list[ListedUrl]]:
        if url in self._tried:
            return
        self._tried.add(url)
        if len(self._tried) > MAX_DOCUMENTS:
            raise _TooMany(f"it has more than {MAX_DOCUMENTS:,} sitemaps, which is the limit")
        try:
            if depth > MAX_DEPTH:
                raise HarvestError(f"lists may be nested only {MAX_DEPTH} deep")
            document, address = self._site.read_list(url)
        except HarvestError as error:
            self.failures.append(f"the list {url} cannot be read: {error}")
            return
        self.documents[url] = f"ResourceSync {document.capability}" if document.capability else document.kind
        if document.problem:
            self.failures.append(f"the list {url} is incomplete: {document.problem}")
        if document.kind == sitemap.INDEX or document.capability in _DIRECTORIES:
            for child in self._children(document, address):
                yield from self._read(child, depth + 1)
        elif "dump" in document.capability:
            self.failures.append(f"{url} lists packed files, which are not read: give a resource list or a change list")
        else:
            yield self._listed(document, address)

    def _children(self, document: Sitemap, address: str) -> Iterator[str]:
        items = document.items
        if document.kind != sitemap.INDEX:
            wanted = _DIRECTORIES[document.capability]
            items = [item for kind in wanted for item in items if item.capability in (kind, "")]
            if not items:
                self.failures.append(f"{address} names no {' and no '.join(wanted)}")
        for item in items:
            if url := self._site.origins.resolve(item.link, address):
                yield url
            else:
                self.failures.append(f"the list {item.link:.200} is not read, since it is not on the source's origin")

    def _listed(self, document: Sitemap, address: str) -> list[ListedUrl]:
        self._counts["all"] += len(document.items)
        if self._counts["all"] > MAX_URLS:
            raise _TooMany(f"it lists more than {MAX_URLS:,} URLs, which is the limit")
        if document.capability == "resourcelist":
            self._resource_list_made = made.start if (made := dates.read(document.at)) else 0
        origins, now = self._site.origins, time.time()
        base = origins.resolve(document.base, address) or address
        found = []
        for item in document.items:
            url = origins.resolve(item.link, base)
            if url is None:
                self._counts["foreign"] += 1
                self._foreign_link = item.link
            elif self.covers(url) and not self._is_outdated(item):
                found.append(_to_listed_url(url, item, now))
        return found

    def _is_outdated(self, item: Item) -> bool:
        """Whether the item is a change that the resource list already has."""
        period = dates.read(item.date) if item.change else None
        return period is not None and period.end <= self._resource_list_made


def named_sitemaps(site: Site) -> list[str]:
    """Returns the sitemaps that `robots.txt` names on the site's own origin. One file often serves several hosts."""
    found = site.robots(site.url)
    urls = {link: site.origins.resolve(link, site.url) for link in found.sitemaps}
    for link in (link for link, url in urls.items() if url is None):
        log.warning("%s: the sitemap %.200s is not read, since it is on another origin", site.url, link)
    return list(filter(None, urls.values()))


def _to_listed_url(url: str, item: Item, now: float) -> ListedUrl:
    if item.change == "deleted":
        return ListedUrl(url, None)
    period = dates.read(item.date)
    if item.hashes:
        return ListedUrl(url, item.hashes, hashes=item.hashes, modified=period.start if period else 0)
    if period is None or period.start > now + _MAX_FUTURE_SECONDS:
        return ListedUrl(url, "")
    return ListedUrl(url, item.date, period.end, period.start)
