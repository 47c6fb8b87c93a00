"""Writes the Sitemap, and the lists of ResourceSync 1.1, which are Sitemaps with further attributes."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence

from modoai.exceptions import Busy, Unavailable
from modoai.logs import log_once
from modoai.protocol import datestamps
from modoai.protocol.repository import Position, Selection
from modoai.protocol.xmltext import escape
from modoai.provider import routes
from modoai.provider.access.app_health import OutOfTime
from modoai.provider.access.public_view import PublicView
from modoai.provider.access.rules import Access
from modoai.provider.access.visibility import CheckedEntry, Visibility
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Tombstone
from modoai.provider.content.reader import ContentReader
from modoai.provider.content.resource import SiteResource
from modoai.provider.files import disk
from modoai.provider.repository.freshness import Freshness
from modoai.provider.repository.listing import Event, EventList, position
from modoai.provider.sitemaps.indexable import Indexability
from modoai.provider.sitemaps.parts import WHOLE, Part, Splitter

QUICK_SECONDS = 1.0
"""A list that is not finished by then has its whole time estimated."""
WHOLE_SECONDS = 6.0
"""A list for which the wrapped app is estimated to take longer than this is split."""
MOST_SECONDS = 12.0
"""No document is worked on for longer than this."""

_OVERRUN_SECONDS = 4 * MOST_SECONDS
"""How long a list is taken to need, at least, if the time has run out on it."""
_ALL = Selection("", headers_only=True)
_NAMESPACES = 'xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"'
_WITH_RESOURCESYNC = f'{_NAMESPACES} xmlns:rs="http://www.openarchives.org/rs/terms/"'


class _AppTooSlow(Unavailable):
    def __init__(self, least_seconds: float) -> None:
        super().__init__("the wrapped app is too slow for this part of a sitemap; a new index has smaller parts")
        self.least_seconds = least_seconds


class Sitemaps:
    """Serves one request.

    With no `indexability`, the Sitemap has the identifier of every file. A `public_view` is for the Sitemap only.
    """

    def __init__(
        self,
        site_url: str,
        endpoint: str,
        catalog: Catalog,
        freshness: Freshness,
        visibility: Visibility,
        reader: ContentReader,
        indexability: Indexability | None,
        public_view: PublicView | None,
    ) -> None:
        self._site_url = site_url
        self._endpoint = endpoint
        self._catalog = catalog
        self._freshness = freshness
        self._visibility = visibility
        self._reader = reader
        self._indexability = indexability
        self._public_view = public_view
        self._splitter = Splitter(catalog, visibility)
        self._addresses_written: set[str] = set()

    def write(self, route: str, query: Mapping[str, str]) -> str:
        """Returns the document at one of `routes.SITEMAPS`. The query names a part of a list that is split."""
        if route == routes.DESCRIPTION:
            return self._directory('<rs:md capability="description"/>', routes.CAPABILITY_LIST)
        if route == routes.CAPABILITY_LIST:
            head = f'{self._link("up", routes.DESCRIPTION)}<rs:md capability="capabilitylist"/>'
            return self._directory(head, routes.RESOURCE_LIST, routes.CHANGE_LIST)

        part = Part.from_query(query)
        if part != WHOLE:
            self._freshness.refresh(None)
            return self._list(route, self._head(route, part), part)
        try:
            return self._list_or_index(route)
        except OutOfTime:
            parts = self._splitter.when_out_of_time(_OVERRUN_SECONDS, with_tombstones=route == routes.CHANGE_LIST)
            return self._index(route, self._head(route, WHOLE), parts)

    def _list_or_index(self, route: str) -> str:
        is_change_list = route == routes.CHANGE_LIST
        # For a change list, the app is asked again about every file, as for an incremental harvest.
        self._freshness.refresh(Selection("", start=0), with_recheck=is_change_list)
        head = self._head(route, WHOLE)
        parts = self._splitter.by_length(with_tombstones=is_change_list)
        if parts != [WHOLE]:
            return self._index(route, head, self._splitter.by_time(parts))
        try:
            return self._list(route, head, WHOLE)
        except _AppTooSlow as slow:
            return self._index(route, head, self._splitter.by_time(parts, slow.least_seconds))

    def _directory(self, head: str, *lists: str) -> str:
        urls = (
            f'<url><loc>{escape(self._endpoint + route)}</loc><rs:md capability="{_capability(route)}"/></url>'
            for route in lists
        )
        return _document("urlset", routes.DESCRIPTION, head, urls)

    def _link(self, relation: str, route: str) -> str:
        return f'<rs:ln rel="{relation}" href="{escape(self._endpoint + route)}"/>'

    def _head(self, route: str, part: Part) -> str:
        now = datestamps.write(self._catalog.now())  # This also notes that the catalog has answered a request.
        if route == routes.SITEMAP:
            return ""
        period = f'at="{now}"' if route == routes.RESOURCE_LIST else f'from="{datestamps.write(0)}"'
        links = self._link("up", routes.CAPABILITY_LIST)
        if part != WHOLE:
            links += self._link("index", route)
        return f'{links}<rs:md capability="{_capability(route)}" {period}/>'

    def _index(self, route: str, head: str, parts: Iterable[Part]) -> str:
        urls = (escape(f"{self._endpoint}{route}?{part.query}") for part in parts)
        return _document("sitemapindex", route, head, (f"<sitemap><loc>{url}</loc></sitemap>" for url in urls))

    def _list(self, route: str, head: str, part: Part) -> str:
        # A change list must be chronological, and a page can get a new datestamp while the list is written.
        document = _document("urlset", route, head, (url for _, url in sorted(self._urls(route, part))))
        if route == routes.RESOURCE_LIST and any(map(self._visibility.may_hold, self._visibility.left_out.values())):
            raise Unavailable("a ResourceSync client would delete the files that cannot be listed just now")
        return document

    def _urls(self, route: str, part: Part) -> Iterator[tuple[Position, str]]:
        """Yields each `url` element with its position.

        Raises Busy if reading takes too long, and _AppTooSlow if the app does.
        """
        started = time.monotonic()
        reading_seconds = 0.0
        may_split = part == WHOLE

        def check_time() -> None:
            nonlocal may_split
            seconds = time.monotonic() - started
            if may_split and seconds > QUICK_SECONDS:
                may_split = False
                if self._splitter.estimate_seconds(part) > WHOLE_SECONDS:
                    raise _AppTooSlow(WHOLE_SECONDS)
            if seconds > MOST_SECONDS:
                if reading_seconds > seconds / 2 or not self._visibility.has_app:
                    raise Busy("the files of a sitemap are still being read; the next request goes on", 1)
                raise _AppTooSlow(_OVERRUN_SECONDS)

        events = EventList(self._catalog, self._visibility, _ALL, Access.FULL)
        with_tombstones = route == routes.CHANGE_LIST
        for batch in events.batches(part.after, part.upto, part.is_in_slice, with_tombstones=with_tombstones):
            self._reader.prefetch([each.entry.cache_key for each in batch if isinstance(each, CheckedEntry)])
            chosen = self._narrowed(batch)
            check_time()
            for event in chosen:
                before = time.monotonic()
                try:
                    yield from ((position(event), url) for url in self._url(route, event))
                except disk.Gone:
                    if isinstance(event, CheckedEntry):
                        self._visibility.leave_out(event.entry)
                reading_seconds += time.monotonic() - before
                check_time()

    def _narrowed(self, events: Sequence[Event]) -> Sequence[Event]:
        if self._public_view is None:
            return events
        checked = [each for each in events if isinstance(each, CheckedEntry)]
        paths = self._public_view.public_paths([each.entry for each in checked])
        return [each for each in checked if each.entry.path in paths]

    def _url(self, route: str, event: Event) -> Iterator[str]:
        """Yields the event's element, unless the Sitemap leaves it out."""
        datestamp, path = position(event)
        # `lastmod` is the datestamp, since an mtime may stay as it was while the file changes.
        date = datestamps.write(datestamp)
        more = "" if route == routes.SITEMAP else f"<rs:md {self._attributes(route, event, date)}/>"
        location: str | None = path
        if route == routes.SITEMAP and self._indexability and isinstance(event, CheckedEntry):
            location = self._indexable_address(event, self._indexability)
        if location:
            yield f"<url><loc>{escape(self._site_url + location)}</loc><lastmod>{date}</lastmod>{more}</url>"

    def _indexable_address(self, checked: CheckedEntry, indexability: Indexability) -> str | None:
        resource = SiteResource(checked, self._site_url, self._reader)
        if reason := indexability.reason_to_leave_out(resource):
            if indexability.is_canonical_on_another_site(resource):
                advice = "If its canonical link has this site's address, set it as `base_url`"
                log_once(f"{resource.path} is not in the sitemap: {reason}. {advice}", kind=advice)
            return None
        address = resource.address()
        # A dynamic page at a file's address is listed for itself, perhaps in another part.
        if address in self._addresses_written or (address != resource.path and self._is_listed_page(address)):
            return None
        self._addresses_written.add(address)
        return address

    def _is_listed_page(self, url_path: str) -> bool:
        entry = self._catalog.entry(url_path) if self._catalog.status().has_pages else None
        return entry is not None and self._visibility.access_by_rules(entry.audience) is Access.FULL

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


def _document(root: str, route: str, head: str, children: Iterable[str]) -> str:
    namespaces = _NAMESPACES if route == routes.SITEMAP else _WITH_RESOURCESYNC
    return "\n".join(
        ['<?xml version="1.0" encoding="UTF-8"?>', f"<{root} {namespaces}>{head}", *children, f"</{root}>\n"]
    )
