"""The site as a Sitemap, and as the lists of ResourceSync 1.1, which are Sitemaps with more to say."""

import re
import time
from collections.abc import Iterable, Iterator
from itertools import takewhile
from urllib.parse import urlencode

from werkzeug import Request
from werkzeug.exceptions import BadRequest

from modoai.exceptions import Unavailable
from modoai.protocol import datestamps
from modoai.protocol.repository import Position, Selection
from modoai.protocol.xmltext import escape
from modoai.provider import routes
from modoai.provider.access.visibility import Access, CheckedEntry
from modoai.provider.catalog.catalog import Tombstone
from modoai.provider.content.resource import Resource
from modoai.provider.content.runner import ExtractionRunner
from modoai.provider.files import disk
from modoai.provider.repository import listing
from modoai.provider.repository.listing import Event
from modoai.provider.repository.site_repository import SiteRepository

MAX_URLS = 50_000
PART_URLS = 10_000
"""Well under the most, since a part may grow before it is fetched, and costs a sub-request for each file."""
HASHING_SECONDS = 15

_LONG_URL = 700
"""A longer one counts as several, to keep a document under the protocol's 50 MB."""
_ALL = Selection("", headers_only=True)
_NAMESPACES = 'xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"'
_WITH_RESOURCESYNC = f'{_NAMESPACES} xmlns:rs="http://www.openarchives.org/rs/terms/"'


class Sitemaps:
    def __init__(self, view: SiteRepository, desk: ExtractionRunner, site_url: str, route: str) -> None:
        self._view, self._desk, self._sight, self._site_url, self._route = view, desk, desk.sight, site_url, route
        self._endpoint = site_url + desk.settings.mount_url_path

    def write(self, request: Request) -> str:
        if self._route == routes.DESCRIPTION:
            return self._directory('<rs:md capability="description"/>', routes.CAPABILITY_LIST)
        if self._route == routes.CAPABILITY_LIST:
            head = f'{self._link("up", routes.DESCRIPTION)}<rs:md capability="capabilitylist"/>'
            return self._directory(head, routes.RESOURCE_LIST, routes.CHANGE_LIST)

        after, upto = (_read_position(request.args.get(name)) for name in ("after", "upto"))
        is_part = bool(after or upto)
        # For a change list, the app is asked again about every file, as for an incremental harvest.
        self._view.refresh(None if is_part else Selection("", start=0 if self._route == routes.CHANGE_LIST else None))
        namespaces = _NAMESPACES if self._route == routes.SITEMAP else _WITH_RESOURCESYNC
        head = self._head(is_part)
        if not is_part and (bounds := self._bounds()):
            return _document("sitemapindex", namespaces, head, map(self._part, [None, *bounds], [*bounds, None]))
        events = takewhile(lambda event: not upto or listing.position(event) <= upto, self._events(after))
        document = _document("urlset", namespaces, head, self._urls(events))
        if self._route == routes.RESOURCE_LIST and any(map(self._sight.may_hold, self._sight.left_out.values())):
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

    def _head(self, is_part: bool) -> str:
        now = datestamps.write(self._view.now())
        if self._route == routes.SITEMAP:
            return ""
        period = f'at="{now}"' if self._route == routes.RESOURCE_LIST else f'from="{datestamps.write(0)}"'
        links = self._link("up", routes.CAPABILITY_LIST) + self._link("index", self._route) * is_part
        return f'{links}<rs:md capability="{_capability(self._route)}" {period}/>'

    def _events(self, after: Position | None) -> Iterator[Event]:
        events = listing.events(self._sight, _ALL, after, Access.FULL)
        return (
            events if self._route == routes.CHANGE_LIST else (each for each in events if isinstance(each, CheckedEntry))
        )

    def _bounds(self) -> list[Position]:
        """Where the parts end. The app is asked only about the files that a part's URL would name."""
        sight, bounds, total, in_part = self._sight, [], 0, 0
        for datestamp, path, audience in sight.catalog.positions(with_tombstones=self._route == routes.CHANGE_LIST):
            if sight.at_most(audience) is Access.FULL:
                weight = 1 + len(path) // _LONG_URL
                total, in_part = total + weight, in_part + weight
                if in_part > PART_URLS and self._is_visible(path, datestamp):
                    bounds.append((datestamp, path))
                    in_part = 0
        return bounds[: -1 if in_part == 0 else None] if total > MAX_URLS else []

    def _is_visible(self, path: str, datestamp: int) -> bool:
        entry = self._sight.catalog.entry(path)
        if entry and entry.datestamp == datestamp:
            return self._sight.look_at([entry])[0].access is Access.FULL
        stone = self._sight.tombstone(path, Access.FULL)
        return stone is not None and stone.datestamp == datestamp

    def _part(self, after: Position | None, upto: Position | None) -> str:
        query = urlencode({name: f"{at[0]}{at[1]}" for name, at in (("after", after), ("upto", upto)) if at}, safe="/")
        return f"<sitemap><loc>{escape(f'{self._endpoint}{self._route}?{query}')}</loc></sitemap>"

    def _urls(self, events: Iterable[Event]) -> Iterator[str]:
        hashing = 0.0
        for event in events:
            datestamp, path = listing.position(event)
            # The datestamp, since an mtime may stay as it was while the file changes.
            date, started = datestamps.write(datestamp), time.monotonic()
            try:
                more = "" if self._route == routes.SITEMAP else f"<rs:md {self._metadata(event, date)}/>"
            except disk.Gone:
                if isinstance(event, CheckedEntry):
                    self._sight.leave_out(event.entry)
            else:
                yield f"<url><loc>{escape(self._site_url + path)}</loc><lastmod>{date}</lastmod>{more}</url>"
            if (hashing := hashing + time.monotonic() - started) > HASHING_SECONDS:
                raise Unavailable("the files of a ResourceSync list are still being hashed; the next request goes on")

    def _metadata(self, event: Event, date: str) -> str:
        if isinstance(event, Tombstone):
            return f'change="deleted" datetime="{date}"'
        # MD5 is the one that every client checks.
        size, digests = Resource(event, self._site_url, self._desk).digests("md5", "sha256")
        hashes = digests and f' hash="md5:{digests["md5"]} sha-256:{digests["sha256"]}"'
        change = ""
        if self._route == routes.CHANGE_LIST:
            is_new = event.entry.created >= event.entry.datestamp - 1
            change = f'change="{"created" if is_new else "updated"}" datetime="{date}" '
        return f'{change}length="{size}" type="{event.entry.mime}"{hashes or ""}'


def _capability(route: str) -> str:
    return route.removeprefix("/").removesuffix(".xml")


def _read_position(text: str | None) -> Position | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([0-9]{1,12})(/[!-~]*)", text)):
        raise BadRequest("That is not the URL of a part: take it from the index.")
    return int(match[1]), match[2]


def _document(root: str, namespaces: str, head: str, children: Iterable[str]) -> str:
    return "\n".join(
        ['<?xml version="1.0" encoding="UTF-8"?>', f"<{root} {namespaces}>{head}", *children, f"</{root}>\n"]
    )
