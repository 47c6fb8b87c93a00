"""The site as an OAI-PMH repository, for one caller and one request."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from urllib.parse import urlsplit

from modoai import mime
from modoai.exceptions import Unavailable
from modoai.extractors.document import Unreadable
from modoai.logs import log_once
from modoai.protocol import attachments, datestamps
from modoai.protocol.errors import CannotDisseminateFormat, IdDoesNotExist
from modoai.protocol.namespaces import Vocabulary
from modoai.protocol.repository import CompactForms, OutgoingRecord, Position, RepositoryInfo, Selection
from modoai.provider import urls
from modoai.provider.access.batch_size import BatchSize
from modoai.provider.access.rules import Access
from modoai.provider.access.visibility import CheckedEntry, Visibility
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Tombstone
from modoai.provider.catalog.writer import writing
from modoai.provider.content.reader import ContentReader
from modoai.provider.content.resource import SiteResource
from modoai.provider.files import disk
from modoai.provider.formats.table import OfferedFormat
from modoai.provider.repository import manifestations
from modoai.provider.repository.freshness import Freshness
from modoai.provider.repository.listing import EventList, position
from modoai.provider.repository.manifestations import ListItem, Works
from modoai.provider.settings import Settings

_HEADER_BYTES = 122
"""Roughly the size of a record's header, without its identifier."""
_EVERYTHING = Selection("oai_dc", headers_only=True)


class SiteRepository:
    """Implements `protocol.repository.Repository`, which explains the public methods."""

    def __init__(
        self,
        settings: Settings,
        formats: Mapping[str, OfferedFormat],
        site_url: str,
        catalog: Catalog,
        freshness: Freshness,
        visibility: Visibility,
        reader: ContentReader,
        compact: CompactForms,
    ) -> None:
        self._settings = settings
        self._formats = formats
        self._site_url = site_url
        self._catalog = catalog
        self._freshness = freshness
        self._visibility = visibility
        self._reader = reader
        self._compact = compact
        # Section 2.5.1 of OAI-PMH forbids tombstones in a repository that says it keeps none.
        self._shows_tombstones = settings.deleted_record != "no"

    @property
    def secret(self) -> bytes:
        return self._catalog.status().secret

    def refresh(self, new_list: Selection | None) -> None:
        self._freshness.refresh(new_list)

    def now(self) -> int:
        return self._catalog.now()

    def was_restored(self, last_seen: str | None) -> bool:
        """Whether the catalog has gone back in time. `last_seen` is a responseDate that a harvester has had."""
        if not last_seen or not datestamps.is_valid(last_seen):
            return False
        return not self._catalog.has_given_out(datestamps.first_second(last_seen))

    def identify(self) -> RepositoryInfo:
        host = urlsplit(self._site_url).hostname or ""
        domain = host if re.fullmatch(r"[\w.-]+\.[a-z]+", host) else "localhost.localdomain"
        self._freshness.refresh_if_cheap()
        first = next(self.records(_EVERYTHING, None), None)
        return RepositoryInfo(
            name=self._settings.name or f"Files at {self._site_url}",
            admin_email=self._settings.admin_email or f"webmaster@{domain}",
            earliest=first.position[0] if first else 0,
            deleted_record=self._settings.deleted_record,
            catalog_id=self._catalog.status().id,
        )

    def metadata_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]:
        formats = self._formats
        if identifier is not None:
            path, checked = self._look_up(identifier)
            items = {access: self._item(path, checked, access) for access in (Access.INDEX, Access.FULL)}
            if not any(items.values()):
                raise self._no_such_item()
            formats = {prefix: each for prefix, each in formats.items() if _covers(each, items[each.needs])}
        return {prefix: each.vocabulary for prefix, each in formats.items()}

    def index_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]:
        offered = self.metadata_formats(identifier)
        return {prefix: vocabulary for prefix, vocabulary in offered.items() if self._formats[prefix].is_index}

    def sets(self) -> Mapping[str, str]:
        types: set[str] = set()
        for kind, audience, _ in self._catalog.count_by_type(_EVERYTHING):
            if kind not in types and self._visibility.access_by_rules(audience) and self._sees_any(kind, audience):
                types.add(kind)
        return mime.hierarchy(types)

    def record(self, identifier: str, selection: Selection) -> OutgoingRecord:
        path, checked = self._look_up(identifier)
        item = self._item(path, checked, self._needed_access(selection))
        single = self._compact._replace(attached_files=False)  # Only a page of a list has attachments.
        if item and _covers(self._formats[selection.prefix], item) and (record := self._write(item, selection, single)):
            return record
        if path in self._visibility.left_out:
            raise Unavailable(f"the record of {path} cannot be written just now")
        if self._item(*self._look_up(identifier), Access.INDEX):
            raise CannotDisseminateFormat("That item is not offered in that format.")
        raise self._no_such_item()

    def records(self, selection: Selection, after: Position | None) -> Iterator[OutgoingRecord]:
        form = self._formats[selection.prefix]
        covers_all = form.coverage.is_everything
        bytes_sent = 0

        def still_wanted(taken: int) -> float:
            return (self._settings.page_bytes - bytes_sent) * taken / (bytes_sent + 1)

        for item in self._items(selection, after, still_wanted):
            if (covers_all or _covers(form, item)) and (record := self._write(item, selection, self._compact)):
                bytes_sent += _HEADER_BYTES + len(record.identifier) + len(record.metadata) + len(record.terms)
                if record.files:
                    bytes_sent += attachments.counted_size(record.files, self._settings.page_bytes)
                yield record

    def count(self, selection: Selection) -> int | None:
        visibility = self._visibility
        if visibility.has_app or self._settings.manifestations or self._formats[selection.prefix].is_plugin:
            return None
        needed = self._needed_access(selection)
        files = sum(
            number
            for _, audience, number in self._catalog.count_by_type(selection)
            if visibility.access_by_rules(audience) >= needed and not visibility.is_unavailable(audience)
        )
        if not self._shows_tombstones:
            return files
        return files + sum(1 for _ in EventList(self._catalog, visibility, selection, needed).tombstones())

    def _needed_access(self, selection: Selection) -> Access:
        return max(self._formats[prefix].needs for prefix in (selection.prefix, selection.index_prefix) if prefix)

    def _items(
        self, selection: Selection, after: Position | None, still_wanted: Callable[[int], float]
    ) -> Iterator[ListItem]:
        needed = self._needed_access(selection)
        if not self._settings.manifestations:
            events = EventList(self._catalog, self._visibility, selection, needed)
            return (
                ListItem(position(event), event) for event in events.events(after, still_wanted, self._reader.prefetch)
            )
        # A work is in the sets of all its files, and a change to any of them is a change to the work.
        events = EventList(self._catalog, self._visibility, replace(selection, set_spec=None), needed)
        wanted_set = f"{selection.set_spec or 'mime'}:"
        return (
            item
            for item in self._works(needed).group(events.events(manifestations.resume_after(after), still_wanted))
            if (not after or item.position > after) and any(f"{spec}:".startswith(wanted_set) for spec in _sets(item))
        )

    def _works(self, needed: Access) -> Works:
        return Works(self._catalog, self._visibility, self._settings.manifestations, needed)

    def _look_up(self, identifier: str) -> tuple[str, CheckedEntry | None]:
        """Returns an identifier's URL path and its entry, after a new look at the file and at the app's answer."""
        is_ours = identifier.startswith(self._site_url + "/")
        path = urls.canonical(identifier.removeprefix(self._site_url)) if is_ours else None
        if not path:
            raise self._no_such_item()
        if "?" not in path:
            self._freshness.refresh_files(path)
        entry = self._catalog.entry(path)
        if entry is None:
            return path, None
        (checked,) = self._visibility.check([entry], since=0)
        # To anybody else, a 503 for this one name would show that the file exists.
        if checked.undecided and self._visibility.may_hold(entry):
            raise Unavailable(f"it cannot be told just now who may see {path}")
        restamped = self._catalog.entry(path) or entry
        return path, checked._replace(entry=checked.entry._replace(datestamp=restamped.datestamp))

    def _item(self, path: str, checked: CheckedEntry | None, needed: Access) -> ListItem | None:
        """Returns the record or the tombstone that the caller gets for one path."""
        if checked is None or checked.access < needed:
            tombstone = self._visibility.tombstone(path, needed) if self._shows_tombstones else None
            return ListItem(position(tombstone), tombstone) if tombstone else None
        if checked.access is Access.FULL and manifestations.rank(path, self._settings.manifestations) is not None:
            items = self._works(needed).records_of(checked)
            return next((item for item in items if position(item.subject)[1] == path), None)
        return ListItem(position(checked), checked)

    def _write(self, item: ListItem, selection: Selection, compact: CompactForms) -> OutgoingRecord | None:
        """Returns the item's record, or None if it cannot be written now."""
        at, subject, others = item
        if isinstance(subject, Tombstone):
            if not self._shows_tombstones:
                return None
            return OutgoingRecord(self._site_url + subject.path, at, _sets(item), deleted=True)
        path = subject.entry.path
        metadata = index = ""
        files: dict[str, bytes] = {}
        if not selection.headers_only:
            other_resources = [SiteResource(other, self._site_url, self._reader) for other in others]
            prefixes = filter(None, (selection.prefix, selection.index_prefix))
            with_sections = any(self._formats[prefix].has_sections for prefix in prefixes)
            resource = SiteResource(subject, self._site_url, self._reader, other_resources, with_sections=with_sections)
            resource.attached = files if compact.attached_files else None
            try:
                metadata = self._formats[selection.prefix].write(resource)
                if selection.index_prefix:
                    resource.counts_as_lines = compact.counts_as_lines
                    index = self._formats[selection.index_prefix].write(resource)
            except (disk.Gone, Unreadable, OSError) as fault:
                cause = f"its record in {selection.prefix} could not be written ({fault})"
                log_once(f"{path} is left for later: {cause}", kind=cause.replace(path, ""))
                has_changed = isinstance(fault, disk.Gone) and not isinstance(fault, disk.Withheld)
                if not has_changed or self._catalog.is_shared or not self._move_to_end(item, subject):
                    self._visibility.leave_out(subject.entry)
                return None
        sets = _sets(item) if others else _sets_of_type(subject.entry.mime)
        return OutgoingRecord(self._site_url + path, at, sets, False, metadata, index, "", files)

    def _move_to_end(self, item: ListItem, subject: CheckedEntry) -> bool:
        """Has a file that changed while it was read come up later in this list. Returns False if it will not."""
        paths = [each.entry.path for each in (subject, *item.others)]
        self._freshness.refresh_files(*paths)
        with writing(self._catalog) as writer:
            for path in paths:
                writer.restamp(path)
        return writer.datestamp > item.position[0] or self._catalog.entry(paths[0]) is None

    def _sees_any(self, kind: str, audience: str) -> bool:
        """Whether the caller may see a file of this MIME type and audience."""
        batch_size = BatchSize()
        skip = 0
        while entries := self._catalog.entries_of_type(kind, audience, skip, batch_size.size):
            batch = self._visibility.check(entries)
            if any(checked.access for checked in batch):
                return True
            skip += len(batch)
            batch_size.adjust(len(batch))
        return False

    def _no_such_item(self) -> IdDoesNotExist:
        self._visibility.check_app_is_up()
        return IdDoesNotExist("No item has that identifier.")


@cache
def _sets_of_type(kind: str) -> tuple[str]:
    return (mime.set_spec(kind),)


def _sets(item: ListItem) -> tuple[str, ...]:
    row = item.subject if isinstance(item.subject, Tombstone) else item.subject.entry
    types = [row.mime, *(other.entry.mime for other in item.others)]
    return tuple(dict.fromkeys(map(mime.set_spec, types)))


def _covers(form: OfferedFormat, item: ListItem | None) -> bool:
    if item is None:
        return False
    row = item.subject if isinstance(item.subject, Tombstone) else item.subject.entry
    return form.coverage.covers(row.mime, row.path)
