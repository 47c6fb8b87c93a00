"""Reads a site's sitemaps as a member of the public would get them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from urllib.parse import urljoin, urlsplit

from urllib3 import BaseHTTPResponse

from modoai.harvester.errors import HarvestError
from modoai.harvester.http import robots
from modoai.harvester.http.connection import Connection
from modoai.harvester.web.discovery import is_list
from modoai.harvester.web.listing import USUAL_NAME
from modoai.harvester.web.site import Site
from modoai.harvester.web.sitemap import NotAList, Sitemap
from modoai.protocol.headers import VIEW, VIEW_PUBLIC

_OF_MODOAI = f"modoai/{USUAL_NAME}"
_NAME_OF_A_LIST = re.compile(r"\.(?:xml|gz|txt|rss|atom)$", re.IGNORECASE)


class PublicSite(Site):
    """Its `url` is the address of a site, or of a sitemap."""

    @property
    def is_a_sitemap(self) -> bool:
        parts = urlsplit(self.url)
        return bool(parts.query or _NAME_OF_A_LIST.search(parts.path))

    @property
    def folder(self) -> str:
        """The address below which the site's URLs are."""
        return urljoin(self.url, "/") if self.is_a_sitemap else self.url.rstrip("/") + "/"

    def find_sitemap(self) -> str:
        """Returns the URL of the first sitemap, or of the `robots.txt` that names the sitemaps."""
        if self.is_a_sitemap:
            return self.url
        named = (self.origins.resolve(link, self.url) for link in self.robots(self.url).sitemaps)
        if any(url and urlsplit(url).path.startswith(urlsplit(self.folder).path) for url in named):
            return urljoin(self.url, robots.PATH)
        for name in (USUAL_NAME, _OF_MODOAI):
            if is_list(self, self.folder + name):
                return self.folder + name
        raise HarvestError(
            f"no sitemap of {self.url} is named in robots.txt, or is at {USUAL_NAME} or {_OF_MODOAI}:"
            " give the sitemap's own URL"
        )

    @contextmanager
    def get(self, connection: Connection, url: str, headers: Mapping[str, str]) -> Iterator[BaseHTTPResponse]:
        with super().get(connection, url, {**headers, VIEW: VIEW_PUBLIC}) as response:
            is_of_modoai = response.status == 200 and urlsplit(url).path.endswith(f"/{_OF_MODOAI}")
            if is_of_modoai and response.headers.get(VIEW) != VIEW_PUBLIC:
                raise HarvestError(
                    "the site does not confirm that it lists only public pages; upgrade its modoai, and let its proxy"
                    f" pass the header {VIEW}"
                )
            yield response

    def read_list(self, url: str, *, retries: bool = True) -> tuple[Sitemap, str]:
        document, address = super().read_list(url, retries=retries)
        if document.capability:
            raise NotAList("it is a ResourceSync document, which may have pages that are not for search engines")
        return document, address
