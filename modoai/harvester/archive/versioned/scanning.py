"""Reads a WARC file of an archive in full, and puts its records into the index."""

import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from modoai.harvester.archive import warc_reading
from modoai.harvester.archive.versioned import entries, names
from modoai.harvester.archive.versioned.entries import Details, IndexEntry
from modoai.harvester.archive.versioned.index import Index


class Damage(NamedTuple):
    entry: IndexEntry
    reason: str


class Scan(NamedTuple):
    damage: list[Damage]
    misindexed: int
    """For how many intact records the index had a wrong line, or none."""


def warcinfo_id(filename: str) -> str:
    return f"<{uuid.uuid5(uuid.NAMESPACE_URL, filename).urn}>"


def scan(index: Index, path: Path, progress: Callable[[int], None] = lambda count: None) -> Scan:
    """Replaces the file's entries. A damaged record keeps the entry that it had, since that says what is lost."""
    filename = names.closed(path.name)
    known = {entry.offset: entry for entry in index.in_file(filename)}
    intact: list[IndexEntry] = []
    broken: list[Damage] = []
    for entry, reason in _read(path, filename, progress):
        if reason:
            broken.append(Damage(entry, reason))
        else:
            intact.append(entry)
    misindexed = sum(known.pop(entry.offset, None) != entry for entry in intact)
    elsewhere = {entry._replace(offset=0).line() for entry in intact} if known else set()
    known = {at: entry for at, entry in known.items() if entry._replace(offset=0).line() not in elsewhere}
    size = path.stat().st_size if path.exists() else 0
    damage = [Damage(entry, "it is missing") for entry in known.values() if entry.offset >= size]
    for found, reason in broken:
        within = [entry for entry in known.values() if found.offset <= entry.offset < found.offset + found.length]
        damage += [Damage(entry, reason) for entry in within or [found]]
    with index.transaction():
        index.remove_file(filename)
        for entry in (*intact, *(each.entry for each in damage)):
            index.add(entry)
        index.set_damaged(filename, [each.entry.offset for each in damage])
    return Scan(sorted(damage, key=lambda each: each.entry.offset), misindexed)


def _read(path: Path, filename: str, progress: Callable[[int], None]) -> Iterator[tuple[IndexEntry, str]]:
    """Yields an entry for each record, with what is wrong with the record."""
    own_id, time = warcinfo_id(filename), names.time_of(filename)
    for record in warc_reading.records(path, progress) if path.exists() else ():
        try:
            # Within a damaged record, the reader may find the records of an archived WARC file.
            if own_id not in (record.fields.get("warc-warcinfo-id"), record.fields.get("warc-record-id")):
                raise ValueError
            entry = entries.from_header(record.fields, filename, record.offset, record.length)
            time = entry.time
            yield entry, record.damage
        except ValueError:
            place = filename, record.offset, record.length
            unknown = IndexEntry(entries.url_of("unknown"), time, *place, "", "", Details("unknown"))
            yield unknown, record.damage or "it is not a record of this file"
