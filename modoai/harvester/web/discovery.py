"""Finds the best list that a website offers of its pages."""

from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urljoin, urlsplit

from modoai.harvester.errors import HarvestError, TransientError
from modoai.harvester.http import robots
from modoai.harvester.web import sitemap
from modoai.harvester.web.listing import USUAL_NAME
from modoai.harvester.web.site import Site
from modoai.harvester.web.sitemap import NotAList

_RESOURCESYNC = ".well-known/resourcesync"


def find(site: Site) -> tuple[str, str]:
    """Returns the source's address, and the URL at which its listing starts. Raises NotAList if there is none."""
    address = site.url
    try:
        with site.follow(address) as response:
            content = response.read(sitemap.MAX_BYTES + 1, decode_content=True) if response.status == 200 else None
        address = response.url or address
    except (NotAList, TransientError):
        content = None
    if content is not None:
        with suppress(NotAList):
            sitemap.read(content)
            return site.url, site.url
    folder = _folder_of(address)
    for url in _candidates(site, folder, exists=content is not None):
        if url.endswith(robots.PATH) or is_list(site, url):
            is_as_given = folder.rstrip("/") == site.url.rstrip("/")
            return site.url if is_as_given else folder, url
    raise NotAList("it has no ResourceSync description or sitemap either")


def _folder_of(address: str) -> str:
    """Returns the address of the site that a page is the start of. `/docs` and `/docs/index.html` give `/docs/`."""
    name = urlsplit(address).path.rpartition("/")[2]
    return urljoin(address, "./" if "." in name or not name else f"./{name}/")


def _candidates(site: Site, folder: str, *, exists: bool) -> Iterator[str]:
    """Yields the places to look at, the best first. The lists of the whole host count only for a page that exists."""
    top = urljoin(folder, "/")
    folders = dict.fromkeys([folder, top] if exists else [folder])
    yield from (each + _RESOURCESYNC for each in folders)
    named = [url for link in site.robots(folder).sitemaps if (url := site.origins.resolve(link, folder))]
    for each in folders:
        if any(url.startswith(each) for url in named) or (named and each == top):
            yield urljoin(top, robots.PATH)
        if each != top:
            yield each + USUAL_NAME
        elif is_list(site, top + USUAL_NAME):
            yield urljoin(top, robots.PATH)  # It may come to name other sitemaps.


def is_list(site: Site, url: str) -> bool:
    """A guess is not retried, since some servers fail on every address that they do not know."""
    is_description = url.endswith(_RESOURCESYNC)
    try:
        document, _ = site.read_list(url, retries=not is_description)
    except NotAList:
        return False
    except HarvestError as error:
        if is_description:
            return False
        raise HarvestError(f"the list {url} cannot be read: {error}") from None
    return bool(document.capability) or not is_description
