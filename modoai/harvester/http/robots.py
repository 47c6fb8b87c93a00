"""Fetches `robots.txt` (RFC 9309), and says what it allows us."""

import re
from functools import cached_property, partial
from typing import TYPE_CHECKING
from urllib.parse import urljoin

from modoai.harvester.errors import HarvestError
from modoai.harvester.http.connection import Connection

if TYPE_CHECKING:
    from protego import Protego

PATH = "/robots.txt"
MAX_BYTES = 512_000
ANY_AGENT = "*"
_AGENT = "modoai"
_SITEMAP = re.compile(r"^\s*site-?map\s*:[ \t]*([^#\r\n]+)", re.IGNORECASE | re.MULTILINE)
_HAS_RULES = re.compile(r"^\s*(?!(?:user-agent|sitemap|allow)\s*:)[a-z][^:\n]*:[ \t]*[^\s#]", re.I | re.MULTILINE)


class Robots:
    """The `robots.txt` of one origin. Its `text` is empty if there is none."""

    def __init__(self, url: str, text: str) -> None:
        self.url = url
        self.text = text.replace("\r\n", "\n").replace("\r", "\n")

    @property
    def sitemaps(self) -> list[str]:
        """The links to sitemaps, as they are written."""
        return [link.strip() for link in _SITEMAP.findall(self.text)]

    @property
    def crawl_delay(self) -> float:
        return (self._rules and self._rules.crawl_delay(_AGENT)) or 0

    def allows(self, url: str, agent: str = _AGENT) -> bool:
        return self._rules is None or bool(self._rules.can_fetch(url, agent))

    @cached_property
    def _rules(self) -> "Protego | None":
        if not _HAS_RULES.search(self.text):
            return None
        from protego import Protego  # Imported here because it is slow to load.

        return Protego.parse(self.text)


class RobotsCache:
    """Fetches each origin's file once, and makes the connection keep to its `Crawl-delay`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._by_url: dict[str, Robots] = {}

    def of(self, url: str, *, retries: bool = True) -> Robots:
        """Returns the rules for a URL. Raises HarvestError if the server fails, since nothing is allowed then."""
        connection, url = self._connection, urljoin(url, PATH)
        if url not in self._by_url:
            fetch = partial(self._fetch, url)
            try:
                robots = Robots(url, connection.with_retries(fetch) if retries else fetch())
            except HarvestError as error:
                raise HarvestError(f"{url} cannot be read, so it is not known what may be fetched: {error}") from None
            if robots.crawl_delay > (max_wait := connection.options.max_wait):
                raise HarvestError(
                    f"{url} asks for {robots.crawl_delay:g} seconds between requests, which passes max_wait"
                    f" ({max_wait:g})"
                )
            connection.delay = max(connection.delay, robots.crawl_delay)
            self._by_url[url] = robots
        return self._by_url[url]

    def _fetch(self, url: str) -> str:
        with self._connection.get(url, encoding="identity") as response:
            return response.read(MAX_BYTES).decode("utf-8-sig", "replace") if response.status == 200 else ""
