"""Writes harvested records into the store, and their changes into its change stream."""

import json
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from modoai.harvester.records import NO_METADATA, Record
from modoai.harvester.store import addresses, catalogs, changes
from modoai.harvester.store.published import PublishedRecords
from modoai.harvester.store.store import RETIRED, CheckpointKey, Store
from modoai.harvester.store.stored_record import compress, decompress
from modoai.protocol.terms import in_usual_form

_BATCH = 1000
_ARCHIVE = "archive"
_NAMESPACE_DECLARATION = re.compile(r' xmlns(?::[\w.-]+)?="[^"]*"')
_HEX_REFERENCE = re.compile("&#x([0-9A-F]{1,6});")
# The variants that a tombstone deletes. Those of another user stay, and so do those in another format that are as new
# as the tombstone. The dates of variants from before the catalog's first run cannot be compared with it.
_DELETED_VARIANTS = (
    "record = ?1 AND (user = ?2 AND prefix = ?3 OR user IN (?2, '') AND (datestamp < ?4 OR run < ?6) OR user = ?5)"
)


class _StoredRow(NamedTuple):
    """A stored record. The last five fields are from this list's variant of it, or None if there is none."""

    id: int
    deleted: bool
    sets: str
    datestamp: str | None
    run: int | None
    metadata: str | bytes | None
    terms: str | bytes | None
    written_for: str | None


class RecordWriter:
    """Writes the records of one list, during one run. Call `write` and `confirm` within a transaction."""

    def __init__(self, store: Store, key: CheckpointKey, run: int, *, deletes_retired: bool) -> None:
        """With `deletes_retired`, a deletion in this list also deletes the record's retired variants."""
        self._store, self._db, self._key, self._run = store, store.db, key, run
        self._user_and_prefix = (key.user, key.prefix)
        self._retired = RETIRED if deletes_retired else None
        self._has_retired = store.has_retired(key.source)
        self._first_run = catalogs.get(store, key.source).first_run
        self._written_for = _ARCHIVE if key.output else key.index_prefix
        self._is_incremental = store.checkpoint(key).since is not None

    def write(self, records: Iterable[Record]) -> Counter[str]:
        """Stores records and tombstones. Counts those "added", "updated" and "deleted", but not the unchanged ones."""
        counts: Counter[str] = Counter()
        (change,) = self._db.execute("SELECT change FROM store").fetchone()
        for record in records:
            stored = self._find(record.identifier)
            if stored and self._is_outdated(record, stored):
                continue
            change += 1
            write_one = self._write_tombstone if record.deleted else self._write_record
            if outcome := write_one(record, stored, change):
                counts[outcome] += 1
        self._store.publish()
        return counts

    def would_delete(self, tombstone: Record) -> bool:
        stored = self._find(tombstone.identifier)
        if stored is None or self._is_outdated(tombstone, stored):
            return False
        values = (stored.id, *self._user_and_prefix, tombstone.datestamp, self._retired, self._first_run)
        return self._db.execute(f"SELECT 1 FROM versions WHERE {_DELETED_VARIANTS}", values).fetchone() is not None

    def confirm(self, headers: Iterable[Record]) -> list[str]:
        """Marks these records as seen in this run. Returns the identifiers of those that the store lacks."""
        missing = []
        for header in headers:
            if not header.deleted:
                stored = self._find(header.identifier)
                if stored and stored.run is not None:
                    self._mark_seen(stored)
                else:
                    missing.append(header.identifier)
        return missing

    def unseen_since(self, run: int) -> Iterator[Record]:
        """Yields the headers of this list's records that were last seen before `run`.

        The caller may write meanwhile.
        """
        sql = (
            "SELECT identifier, sets FROM records r WHERE source = ? AND identifier > ? AND EXISTS"
            " (SELECT 1 FROM versions WHERE record = r.id AND user IN (?, ?) AND prefix = ? AND run < ?)"
            f" ORDER BY identifier LIMIT {_BATCH}"
        )
        last = ""
        while rows := self._db.execute(
            sql, (self._key.source, last, self._retired, *self._user_and_prefix, run)
        ).fetchall():
            headers = (Record(identifier, "", tuple(json.loads(sets))) for identifier, sets in rows)
            yield from (header for header in headers if self._key.covers(header.sets))
            last = rows[-1][0]

    def _is_outdated(self, record: Record, stored: _StoredRow) -> bool:
        """Whether this run has already stored the record with a later datestamp."""
        return stored.run == self._run and record.datestamp < (stored.datestamp or "")

    def _find(self, identifier: str) -> _StoredRow | None:
        row = self._db.execute(
            "SELECT r.id, deleted, sets, v.datestamp, run, metadata, terms, written_for FROM records r"
            " LEFT JOIN versions v ON v.record = r.id AND user = ? AND prefix = ?"
            " WHERE source = ? AND identifier = ?",
            (*self._user_and_prefix, self._key.source, identifier),
        ).fetchone()
        return _StoredRow._make(row) if row else None

    def _write_record(self, record: Record, stored: _StoredRow | None, change: int) -> str | None:
        metadata, terms, sets = compress(record.metadata), compress(record.terms), json.dumps(record.sets)
        is_update = stored is not None and not stored.deleted and self._is_update(record, stored, metadata, terms)
        if stored and is_update:
            self._log(record, stored.id, "updated")
        has_changed_others = stored is not None and self._supersede_other_variants(record, stored)
        same = (
            stored is not None
            and not has_changed_others
            and (stored.datestamp, stored.sets) == (record.datestamp, sets)
            and terms in (None, stored.terms)
        )
        # Records for an archive come without their files' bytes, so they must not replace one that has the bytes.
        if stored and same and (stored.metadata == metadata or self._key.output):
            self._mark_seen(stored)
            return "updated" if is_update else None
        if stored and not has_changed_others and stored.sets == sets and self._only_adds_package(record, stored):
            record_id = stored.id  # It keeps its change number, so that it is not indexed again.
        else:
            record_id = self._write_header(record, stored, sets, change)
        content = (metadata, terms, json.dumps(record.about))
        self._db.execute(
            "INSERT OR REPLACE INTO versions"
            " (record, user, prefix, datestamp, run, metadata, terms, about, written_for)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (record_id, *self._user_and_prefix, record.datestamp, self._run, *content, self._written_for),
        )
        if stored and not stored.deleted:
            return "updated"
        self._log(record, record_id, "added")
        return "added"

    def _is_update(
        self, record: Record, stored: _StoredRow, metadata: str | bytes | None, terms: str | bytes | None
    ) -> bool:
        """Whether a live record has changed in a way that no list has yet put into the change stream."""
        # A variant from before a restore says nothing about the order of datestamps.
        own_datestamp = stored.datestamp if (stored.run or 0) >= self._first_run else None
        if record.datestamp == stored.datestamp and self._has_other_content(stored, metadata, terms):
            return True
        if record.datestamp == own_datestamp:
            return False
        last = changes.last(self._db, stored.id)
        if record.datestamp == last.datestamp:
            # The list that reported this change may have had a format without addresses.
            return last.url is None and self._address(record, stored.id) is not None
        is_catching_up = own_datestamp and own_datestamp < record.datestamp < last.datestamp
        return not is_catching_up

    def _has_other_content(self, stored: _StoredRow, metadata: str | bytes | None, terms: str | bytes | None) -> bool:
        """Whether a record has changed again within the second or the day of its stored datestamp."""
        if _ARCHIVE in (self._written_for, stored.written_for):
            return False  # An archive's packages are stored without their files' bytes.
        if self._key.prefix == NO_METADATA:
            return self._is_incremental and stored.run != self._run  # There is nothing to compare, so it may have.
        # A change of the index format starts a full list. So an incremental list has the format of an older variant.
        has_same_format = (
            self._is_incremental if stored.written_for is None else stored.written_for == self._written_for
        )
        if has_same_format and terms is not None and not _is_same_xml(terms, stored.terms):
            return True
        return not _is_same_xml(metadata, stored.metadata)

    def _log(self, record: Record, record_id: int, kind: changes.ChangeKind) -> None:
        url = changes.last(self._db, record_id).url if record.deleted else self._address(record, record_id)
        changes.append(self._db, self._key.source, record_id, kind, record.datestamp, url)

    def _address(self, record: Record, record_id: int) -> str | None:
        """Returns the public address. A format that names no identifiers keeps the address that another has given."""
        identifiers = addresses.identifiers_in(record.metadata)
        if not identifiers and self._key.prefix != "oai_dc" and (known := changes.last(self._db, record_id).url):
            return known
        return addresses.public_address(record.identifier, identifiers)

    def _supersede_other_variants(self, record: Record, stored: _StoredRow) -> bool:
        """Keeps outdated variants from being preferred to `record`. Returns whether there were any.

        A retired variant in this format is deleted. A variant that a restore has rolled back loses its datestamp, which
        would make it look like the newest. It is replaced when its own list is next harvested.
        """
        changed = self._db.execute(
            "UPDATE versions SET datestamp = '' WHERE record = ? AND run < ? AND datestamp > ?",
            (stored.id, self._first_run, record.datestamp),
        ).rowcount
        if self._has_retired:
            sql = "DELETE FROM versions WHERE record = ? AND user = ? AND prefix = ?"
            changed += self._db.execute(sql, (stored.id, RETIRED, self._key.prefix)).rowcount
        return changed > 0

    def _only_adds_package(self, record: Record, stored: _StoredRow) -> bool:
        """Whether the record is an archive's package that changes nothing for the index or the portal.

        That is so if the store has the same version in Dublin Core, which the index prefers, and if the portal does not
        offer the package's format. It offers the formats that are harvested into the store itself.
        """
        if not self._key.output or record.terms or stored.terms:
            return False
        rows = self._db.execute(
            "SELECT 1 FROM versions WHERE record = ? AND user = ? AND prefix = 'oai_dc' AND datestamp = ?",
            (stored.id, self._key.user, record.datestamp),
        )
        return rows.fetchone() is not None and not self._is_format_offered

    @cached_property
    def _is_format_offered(self) -> bool:
        return any(prefix == self._key.prefix for prefix, _ in PublishedRecords(self._store).other_formats())

    def _write_tombstone(self, record: Record, stored: _StoredRow | None, change: int) -> str | None:
        if stored is None:
            self._write_header(record, None, json.dumps(record.sets), change)
            return None
        values = (stored.id, *self._user_and_prefix, record.datestamp, self._retired, self._first_run)
        removed = self._db.execute(f"DELETE FROM versions WHERE {_DELETED_VARIANTS}", values).rowcount
        if not removed:
            return None
        if self._db.execute("SELECT 1 FROM versions WHERE record = ?", (stored.id,)).fetchone():
            self._db.execute("UPDATE records SET change = ? WHERE id = ?", (change, stored.id))
        else:
            self._write_header(record, stored, json.dumps(record.sets) if record.sets else stored.sets, change)
            self._log(record, stored.id, "deleted")
        return "deleted"

    def _write_header(self, record: Record, stored: _StoredRow | None, sets: str, change: int) -> int:
        values = (record.datestamp, sets, record.deleted, int(time.time()), change)
        if stored is None:
            sql = (
                "INSERT INTO records (datestamp, sets, deleted, first_seen, change, source, identifier)"
                " VALUES (?, ?, ?, ?, ?, ?, ?)"
            )
            return self._db.execute(sql, (*values, self._key.source, record.identifier)).lastrowid or 0
        self._db.execute(
            "UPDATE records SET datestamp = ?, sets = ?, deleted = ?, first_seen = iif(deleted, ?, first_seen),"
            " change = ? WHERE id = ?",
            (*values, stored.id),
        )
        return stored.id

    def _mark_seen(self, stored: _StoredRow) -> None:
        sql = "UPDATE versions SET run = ? WHERE record = ? AND user = ? AND prefix = ?"
        self._db.execute(sql, (self._run, stored.id, *self._user_and_prefix))


def _is_same_xml(one: str | bytes | None, other: str | bytes | None) -> bool:
    return one == other or _comparable(one) == _comparable(other)


def _comparable(stored: str | bytes | None) -> bytes:
    """Removes what may differ between two copies of the same XML.

    Some namespace declarations come from the response around the record. And lxml 5, unlike lxml 6, writes the
    characters beyond ASCII in an attribute as references.
    """
    xml = _NAMESPACE_DECLARATION.sub("", in_usual_form(decompress(stored) or ""))
    return _HEX_REFERENCE.sub(lambda match: f"&#{int(match[1], 16)};", xml).encode("ascii", "xmlcharrefreplace")
