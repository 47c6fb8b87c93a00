"""What a stored record says of its item, as Dublin Core's fields."""

from collections.abc import Sequence

from lxml import etree

from modoai import safe_xml
from modoai.harvester.oai.parser import LOCAL
from modoai.harvester.store.stored_record import RecordVariant
from modoai.protocol.namespaces import DIDL, HEADERS, TERMS

_WORDLESS = (DIDL.namespace, HEADERS.namespace, TERMS.namespace)
# In a format other than Dublin Core, `title` and the like mostly mean the same.
_ALIASES = {"abstract": "description", "author": "creator", "keyword": "subject", "topic": "subject"}
MAX_LENGTH = 10_000_000
"""Only this many characters of a record's XML are indexed, since words take far more memory than their text."""


def fields_of(variants: Sequence[RecordVariant]) -> dict[str, list[str]]:
    """Texts by element name, from Dublin Core if that was harvested."""
    for variant in sorted(variants, key=lambda each: each.prefix != "oai_dc"):
        xml = variant.metadata
        if xml and not any(namespace in xml[: xml.find(">")] for namespace in _WORDLESS):
            return _fields(xml[:MAX_LENGTH])
    return {}


def _fields(xml: str) -> dict[str, list[str]]:
    fields: dict[str, list[str]] = {}
    root: etree._Element | None = safe_xml.parse(xml, huge_tree=True, recover=True)
    for element in () if root is None else root.iter("*"):
        own = " ".join([element.text or "", *(child.tail or "" for child in element)]) if len(element) else element.text
        if own and (text := " ".join(own.split())):
            name = LOCAL[element.tag]
            fields.setdefault(_ALIASES.get(name, name), []).append(text)
    return fields
