"""Reads the metadata of a stored record as Dublin Core fields."""

from collections.abc import Sequence

from lxml import etree

from modoai import safe_xml
from modoai.harvester.oai.parser import LOCAL_NAMES
from modoai.harvester.store.stored_record import RecordVariant
from modoai.protocol.namespaces import DIDL, HEADERS, TERMS

_NAMESPACES_WITHOUT_PROSE = (DIDL.namespace, HEADERS.namespace, TERMS.namespace)
# Other formats are read by element name too. These common names are mapped to Dublin Core's.
_ALIASES = {"abstract": "description", "author": "creator", "keyword": "subject", "topic": "subject"}
MAX_LENGTH = 10_000_000
"""Only this many characters of a record's XML are indexed, since words take far more memory than their text."""


def fields_of(variants: Sequence[RecordVariant]) -> dict[str, list[str]]:
    """Returns the record's texts by element name. Dublin Core is preferred if it was harvested."""
    for variant in sorted(variants, key=lambda each: each.prefix != "oai_dc"):
        xml = variant.metadata
        if xml and not any(namespace in xml[: xml.find(">")] for namespace in _NAMESPACES_WITHOUT_PROSE):
            return _fields(xml[:MAX_LENGTH])
    return {}


def _fields(xml: str) -> dict[str, list[str]]:
    fields: dict[str, list[str]] = {}
    root: etree._Element | None = safe_xml.parse(xml, huge_tree=True, recover=True)
    for element in () if root is None else root.iter("*"):
        own = " ".join([element.text or "", *(child.tail or "" for child in element)]) if len(element) else element.text
        if own and (text := " ".join(own.split())):
            name = LOCAL_NAMES[element.tag]
            fields.setdefault(_ALIASES.get(name, name), []).append(text)
    return fields
