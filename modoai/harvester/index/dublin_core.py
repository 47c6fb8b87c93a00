"""Reads the metadata of a stored record as Dublin Core fields."""

from collections.abc import Iterator, Sequence

from lxml import etree

from modoai import safe_xml
from modoai.harvester.index import stray_markup
from modoai.harvester.oai.parser import LOCAL_NAMES
from modoai.harvester.store.stored_record import RecordVariant
from modoai.protocol.namespaces import DC, DIDL, DII, HEADERS, TERMS, TEXT

_NAMESPACES_WITHOUT_PROSE = (DIDL.namespace, HEADERS.namespace, TERMS.namespace, TEXT.namespace)
# Other formats are read by element name too. These common names are mapped to Dublin Core's.
_ALIASES = {"abstract": "description", "author": "creator", "keyword": "subject", "topic": "subject"}
_VERBATIM_FIELDS = ("identifier", "date", "format", "language")
_FORMATTING_TAGS = stray_markup.INLINE_TAGS | stray_markup.BLOCK_TAGS
MAX_LENGTH = 10_000_000
"""Only this many characters of a record's XML are indexed, since words take far more memory than their text."""


def fields_of(variants: Sequence[RecordVariant]) -> dict[str, list[str]]:
    """Returns the record's texts by element name, without stray markup. Dublin Core is preferred, if harvested."""
    for variant in sorted(variants, key=lambda each: each.prefix != "oai_dc"):
        xml = variant.metadata
        if xml and not any(namespace in xml[: xml.find(">")] for namespace in _NAMESPACES_WITHOUT_PROSE):
            return _fields(xml[:MAX_LENGTH])
    return {}


def title_of(variants: Sequence[RecordVariant]) -> str:
    return next(iter(fields_of(variants).get("title", [])), "")


def identifiers_in_package(variants: Sequence[RecordVariant]) -> list[str]:
    """Returns the identifier and the public address of the item in a DIDL package, if the record has one."""
    for variant in variants:
        xml = variant.metadata
        if xml and DIDL.namespace in xml[: xml.find(">")]:
            # The item's own descriptors come first, and its content may be large.
            root: etree._Element | None = safe_xml.parse(xml.partition(":Component>")[0][:MAX_LENGTH], recover=True)
            tags = f"{{{DII}}}Identifier", f"{{{DC}}}identifier"
            return [] if root is None else [(each.text or "").strip() for each in root.iter(*tags)]
    return []


def _fields(xml: str) -> dict[str, list[str]]:
    fields: dict[str, list[str]] = {}
    root: etree._Element | None = safe_xml.parse(xml, huge_tree=True, recover=True)
    for name, written in () if root is None else _texts(root):
        if text := " ".join(written.split()) if name in _VERBATIM_FIELDS else stray_markup.remove(written):
            fields.setdefault(_ALIASES.get(name, name), []).append(text)
    return fields


def _texts(root: etree._Element) -> Iterator[tuple[str, str]]:
    """Yields the name and the text of each element. Formatting such as `<i>` is part of the field around it."""
    pending = [root]
    while pending:
        element = pending.pop()
        name, own = LOCAL_NAMES[element.tag], element.text or ""
        if len(element):
            own = " ".join([own, *(child.tail or "" for child in element)])
            is_field = own.strip() or name == "abstract" or DC in str(element.tag)
            if is_field and all(LOCAL_NAMES[each.tag] in _FORMATTING_TAGS for each in element.iterdescendants("*")):
                own = _formatted_text(element)
            else:
                pending += element.iterchildren("*", reversed=True)
        yield name, own


def _formatted_text(field: etree._Element) -> str:
    for element in field.iterdescendants("*"):
        if LOCAL_NAMES[element.tag] in stray_markup.BLOCK_TAGS:
            element.text, element.tail = f" {element.text or ''}", f" {element.tail or ''}"
    return etree.tostring(field, method="text", encoding="unicode", with_tail=False)
