"""Makes one record of files that differ only in their extension, such as `report.html` and `report.pdf`.

Such a group is a *work*, and its files are the work's *manifestations*. The record has the identifier of the most
preferred one. A work is put together for each caller, from the files and the tombstones that they may see. So a
hidden file has no effect on the record, not even on its datestamp.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from modoai.protocol.repository import Position
from modoai.provider.access.rules import Access
from modoai.provider.access.visibility import CheckedEntry, Visibility
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Tombstone
from modoai.provider.repository.listing import Event, position

_SEPARATOR = "\t"
"""One event can cause several records. Their positions are the event's path, this character, and a number.

It sorts before every character that a URL path can have.
"""


class ListItem(NamedTuple):
    """A record that is about to be written."""

    position: Position
    subject: Event
    others: Sequence[CheckedEntry] = ()
    """The less preferred manifestations."""


def rank(url_path: str, order: Sequence[str]) -> int | None:
    """Returns the place of the file's extension in `order`, or None if the file cannot be a manifestation."""
    stem, _, extension = url_path.rpartition(".")
    is_manifestation = extension.lower() in order and "?" not in url_path and not stem.endswith("/")
    return order.index(extension.lower()) if is_manifestation else None


def resume_after(last_sent: Position | None) -> Position | None:
    """Returns a position just before the event of the last record sent, since that event may have more records."""
    if last_sent is None:
        return None
    datestamp, key = last_sent
    return datestamp, key.partition(_SEPARATOR)[0][:-1]


class Works:
    """`order` has the extensions, the most preferred first."""

    def __init__(self, catalog: Catalog, visibility: Visibility, order: Sequence[str], needed: Access) -> None:
        self._catalog = catalog
        self._visibility = visibility
        self._order = order
        self._needed = needed

    def group(self, events: Iterable[Event]) -> Iterator[ListItem]:
        """Turns events into records. A work's records come once, at the latest event of any of its files."""
        for event in events:
            _, path = at = position(event)
            is_manifestation = rank(path, self._order) is not None
            if not is_manifestation or not _is_readable(event):
                yield ListItem(at, event)
            if is_manifestation:
                yield from (item for item in self.records_of(event) if item.position[1].startswith(path + _SEPARATOR))

    def records_of(self, event: Event) -> list[ListItem]:
        """Returns the record of the event's work, and a tombstone for each file that used to be its identifier."""
        events = self._events_of_work(event)
        files = [each for each in events if isinstance(each, CheckedEntry) and _is_readable(each)]
        datestamp, latest_path = max(map(position, events))
        records: list[ListItem] = []
        for number, file in enumerate(files):
            entry = file.entry
            at = (datestamp, f"{latest_path}{_SEPARATOR}{number:03}")
            if number == 0:
                records.append(ListItem(at, file, files[1:]))
            elif any(entry.created < preferred.entry.opened for preferred in files[:number]):
                records.append(ListItem(at, Tombstone(entry.path, datestamp, entry.mime, entry.audience, "")))
        return records

    def _events_of_work(self, event: Event) -> list[Event]:
        """Returns the event of each of the work's files, the most preferred first."""
        own_path = position(event)[1]
        stem = own_path.rpartition(".")[0]
        events = [event]
        for path in self._catalog.paths_starting(stem + "."):
            is_sibling = path != own_path and path.rpartition(".")[0] == stem and rank(path, self._order) is not None
            if is_sibling and (other := self._event_at(path)):
                events.append(other)
        return sorted(events, key=lambda each: (rank(position(each)[1], self._order), position(each)[1]))

    def _event_at(self, path: str) -> Event | None:
        if entry := self._catalog.entry(path):
            (checked,) = self._visibility.check([entry])
            if checked.access >= self._needed:
                return checked
            if checked.undecided:
                self._visibility.leave_out(entry)
        return self._visibility.tombstone(path, self._needed)


def _is_readable(event: Event) -> bool:
    return isinstance(event, CheckedEntry) and event.access is Access.FULL
