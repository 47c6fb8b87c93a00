"""Offers the store's public records as an OAI-PMH repository, with a set for each source."""

import json
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from urllib.parse import quote, unquote, urlsplit

from lxml import etree

from modoai import safe_xml
from modoai.extractors import summary
from modoai.extractors.analysis import Analysis
from modoai.extractors.document import Document
from modoai.harvester.index import dublin_core, text
from modoai.harvester.store.published import PublishedRecords
from modoai.harvester.store.store import Store
from modoai.harvester.store.stored_record import RecordVariant, StoredRecord
from modoai.protocol import datestamps, responses, terms
from modoai.protocol.errors import CannotDisseminateFormat, IdDoesNotExist
from modoai.protocol.namespaces import DC, OAI, OAI_DC, ORIGIN, TERMS, TEXT, XSI, Vocabulary
from modoai.protocol.repository import OutgoingRecord, Position, RepositoryInfo, Selection
from modoai.protocol.xmltext import element
from modoai.search.fields import DUBLIN_CORE, digest

_RENAMED = re.compile(r"urn:modoai:([\w.-]+):(.*)")
_INDEX = "tf_basic"


def set_spec(url: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9.-]', '_', urlsplit(url).hostname or '')}-{digest(url)[:8]}"


class Aggregator:
    def __init__(self, store: Store, name: str, admin_email: str, endpoint: str) -> None:
        self._store = store
        self._published = PublishedRecords(store)
        self._endpoint = endpoint
        self._name = name
        self._admin_email = admin_email

    @property
    def secret(self) -> bytes:
        return self._published.token_secret()

    def refresh(self, new_list: Selection | None) -> None:
        pass

    def now(self) -> int:
        return self._published.advance_clock()

    def identify(self) -> RepositoryInfo:
        earliest = self._published.earliest_time()
        return RepositoryInfo(self._name, self._admin_email, earliest, "persistent", self._store.id)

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
        start = selection.start or 0
        if selection.newest_first:
            records = self._published.newest_first(start, selection.end, source)
        else:
            last = (after[0], int(after[1])) if after else (0, 0)
            records = self._published.oldest_first(max(last, (start, 0)), selection.end, source)
        yield from filter(None, (self._write(record, selection) for record in records))

    def count(self, selection: Selection) -> int | None:
        return None

    @cached_property
    def _sources(self) -> dict[str, tuple[int, str]]:
        """The id and the name of each source, by setSpec."""
        return {set_spec(url): (id, name or url) for id, url, name in self._published.sources()}

    @cached_property
    def _formats(self) -> dict[str, Vocabulary]:
        """The formats by prefix. The namespace and the schema of each come from the first public record that has it."""
        formats = {"oai_dc": OAI_DC}
        for prefix, source in self._published.other_formats():
            if prefix not in formats:
                record = self._published.example(source, prefix)
                if record and (variant := _variant(record, prefix)):
                    formats[prefix] = _vocabulary(variant.metadata or "")
        return formats

    def _find(self, identifier: str) -> StoredRecord:
        if (renamed := _RENAMED.fullmatch(identifier)) and renamed[1] in self._sources:
            source, _ = self._sources[renamed[1]]
            found = self._published.find(unquote(renamed[2]), source)
        else:
            found = self._published.find(identifier)
        for record in found:
            if _identifier(record) == identifier:
                return record
        raise IdDoesNotExist("No item has that identifier.")

    def _write(self, record: StoredRecord, selection: Selection) -> OutgoingRecord | None:
        position = (record.published or 0, f"{record.id:012}")
        sets = (set_spec(record.source.url),)
        header = OutgoingRecord(_identifier(record), position, sets, deleted=not record.public_variants)
        variant = _variant(record, selection.prefix)
        if not header.deleted and not variant and selection.prefix != "oai_dc":
            return None
        if header.deleted or selection.headers_only:
            return header
        metadata = variant.metadata if variant and variant.stored_metadata else _dublin_core(record)
        return header._replace(
            metadata=metadata or "",
            terms=self._counts(record) if selection.index_prefix else "",
            about=self._provenance(record, variant, self._formats[selection.prefix].namespace),
        )

    def _counts(self, record: StoredRecord) -> str:
        """Returns the record's index part. A record that is stored as text gives only the counts of its words."""
        variants = record.public_variants
        xml = next((each.terms for each in variants if each.stored_terms), None) or ""
        if (found := text.read(xml)) is None:
            return terms.in_usual_form(xml)
        sections, noindex = found
        title = dublin_core.title_of(variants)
        body = "\n".join(f"{section.heading}\n{section.text}" for section in sections)
        analysis = Analysis(stemmer=text.stemmer(xml) or None)
        counted = summary.count_words(Document(body, title, noindex=noindex), analysis)
        return terms.write(
            terms.elements_of_counts(counted.counts),
            int(counted.summary.length),
            analysis.declaration,
            self._endpoint,
            noindex=noindex,
        )

    def _provenance(self, record: StoredRecord, variant: RecordVariant | None, namespace: str) -> str:
        origin = variant or record.public_variants[0]
        datestamp = origin.datestamp if datestamps.is_valid(origin.datestamp) else datestamps.write(record.first_seen)
        harvested = datestamps.write(record.published or 0)
        altered = "false" if variant else "true"
        return (
            f"<provenance {ORIGIN.declare(self._endpoint)}>"
            f'<originDescription harvestDate="{harvested}" altered="{altered}">'
            f"{element('baseURL', record.source.url)}{element('identifier', _as_uri(record.identifier))}"
            f"<datestamp>{datestamp}</datestamp>{element('metadataNamespace', namespace)}"
            f"{_earlier_origin(origin)}</originDescription></provenance>"
        )


def _identifier(record: StoredRecord) -> str:
    """Returns the identifier to publish. It is the source's own, unless another source has that or it is not a URI."""
    if record.is_renamed or not responses.is_uri(record.identifier) or record.identifier.startswith("urn:modoai:"):
        return f"urn:modoai:{set_spec(record.source.url)}:{quote(record.identifier, safe=':/')}"
    return record.identifier


def _as_uri(identifier: str) -> str:
    return identifier if responses.is_uri(identifier) else quote(identifier)


def _variant(record: StoredRecord, prefix: str) -> RecordVariant | None:
    """Returns the public variant in this format, if it is valid in a response.

    Its root must have a namespace other than OAI-PMH's. For `oai_dc`, that must be the namespace of Dublin Core
    records. The format `text` is never passed on.
    """
    for variant in record.public_variants:
        if variant.prefix == prefix and (namespace := _root_namespace(variant.metadata)):
            is_allowed = (
                namespace == OAI_DC.namespace
                if prefix == "oai_dc"
                else namespace not in (OAI.namespace, TEXT.namespace)
            )
            if is_allowed:
                return variant
    return None


def _root_namespace(xml: str | None) -> str | None:
    """Parses only the root's start tag, since a record may be large. Stored XML has no `>` inside an attribute."""
    if not xml:
        return None
    empty_root = xml[: xml.index(">")].removesuffix("/") + "/>"
    return etree.QName(safe_xml.parse(empty_root, huge_tree=True, recover=True)).namespace


def _vocabulary(xml: str) -> Vocabulary:
    root = safe_xml.parse(xml, huge_tree=True)
    namespace = etree.QName(root).namespace or ""
    located = root.get(f"{{{XSI}}}schemaLocation", "").split()
    return Vocabulary(namespace, dict(zip(located[::2], located[1::2], strict=False)).get(namespace, namespace))


def _earlier_origin(variant: RecordVariant) -> str:
    """Returns the source's own `originDescription` of the record, or "". It has one if it is an aggregator too."""
    for xml in json.loads(variant.about):
        root = safe_xml.parse(xml)
        for origin in root.iterchildren(f"{{{ORIGIN.namespace}}}originDescription"):
            return etree.tostring(origin, encoding="unicode", with_tail=False)
    return ""


def _dublin_core(record: StoredRecord) -> str:
    """Builds `oai_dc` for a record that was harvested only in other formats. OAI-PMH requires it for every item."""
    fields = {"identifier": [record.identifier], **dublin_core.fields_of(record.public_variants)}
    elements = "".join(element(f"dc:{name}", value) for name in DUBLIN_CORE for value in fields.get(name, []))
    return f'<oai_dc:dc {OAI_DC.declare("", "oai_dc")} xmlns:dc="{DC}">{elements}</oai_dc:dc>'
