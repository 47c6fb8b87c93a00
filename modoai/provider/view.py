"""The site as an OAI-PMH repository, for one caller and one request."""

import heapq
import re
from collections.abc import Iterator, Mapping
from itertools import repeat
from operator import attrgetter
from urllib.parse import urlsplit

from modoai.protocol.errors import CannotDisseminateFormat, IdDoesNotExist
from modoai.protocol.namespaces import Vocabulary
from modoai.protocol.repository import Identity, Position, Record, Selection
from modoai.provider import disk, mime, pages, recheck, urls
from modoai.provider.catalog import Tombstone
from modoai.provider.formats import FORMATS
from modoai.provider.formats.context import Context
from modoai.provider.keeper import Keeper
from modoai.provider.reporting import Unavailable, tell
from modoai.provider.resource import Resource
from modoai.provider.scanner import Scanner
from modoai.provider.settings import Settings
from modoai.provider.sight import Access, Seen, Sight
from modoai.provider.stride import Stride

_HEADER_BYTES = 122
"""About what a header takes besides its identifier."""
_EVERYTHING = Selection("oai_dc", headers_only=True)


class View:
    def __init__(self, settings: Settings, keeper: Keeper, sight: Sight, site_url: str) -> None:
        self._settings, self._keeper, self._sight, self._site_url = settings, keeper, sight, site_url
        self._catalog, self._caught_up = sight.catalog, False
        self._context = Context(site_url + urls.to_url_path(settings.mount), settings.inline_limit)

    @property
    def secret(self) -> bytes:
        return self._catalog.status().secret

    def catch_up(self, new_list: Selection | None) -> None:
        self._keeper.catch_up(self._catalog, starts_a_list=new_list is not None)
        self._caught_up = True
        pages.synchronise(self._settings, self._sight.site, self._catalog)
        if new_list and self._sight.inquiry:
            recheck.before_list(self._settings, self._sight, self._sight.inquiry, new_list.start)

    def vouch(self) -> None:
        """Call last. What was read is void if another site has meanwhile swept the catalog under its own rules."""
        if self._caught_up and self._catalog.status().rules != self._settings.rules:
            raise Unavailable("two sites with different rules share this catalog: give each its own `state`")

    def now(self) -> int:
        return self._catalog.now()

    def identify(self) -> Identity:
        settings, host = self._settings, urlsplit(self._site_url).hostname or ""
        domain = host if re.fullmatch(r"[\w.-]+\.[a-z]+", host) else "localhost.localdomain"
        first = next(self.records(_EVERYTHING, None), None)
        return Identity(
            name=settings.name or f"Files at {self._site_url}",
            admin_email=settings.admin_email or f"webmaster@{domain}",
            earliest=first.position[0] if first else 0,
            deleted_record="persistent" if settings.state else "transient",
            catalog_id=self._catalog.status().id,
        )

    def metadata_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]:
        access = Access.FULL if identifier is None else self._access_to(identifier)
        return {prefix: form.vocabulary for prefix, form in FORMATS.items() if form.needs <= access}

    def index_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]:
        offered = self.metadata_formats(identifier)
        return {prefix: vocabulary for prefix, vocabulary in offered.items() if FORMATS[prefix].is_index}

    def sets(self) -> Mapping[str, str]:
        types: set[str] = set()
        for kind, audience, _ in self._catalog.tally(_EVERYTHING):
            if kind not in types and self._sight.at_most(audience) and self._sees_one(kind, audience):
                types.add(kind)
        return mime.hierarchy(types)

    def record(self, identifier: str, selection: Selection) -> Record:
        path, seen = self._look_up(identifier)
        needed = _needed(selection)
        if seen and seen.access >= needed and (record := self._live(seen, selection)):
            return record
        if stone := self._sight.tombstone(path, needed):
            return self._deleted(stone)
        if seen and Access.NONE < seen.access < needed:
            raise CannotDisseminateFormat("Only the title and the word counts of that item are offered.")
        raise _no_such_item()

    def records(self, selection: Selection, after: Position | None) -> Iterator[Record]:
        needed, stride, sent, taken = _needed(selection), Stride(), 0, 0
        while True:
            entries = self._catalog.entries(selection, after, stride.size)
            upto = (entries[-1].datestamp, entries[-1].path) if entries else None
            visible = [seen for seen in self._sight.look_at(entries) if seen.access >= needed]
            # Read after the app was asked, and last of all, so that what this very list finds is in it.
            deleted = map(self._deleted, self._tombstones(selection, after, upto))
            live = filter(None, map(self._live, visible, repeat(selection)))
            for record in heapq.merge(live, deleted, key=attrgetter("position")):
                sent += _HEADER_BYTES + len(record.identifier) + len(record.metadata) + len(record.terms)
                yield record
            if upto is None:
                return
            after, taken = upto, taken + len(entries)
            stride.adjust((self._settings.page_bytes - sent) * taken / (sent + 1))

    def count(self, selection: Selection) -> int | None:
        if self._sight.inquiry:
            return None
        needed, tally = _needed(selection), self._catalog.tally(selection)
        live = sum(number for _, audience, number in tally if self._sight.at_most(audience) >= needed)
        return live + sum(1 for _ in self._tombstones(selection, None, None))

    def _tombstones(self, selection: Selection, after: Position | None, upto: Position | None) -> Iterator[Tombstone]:
        for datestamp, path in self._catalog.losses(selection, after, upto):
            stone = self._sight.tombstone(path, _needed(selection))
            if stone and stone.datestamp == datestamp:
                yield stone

    def _live(self, seen: Seen, selection: Selection) -> Record | None:
        entry, metadata, index = seen.entry, "", ""
        if not selection.headers_only:
            resource = Resource(seen, self._site_url, self._sight)
            try:
                metadata = FORMATS[selection.prefix].write(resource, self._context)
                if selection.index_prefix:
                    index = FORMATS[selection.index_prefix].write(resource, self._context)
            except disk.Gone as gone:
                tell(f"{entry.path} is left for later: it could not be read ({gone})")
                # Whatever became of it, it must come up again later in the list.
                Scanner(self._settings, self._catalog).refresh(urls.to_path(entry.path))
                with self._catalog.changing() as change:
                    change.restamp(entry.path)
                return None
        position = (entry.datestamp, entry.path)
        return Record(self._site_url + entry.path, position, (mime.set_spec(entry.mime),), False, metadata, index)

    def _deleted(self, stone: Tombstone) -> Record:
        position = (stone.datestamp, stone.path)
        return Record(self._site_url + stone.path, position, (mime.set_spec(stone.mime),), deleted=True)

    def _sees_one(self, kind: str, audience: str) -> bool:
        stride, skip = Stride(), 0
        while entries := self._catalog.entries_of_type(kind, audience, skip, stride.size):
            if any(seen.access for seen in self._sight.look_at(entries)):
                return True
            skip += len(entries)
            stride.adjust()
        return False

    def _look_up(self, identifier: str) -> tuple[str, Seen | None]:
        """Looks at the file itself, and at what the app says of it now."""
        path = identifier.startswith(self._site_url + "/") and urls.canonical(identifier[len(self._site_url) :])
        if not path:
            raise _no_such_item()
        if "?" not in path:
            Scanner(self._settings, self._catalog).refresh(urls.to_path(path))
        entry = self._catalog.entry(path)
        if entry is None:
            return path, None
        (seen,) = self._sight.look_at([entry], since=0)
        restamped = self._catalog.entry(path) or entry
        return path, seen._replace(entry=seen.entry._replace(datestamp=restamped.datestamp))

    def _access_to(self, identifier: str) -> Access:
        path, seen = self._look_up(identifier)
        if seen and seen.access:
            return seen.access
        for access in (Access.FULL, Access.INDEX):
            if self._sight.tombstone(path, access):
                return access
        raise _no_such_item()


def _needed(selection: Selection) -> Access:
    return max(FORMATS[prefix].needs for prefix in (selection.prefix, selection.index_prefix) if prefix)


def _no_such_item() -> IdDoesNotExist:
    return IdDoesNotExist("No item has that identifier.")
