"""The store's public records as an OAI-PMH repository, with a set for each source."""

import json
import re
import time
from collections.abc import Iterator, Mapping
from functools import cached_property
from urllib.parse import quote, unquote, urlsplit

from lxml import etree

from modoai import database, safe_xml
from modoai.harvester.index import dublin_core
from modoai.harvester.store.store import RecordVariant, Store, StoredRecord
from modoai.protocol import datestamps, responses
from modoai.protocol.errors import CannotDisseminateFormat, IdDoesNotExist
from modoai.protocol.namespaces import DC, OAI, OAI_DC, ORIGIN, TERMS, XSI, Vocabulary
from modoai.protocol.repository import OutgoingRecord, Position, RepositoryInfo, Selection
from modoai.protocol.xmltext import element
from modoai.search.fields import DUBLIN_CORE, digest

_BATCH = 500
_RENAMED = re.compile(r"urn:modoai:([\w.-]+):(.*)")
_ROOT = re.compile(r"<(?:([\w.-]+):)?[^>]*")
_INDEX = "tf_basic"


def set_spec(url: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9.-]', '_', urlsplit(url).hostname or '')}-{digest(url)[:8]}"


class Aggregator:
    def __init__(self, store: Store, name: str, admin_email: str, endpoint: str) -> None:
        self._store, self._db, self._endpoint = store, store.db, endpoint
        self._name, self._admin_email = name, admin_email

    @property
    def secret(self) -> bytes:
        return bytes(self._db.execute("SELECT secret FROM store").fetchone()[0])

    def refresh(self, new_list: Selection | None) -> None:
        pass

    def now(self) -> int:
        """A harvest stamps records while it holds the write lock, so taking that leaves no earlier stamp to come."""
        with database.transaction(self._db):
            self._db.execute("UPDATE store SET clock = max(clock, ?)", (int(time.time()),))
            return int(self._db.execute("SELECT clock FROM store").fetchone()[0])

    def identify(self) -> RepositoryInfo:
        (earliest,) = self._db.execute("SELECT min(published) FROM records WHERE published NOT NULL").fetchone()
        return RepositoryInfo(self._name, self._admin_email, earliest or 0, "persistent", self._store.id)

    def metadata_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]:
        if identifier is None:
            return self._formats
        record = self._find(identifier)
        return {prefix: each for prefix, each in self._formats.items() if self._write(record, Selection(prefix))}

    def index_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]:
        if identifier is not None:
            self._find(identifier)
        return {_INDEX: TERMS}

    def sets(self) -> Mapping[str, str]:
        return {spec: name for spec, (_, name) in self._sources.items()}

    def record(self, identifier: str, selection: Selection) -> OutgoingRecord:
        if record := self._write(self._find(identifier), selection):
            return record
        raise CannotDisseminateFormat("That item was not harvested in that format.")

    def records(self, selection: Selection, after: Position | None) -> Iterator[OutgoingRecord]:
        source = self._sources.get(selection.set_spec, (0,))[0] if selection.set_spec else None
        if selection.newest_first:
            yield from self._newest_first(selection, source)
            return
        last = max((after[0], int(after[1])) if after else (0, 0), (selection.start or 0, 0))
        while batch := list(
            self._store.records(
                "r.id IN (SELECT id FROM records INDEXED BY published_in_order WHERE published BETWEEN ?1 AND ?3"
                f" AND (published > ?1 OR id > ?2) AND coalesce(source = ?4, 1) ORDER BY published, id LIMIT {_BATCH})"
                " ORDER BY published, r.id",
                *(*last, 2**62 if selection.end is None else selection.end, source),
            )
        ):
            yield from filter(None, (self._write(each, selection) for each in batch))
            last = batch[-1].published or 0, batch[-1].id

    def _newest_first(self, selection: Selection, source: int | None) -> Iterator[OutgoingRecord]:
        """Of the records that were published in one second, those that are newest at their source come first."""
        rows = self._db.execute(
            "SELECT id FROM records INDEXED BY published_in_order WHERE published BETWEEN ? AND ?"
            " AND coalesce(source = ?, 1) ORDER BY published DESC, datestamp DESC, id DESC",
            (selection.start or 0, 2**62 if selection.end is None else selection.end, source),
        )
        for (id,) in rows:
            yield from filter(None, [self._write(each, selection) for each in self._store.records("r.id = ?", id)])

    def count(self, selection: Selection) -> int | None:
        return None

    @cached_property
    def _sources(self) -> dict[str, tuple[int, str]]:
        sql = (
            "SELECT id, url, iif(EXISTS (SELECT 1 FROM records WHERE source = s.id AND shown), name, '') FROM sources s"
            " WHERE was_published ORDER BY id"
        )
        return {set_spec(url): (id, name or url) for id, url, name in self._db.execute(sql)}

    @cached_property
    def _formats(self) -> dict[str, Vocabulary]:
        """Each is described by the first public record that has it."""
        formats = {"oai_dc": OAI_DC}
        feeds = self._db.execute(
            "SELECT DISTINCT prefix, source FROM checkpoints WHERE output = '' AND prefix != 'oai_dc'"
        )
        for prefix, source in feeds.fetchall():
            where = "source = ? AND shown AND prefix = ? LIMIT 1"
            for record in () if prefix in formats else self._store.records(where, source, prefix):
                if version := _version(record, prefix):
                    formats[prefix] = _vocabulary(version.metadata or "")
        return formats

    def _find(self, identifier: str) -> StoredRecord:
        found = self._store.records("identifier = ? AND published NOT NULL", identifier)
        if (renamed := _RENAMED.fullmatch(identifier)) and renamed[1] in self._sources:
            values = self._sources[renamed[1]][0], unquote(renamed[2])
            found = self._store.records("source = ? AND identifier = ? AND published NOT NULL", *values)
        for record in list(found):
            if _identifier(record) == identifier:
                return record
        raise IdDoesNotExist("No item has that identifier.")

    def _write(self, record: StoredRecord, selection: Selection) -> OutgoingRecord | None:
        position, sets = (record.published or 0, f"{record.id:012}"), (set_spec(record.source.url),)
        header = OutgoingRecord(_identifier(record), position, sets, deleted=not record.public_versions)
        version = _version(record, selection.prefix)
        if not header.deleted and not version and selection.prefix != "oai_dc":
            return None
        if header.deleted or selection.headers_only:
            return header
        metadata = (version and version.metadata) or _dublin_core(record)
        terms = next((each.terms for each in record.public_versions if each.packed_terms), None)
        return header._replace(
            metadata=metadata,
            terms=(terms or "") if selection.index_prefix else "",
            about=self._provenance(record, version, self._formats[selection.prefix].namespace),
        )

    def _provenance(self, record: StoredRecord, version: RecordVariant | None, namespace: str) -> str:
        origin = version or record.public_versions[0]
        datestamp = origin.datestamp if datestamps.is_valid(origin.datestamp) else datestamps.write(record.first_seen)
        harvested, altered = datestamps.write(record.published or 0), str(not version).lower()
        return (
            f"<provenance {ORIGIN.declare(self._endpoint)}>"
            f'<originDescription harvestDate="{harvested}" altered="{altered}">'
            f"{element('baseURL', record.source.url)}{element('identifier', _as_uri(record.identifier))}"
            f"<datestamp>{datestamp}</datestamp>{element('metadataNamespace', namespace)}"
            f"{_earlier_origin(origin)}</originDescription></provenance>"
        )


def _identifier(record: StoredRecord) -> str:
    """The source's own, unless it is taken or is no URI."""
    if record.is_renamed or not responses.is_uri(record.identifier) or record.identifier.startswith("urn:modoai:"):
        return f"urn:modoai:{set_spec(record.source.url)}:{quote(record.identifier, safe=':/')}"
    return record.identifier


def _as_uri(identifier: str) -> str:
    return identifier if responses.is_uri(identifier) else quote(identifier)


def _version(record: StoredRecord, prefix: str) -> RecordVariant | None:
    """Only XML with a namespace of its own can stand in a response, and only Dublin Core as `oai_dc`."""
    for version in record.public_versions:
        if version.prefix == prefix and (root := _ROOT.match(version.metadata or "")):
            declared = re.search(f' xmlns{":" * bool(root[1])}{re.escape(root[1] or "")}="([^"]+)"', root[0])
            if declared and declared[1] != OAI.namespace and (prefix != "oai_dc" or declared[1] == OAI_DC.namespace):
                return version
    return None


def _vocabulary(xml: str) -> Vocabulary:
    root = safe_xml.parse(xml, huge_tree=True)
    namespace, located = etree.QName(root).namespace or "", root.get(f"{{{XSI}}}schemaLocation", "").split()
    return Vocabulary(namespace, dict(zip(located[::2], located[1::2], strict=False)).get(namespace, namespace))


def _earlier_origin(version: RecordVariant) -> str:
    """Where the source has it from, if the source is an aggregator too."""
    for xml in json.loads(version.about):
        root = safe_xml.parse(xml)
        for origin in root.iterchildren(f"{{{ORIGIN.namespace}}}originDescription"):
            return etree.tostring(origin, encoding="unicode", with_tail=False)
    return ""


def _dublin_core(record: StoredRecord) -> str:
    """Every item has to have it, so it is made for those that were harvested in other formats only."""
    fields = {"identifier": [record.identifier], **dublin_core.fields_of(record.public_versions)}
    elements = "".join(element(f"dc:{name}", text) for name in DUBLIN_CORE for text in fields.get(name, []))
    return f'<oai_dc:dc {OAI_DC.declare("", "oai_dc")} xmlns:dc="{DC}">{elements}</oai_dc:dc>'
