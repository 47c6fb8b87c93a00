"""The site as an OAI-PMH repository, for one caller and one request."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from urllib.parse import urlsplit

from modoai.exceptions import Unavailable
from modoai.extractors.document import Unreadable
from modoai.logs import log_once
from modoai.protocol.errors import CannotDisseminateFormat, IdDoesNotExist
from modoai.protocol.namespaces import Vocabulary
from modoai.protocol.repository import OutgoingRecord, Position, RepositoryInfo, Selection
from modoai.provider import urls
from modoai.provider.access import recheck
from modoai.provider.access.batch_size import BatchSize
from modoai.provider.access.visibility import Access, CheckedEntry
from modoai.provider.catalog.catalog import Tombstone
from modoai.provider.content.resource import Resource
from modoai.provider.content.runner import ExtractionRunner
from modoai.provider.files import disk, mime
from modoai.provider.formats.table import OfferedFormat
from modoai.provider.repository import listing, manifestations, record_versions
from modoai.provider.repository.manifestations import ListItem, Works
from modoai.provider.scan import listed_pages
from modoai.provider.scan.refresher import TRIVIAL_SWEEP_SECONDS, Refresher
from modoai.provider.scan.scanner import Scanner

_HEADER_BYTES = 122
"""About what a header takes besides its identifier."""
_EVERYTHING = Selection("oai_dc", headers_only=True)


class SiteRepository:
    def __init__(
        self, desk: ExtractionRunner, keeper: Refresher, offers: Mapping[str, OfferedFormat], site_url: str
    ) -> None:
        self._desk, self._keeper, self._offers, self._site_url = desk, keeper, offers, site_url
        self._settings, self._sight, self._catalog = desk.settings, desk.sight, desk.sight.catalog
        self._caught_up = False

    @property
    def secret(self) -> bytes:
        return self._catalog.status().secret

    def refresh(self, new_list: Selection | None) -> None:
        self._keeper.catch_up(self._catalog, starts_a_list=new_list is not None)
        self._caught_up = True
        record_versions.adopt(
            self._catalog, record_versions.describe(self._settings, [each.form for each in self._offers.values()])
        )
        listed_pages.synchronise(self._settings, self._sight.site, self._catalog)
        if new_list:
            self._catalog.restamp_retries()
        if new_list and self._sight.inquiry:
            recheck.before_list(self._settings, self._sight, self._sight.inquiry, new_list.start)

    def vouch(self) -> None:
        """Call last. What was read is void if another site has meanwhile swept the catalog under its own rules."""
        self._catalog.check_owner()
        if self._caught_up and self._catalog.status().rules != self._settings.rules:
            raise Unavailable("two sites with different rules share this catalog: give each its own `state`")

    def now(self) -> int:
        return self._catalog.now()

    def identify(self) -> RepositoryInfo:
        settings, host = self._settings, urlsplit(self._site_url).hostname or ""
        domain = host if re.fullmatch(r"[\w.-]+\.[a-z]+", host) else "localhost.localdomain"
        # A list is about to follow with a sweep of its own, so an older one will do for the earliest datestamp.
        status = self._catalog.status()
        if not status.fresh_at or status.rules != settings.rules or status.sweep_seconds < TRIVIAL_SWEEP_SECONDS:
            self.refresh(None)
        self._caught_up = True
        first = next(self.records(_EVERYTHING, None), None)
        return RepositoryInfo(
            name=settings.name or f"Files at {self._site_url}",
            admin_email=settings.admin_email or f"webmaster@{domain}",
            earliest=first.position[0] if first else 0,
            deleted_record="persistent" if settings.state else "transient",
            catalog_id=self._catalog.status().id,
        )

    def metadata_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]:
        offers = self._offers
        if identifier is not None:
            path, seen = self._look_up(identifier)
            found = {access: self._find(path, seen, access) for access in (Access.INDEX, Access.FULL)}
            if not any(found.values()):
                raise _no_such_item()
            offers = {name: each for name, each in offers.items() if _is_offered(each, found[each.needs])}
        return {prefix: offer.vocabulary for prefix, offer in offers.items()}

    def index_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]:
        offered = self.metadata_formats(identifier)
        return {prefix: vocabulary for prefix, vocabulary in offered.items() if self._offers[prefix].is_index}

    def sets(self) -> Mapping[str, str]:
        types: set[str] = set()
        for kind, audience, _ in self._catalog.tally(_EVERYTHING):
            if kind not in types and self._sight.at_most(audience) and self._sees_one(kind, audience):
                types.add(kind)
        return mime.hierarchy(types)

    def record(self, identifier: str, selection: Selection) -> OutgoingRecord:
        path, seen = self._look_up(identifier)
        listed = self._find(path, seen, self._needed(selection))
        if (
            _is_offered(self._offers[selection.prefix], listed)
            and listed
            and (record := self._write(listed, selection))
        ):
            return record
        if path in self._sight.left_out:
            raise Unavailable(f"the record of {path} cannot be written just now")
        if self._find(*self._look_up(identifier), Access.INDEX):
            raise CannotDisseminateFormat("That item is not offered in that format.")
        raise _no_such_item()

    def records(self, selection: Selection, after: Position | None) -> Iterator[OutgoingRecord]:
        offer, sent = self._offers[selection.prefix], 0
        for_all = offer.coverage.is_everything

        def wanted(taken: int) -> float:
            return (self._settings.page_bytes - sent) * taken / (sent + 1)

        for listed in self._listed(selection, after, wanted):
            if (for_all or _is_offered(offer, listed)) and (record := self._write(listed, selection)):
                sent += _HEADER_BYTES + len(record.identifier) + len(record.metadata) + len(record.terms)
                yield record

    def count(self, selection: Selection) -> int | None:
        if (
            self._sight.inquiry
            or self._settings.manifestations
            or self._offers[selection.prefix].form in self._settings.formats
        ):
            return None
        needed, tally = self._needed(selection), self._catalog.tally(selection)
        live = sum(
            number
            for _, audience, number in tally
            if self._sight.at_most(audience) >= needed and not self._sight.is_unavailable(audience)
        )
        return live + sum(1 for _ in listing.tombstones(self._sight, selection, None, None, needed))

    def _needed(self, selection: Selection) -> Access:
        return max(self._offers[prefix].needs for prefix in (selection.prefix, selection.index_prefix) if prefix)

    def _listed(
        self, selection: Selection, after: Position | None, wanted: Callable[[int], float]
    ) -> Iterator[ListItem]:
        needed, order = self._needed(selection), self._settings.manifestations
        if not order:
            events = listing.events(self._sight, selection, after, needed, wanted, self._desk.findings.expect)
            return (ListItem(listing.position(event), event) for event in events)
        # A work is in the sets of all its forms, and a change to any of them is a change to it.
        in_any_set, inside = replace(selection, set_spec=None), f"{selection.set_spec or 'mime'}:"
        events = listing.events(self._sight, in_any_set, manifestations.resume_after(after), needed, wanted)
        return (
            listed
            for listed in Works(self._sight, order, needed).gather(events)
            if (not after or listed.position > after) and any(f"{spec}:".startswith(inside) for spec in _sets(listed))
        )

    def _find(self, path: str, seen: CheckedEntry | None, needed: Access) -> ListItem | None:
        event = seen if seen and seen.access >= needed else self._sight.tombstone(path, needed)
        order = self._settings.manifestations
        if event and event is seen and seen.access is Access.FULL and manifestations.rank(path, order) is not None:
            records = Works(self._sight, order, needed).records_of(seen)
            return next((each for each in records if listing.position(each.subject)[1] == path), None)
        return event and ListItem(listing.position(event), event)

    def _write(self, listed: ListItem, selection: Selection) -> OutgoingRecord | None:
        position, subject, others = listed
        if isinstance(subject, Tombstone):
            return OutgoingRecord(self._site_url + subject.path, position, _sets(listed), deleted=True)
        path, metadata, index = subject.entry.path, "", ""
        if not selection.headers_only:
            site_url, desk = self._site_url, self._desk
            resource = Resource(subject, site_url, desk, [Resource(other, site_url, desk) for other in others])
            try:
                metadata = self._offers[selection.prefix].write(resource)
                if selection.index_prefix:
                    index = self._offers[selection.index_prefix].write(resource)
            except (disk.Gone, Unreadable, OSError) as fault:
                log_once(f"{path} is left for later: its record in {selection.prefix} could not be written ({fault})")
                has_changed = isinstance(fault, disk.Gone) and not isinstance(fault, disk.Withheld)
                if not has_changed or not self._postpone(listed, subject):
                    self._sight.leave_out(subject.entry)
                return None
        sets = _sets(listed) if others else _own_set(subject.entry.mime)
        return OutgoingRecord(self._site_url + path, position, sets, False, metadata, index)

    def _postpone(self, listed: ListItem, subject: CheckedEntry) -> bool:
        """Has a file that changed under our hands come up again later in the list. False if it will not."""
        paths = [each.entry.path for each in (subject, *listed.others)]
        Scanner(self._settings, self._catalog).refresh(*map(urls.to_path, paths))
        with self._catalog.changing() as change:
            for path in paths:
                change.restamp(path)
        return change.datestamp > listed.position[0] or self._catalog.entry(paths[0]) is None

    def _sees_one(self, kind: str, audience: str) -> bool:
        stride, skip = BatchSize(), 0
        while entries := self._catalog.entries_of_type(kind, audience, skip, stride.size):
            judged = self._sight.look_at(entries)
            if any(seen.access for seen in judged):
                return True
            skip += len(judged)
            stride.adjust()
        return False

    def _look_up(self, identifier: str) -> tuple[str, CheckedEntry | None]:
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
        if seen.undecided:
            raise Unavailable(f"it cannot be told just now who may see {path}")
        restamped = self._catalog.entry(path) or entry
        return path, seen._replace(entry=seen.entry._replace(datestamp=restamped.datestamp))


@cache
def _own_set(kind: str) -> tuple[str]:
    return (mime.set_spec(kind),)


def _sets(listed: ListItem) -> tuple[str, ...]:
    subject = listed.subject
    own = mime.set_spec(subject.mime if isinstance(subject, Tombstone) else subject.entry.mime)
    return tuple(dict.fromkeys([own, *(mime.set_spec(each.entry.mime) for each in listed.others)]))


def _is_offered(offer: OfferedFormat, listed: ListItem | None) -> bool:
    if listed is None:
        return False
    subject = listed.subject if isinstance(listed.subject, Tombstone) else listed.subject.entry
    return offer.coverage.covers(subject.mime, subject.path)


def _no_such_item() -> IdDoesNotExist:
    return IdDoesNotExist("No item has that identifier.")
