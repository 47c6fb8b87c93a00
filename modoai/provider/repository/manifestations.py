"""Files that differ only in their extension, such as `report.html` and `report.pdf`, as one record.

A work is put together for each caller, from the forms and the tombstones that they see. So a hidden
form shows in nothing, not even in a datestamp.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from modoai.protocol.repository import Position
from modoai.provider.access.visibility import Access, CheckedEntry, Visibility
from modoai.provider.catalog.catalog import Tombstone
from modoai.provider.repository.listing import Event, position

_AND = "\t"
"""Joins the path of an event to that of a record which it brings about. It sorts before all that a path holds."""


class ListItem(NamedTuple):
    """A record to be written."""

    position: Position
    subject: Event
    others: Sequence[CheckedEntry] = ()


def rank(url_path: str, order: Sequence[str]) -> int | None:
    stem, _, extension = url_path.rpartition(".")
    is_form = extension.lower() in order and "?" not in url_path and not stem.endswith("/")
    return order.index(extension.lower()) if is_form else None


def resume_after(last_sent: Position | None) -> Position | None:
    """An event may bring several records, so a list takes up again just before the last one."""
    return last_sent and (last_sent[0], last_sent[1].partition(_AND)[0][:-1])


class Works:
    def __init__(self, sight: Visibility, order: Sequence[str], needed: Access) -> None:
        self._sight, self._order, self._needed = sight, order, needed

    def gather(self, events: Iterable[Event]) -> Iterator[ListItem]:
        """A work's records come once, with the latest event of any of its forms."""
        for event in events:
            at = position(event)
            is_form = rank(at[1], self._order) is not None
            if not is_form or not isinstance(event, CheckedEntry) or event.access is not Access.FULL:
                yield ListItem(at, event)
            if is_form:
                yield from (listed for listed in self.records_of(event) if listed.position[1].startswith(at[1] + _AND))

    def records_of(self, event: Event) -> list[ListItem]:
        """The record of the work that `event` belongs to, and a tombstone for each form that used to head it."""
        family = self._family(event)
        forms = [each for each in family if isinstance(each, CheckedEntry) and each.access is Access.FULL]
        datestamp, latest = max(map(position, family))
        records: list[ListItem] = []
        for place, form in enumerate(forms):
            entry, at = form.entry, (datestamp, f"{latest}{_AND}{place:03}")
            if place == 0:
                records.append(ListItem(at, form, forms[1:]))
            elif any(entry.created < better.entry.opened for better in forms[:place]):
                records.append(ListItem(at, Tombstone(entry.path, datestamp, entry.mime, entry.audience, "")))
        return records

    def _family(self, event: Event) -> list[Event]:
        """The best form first."""
        own, sight = position(event)[1], self._sight
        stem = own.rpartition(".")[0]
        family = [event]
        for path in sight.catalog.paths_starting(stem + "."):
            if path != own and path.rpartition(".")[0] == stem and rank(path, self._order) is not None:
                entry = sight.catalog.entry(path)
                seen = sight.look_at([entry])[0] if entry else None
                if seen and seen.undecided:
                    sight.leave_out(seen.entry)
                family += filter(
                    None, [seen if seen and seen.access >= self._needed else sight.tombstone(path, self._needed)]
                )
        return sorted(family, key=lambda each: (rank(position(each)[1], self._order), position(each)[1]))
