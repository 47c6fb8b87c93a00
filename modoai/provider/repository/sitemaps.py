"""The site as a Sitemap, and as the lists of ResourceSync 1.1, which are Sitemaps with further attributes."""

import re
import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from urllib.parse import urlencode

from modoai.exceptions import ModoaiError, Unavailable
from modoai.protocol import datestamps
from modoai.protocol.repository import Position, Selection
from modoai.protocol.xmltext import escape
from modoai.provider import routes
from modoai.provider.access.rules import Access
from modoai.provider.access.visibility import CheckedEntry, Visibility
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Tombstone
from modoai.provider.content.reader import ContentReader
from modoai.provider.content.resource import SiteResource
from modoai.provider.files import disk
from modoai.provider.repository.freshness import Freshness
from modoai.provider.repository.listing import Event, EventList, position

MAX_URLS = 50_000
"""A longer list is split into parts, and an index names them."""
PART_URLS = 10_000
"""This is well below the limit, since a part may grow before it is fetched, and costs a sub-request for each file."""
HASHING_SECONDS = 15

_LONG_URL = 700
"""A longer URL counts as several, to keep a document under the protocol's limit of 50 MB."""
_ALL = Selection("", headers_only=True)
_NAMESPACES = 'xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"'
_WITH_RESOURCESYNC = f'{_NAMESPACES} xmlns:rs="http://www.openarchives.org/rs/terms/"'


class NoSuchPart(ModoaiError):
    """The query of a request is not one that an index has given out."""


class Sitemaps:
    def __init__(
        self,
        site_url: str,
        endpoint: str,
        catalog: Catalog,
        freshness: Freshness,
        visibility: Visibility,
        reader: ContentReader,
    ) -> None:
        self._site_url = site_url
        self._endpoint = endpoint
        self._catalog = catalog
        self._freshness = freshness
        self._visibility = visibility
        self._reader = reader

    def write(self, route: str, query: Mapping[str, str]) -> str:
        """Returns the document at one of `routes.SITEMAPS`. The query names a part of a list that is split."""
        if route == routes.DESCRIPTION:
            return self._directory('<rs:md capability="description"/>', routes.CAPABILITY_LIST)
        if route == routes.CAPABILITY_LIST:
            head = f'{self._link("up", routes.DESCRIPTION)}<rs:md capability="capabilitylist"/>'
            return self._directory(head, routes.RESOURCE_LIST, routes.CHANGE_LIST)

        after, upto = _read_position(query.get("after")), _read_position(query.get("upto"))
        is_part = bool(after or upto)
        # For a change list, the app is asked again about every file, as for an incremental harvest.
        self._freshness.refresh(None if is_part else Selection("", start=0 if route == routes.CHANGE_LIST else None))
        namespaces = _NAMESPACES if route == routes.SITEMAP else _WITH_RESOURCESYNC
        head = self._head(route, is_part)
        if not is_part and (ends := self._ends_of_parts(route)):
            parts = (self._part(route, *bounds) for bounds in zip([None, *ends], [*ends, None], strict=True))
            return _document("sitemapindex", namespaces, head, parts)
        events = takewhile(lambda event: not upto or position(event) <= upto, self._events(route, after))
        document = _document("urlset", namespaces, head, self._urls(route, events))
        if route == routes.RESOURCE_LIST and any(map(self._visibility.may_hold, self._visibility.left_out.values())):
            raise Unavailable("a ResourceSync client would delete the files that cannot be listed just now")
        return document

    def _directory(self, head: str, *lists: str) -> str:
        urls = (
            f'<url><loc>{escape(self._endpoint + route)}</loc><rs:md capability="{_capability(route)}"/></url>'
            for route in lists
        )
        return _document("urlset", _WITH_RESOURCESYNC, head, urls)

    def _link(self, relation: str, route: str) -> str:
        return f'<rs:ln rel="{relation}" href="{escape(self._endpoint + route)}"/>'

    def _head(self, route: str, is_part: bool) -> str:
        now = datestamps.write(self._catalog.now())  # This also notes that the catalog has answered a request.
        if route == routes.SITEMAP:
            return ""
        period = f'at="{now}"' if route == routes.RESOURCE_LIST else f'from="{datestamps.write(0)}"'
        links = self._link("up", routes.CAPABILITY_LIST)
        if is_part:
            links += self._link("index", route)
        return f'{links}<rs:md capability="{_capability(route)}" {period}/>'

    def _events(self, route: str, after: Position | None) -> Iterator[Event]:
        events = EventList(self._catalog, self._visibility, _ALL, Access.FULL).events(after)
        return events if route == routes.CHANGE_LIST else (each for each in events if isinstance(each, CheckedEntry))

    def _ends_of_parts(self, route: str) -> list[Position]:
        """Returns where the list is split, if it is. The app is asked only about the files at those positions."""
        ends = []
        total = in_part = 0
        for datestamp, path, audience in self._catalog.positions(with_tombstones=route == routes.CHANGE_LIST):
            if self._visibility.access_by_rules(audience) is Access.FULL:
                weight = 1 + len(path) // _LONG_URL
                total += weight
                in_part += weight
                if in_part > PART_URLS and self._is_visible(path, datestamp):
                    ends.append((datestamp, path))
                    in_part = 0
        if total <= MAX_URLS:
            return []
        return ends if in_part else ends[:-1]

    def _is_visible(self, path: str, datestamp: int) -> bool:
        entry = self._catalog.entry(path)
        if entry and entry.datestamp == datestamp:
            return self._visibility.check([entry])[0].access is Access.FULL
        tombstone = self._visibility.tombstone(path, Access.FULL)
        return tombstone is not None and tombstone.datestamp == datestamp

    def _part(self, route: str, after: Position | None, upto: Position | None) -> str:
        query = urlencode({name: f"{at[0]}{at[1]}" for name, at in (("after", after), ("upto", upto)) if at}, safe="/")
        return f"<sitemap><loc>{escape(f'{self._endpoint}{route}?{query}')}</loc></sitemap>"

    def _urls(self, route: str, events: Iterable[Event]) -> Iterator[str]:
        hashing_seconds = 0.0
        for event in events:
            datestamp, path = position(event)
            # `lastmod` is the datestamp, since an mtime may stay as it was while the file changes.
            date = datestamps.write(datestamp)
            started = time.monotonic()
            try:
                more = "" if route == routes.SITEMAP else f"<rs:md {self._attributes(route, event, date)}/>"
            except disk.Gone:
                if isinstance(event, CheckedEntry):
                    self._visibility.leave_out(event.entry)
            else:
                yield f"<url><loc>{escape(self._site_url + path)}</loc><lastmod>{date}</lastmod>{more}</url>"
            hashing_seconds += time.monotonic() - started
            if hashing_seconds > HASHING_SECONDS:
                raise Unavailable("the files of a ResourceSync list are still being hashed; the next request goes on")

    def _attributes(self, route: str, event: Event, date: str) -> str:
        if isinstance(event, Tombstone):
            return f'change="deleted" datetime="{date}"'
        # MD5 is there because it is the one digest that every client checks.
        size, digests = SiteResource(event, self._site_url, self._reader).digests("md5", "sha256")
        hashes = f' hash="md5:{digests["md5"]} sha-256:{digests["sha256"]}"' if digests else ""
        change = ""
        if route == routes.CHANGE_LIST:
            is_new = event.entry.created >= event.entry.datestamp - 1
            change = f'change="{"created" if is_new else "updated"}" datetime="{date}" '
        return f'{change}length="{size}" type="{event.entry.mime}"{hashes}'


def _capability(route: str) -> str:
    return route.removeprefix("/").removesuffix(".xml")


def _read_position(text: str | None) -> Position | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([0-9]{1,12})(/[!-~]*)", text)):
        raise NoSuchPart("That is not the URL of a part: take it from the index.")
    return int(match[1]), match[2]


def _document(root: str, namespaces: str, head: str, children: Iterable[str]) -> str:
    return "\n".join(
        ['<?xml version="1.0" encoding="UTF-8"?>', f"<{root} {namespaces}>{head}", *children, f"</{root}>\n"]
    )
