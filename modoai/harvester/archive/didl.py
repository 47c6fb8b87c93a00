"""Reads a DIDL package: which files it has, and what it says of each."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from lxml import etree
from lxml.etree import _Element as Element

from modoai import safe_xml
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.responses import http_time
from modoai.harvester.oai.parser import LOCAL_NAMES, text_of
from modoai.harvester.records import Record
from modoai.protocol.namespaces import DC, DIDL, DII, FIXITY, HEADERS

_is_size = re.compile("[0-9]{1,18}").fullmatch
_END_OF_TIME = 1 << 38
_FIELD, _FIXITY, _IDENTIFIER = f"{{{HEADERS.namespace}}}field", f"{{{FIXITY.namespace}}}fixity", f"{{{DII}}}Identifier"
_ADDRESS = f"{{{DC}}}identifier"


class DidlFile(NamedTuple):
    """One file of a package."""

    url: str
    mime: str
    headers: tuple[tuple[str, str], ...]
    modified: int
    size: int | None
    sha256: str | None
    """None if the package has no fixity element. Empty if the repository could not compute a stable digest."""
    base64: str | None
    address: str = ""
    """Its public address, if that differs from its URL."""


def unpack(record: Record) -> tuple[Record, list[DidlFile]]:
    """Returns the record without its embedded base64 content, and the files that it describes."""
    root = safe_xml.parse(record.metadata or "<none/>", huge_tree=True, remove_comments=True)
    if LOCAL_NAMES[root.tag] != "DIDL":
        raise HarvestError(f"its metadata is not a package in {DIDL.namespace}")
    files = {each.url: each for each in _files(root, record)}
    if "base64" in (record.metadata or ""):
        _remove_values(root)
        record = record._replace(metadata=etree.tostring(root, encoding="unicode"))
    return record, list(files.values())


def _remove_values(root: Element) -> None:
    for resource in list(filter(_is_by_value, root.iter("{*}Resource"))):
        if resource.get("ref"):
            resource.text = None
        elif (parent := resource.getparent()) is not None:
            parent.remove(resource)


def _files(root: Element, record: Record) -> Iterator[DidlFile]:
    for number, component in enumerate(root.iter("{*}Component")):
        resources = [each for each in component if LOCAL_NAMES[each.tag] == "Resource"]
        reference = next((ref.strip() for each in resources if (ref := each.get("ref"))), None)
        values = [each.text or "" for each in resources if _is_by_value(each)]
        if reference is None and not values:
            continue  # Some repositories put the item's metadata into a component.
        stated = _statements(component)
        headers = tuple([(each.get("name", ""), each.text or "") for each in stated[_FIELD]])
        named = reference or next(map(text_of, stated[_IDENTIFIER]), None)
        url = named or (f"{record.identifier}/{number}" if number else record.identifier)
        size, sha256 = _fixity(stated[_FIXITY][0]) if stated[_FIXITY] else (None, None)
        value = next((each for each in values if each and not each.isspace()), None)
        if value is None and values and (reference is None or size == 0):
            value = ""  # If there is also a reference, empty content means an empty file only if the stated size is 0.
        mime, address = resources[0].get("mimeType", ""), _address(url, stated)
        yield DidlFile(url, mime, headers, _date(headers, record), size, sha256, value, address)


def _statements(component: Element) -> dict[object, list[Element]]:
    """Returns the elements in a component's descriptors, by tag.

    A first component without any uses those of its item.
    """
    descriptors = list(component.iterchildren("{*}Descriptor"))
    is_first = next(component.itersiblings("{*}Component", preceding=True), None) is None
    if not descriptors and is_first:
        descriptors = list(component.itersiblings("{*}Descriptor", preceding=True))
    stated: dict[object, list[Element]] = {_FIELD: [], _FIXITY: [], _IDENTIFIER: [], _ADDRESS: []}
    for descriptor in descriptors:
        for each in descriptor.iter(_FIELD, _FIXITY, _IDENTIFIER, _ADDRESS):
            stated[each.tag].append(each)
    return stated


def _address(url: str, stated: dict[object, list[Element]]) -> str:
    """Only in modoai's packages, which have a fixity element, is a `dc:identifier` the file's public address."""
    address = text_of(stated[_ADDRESS][0]) if stated[_ADDRESS] and stated[_FIXITY] else ""
    return address if address != url and address.split("/")[:3] == url.split("/")[:3] else ""


def _is_by_value(resource: Element) -> bool:
    return resource.get("encoding") == "base64"


def _fixity(fixity: Element) -> tuple[int | None, str]:
    stated = {LOCAL_NAMES[each.tag]: (each.text or "").strip() for each in fixity}
    size = stated.get("size", "")
    return int(size) if _is_size(size) else None, stated.get("digest", "").lower()


def _date(headers: tuple[tuple[str, str], ...], record: Record) -> int:
    date = next((http_time(value) for name, value in headers if name.lower() == "last-modified"), None)
    if date is not None and abs(date) < _END_OF_TIME:
        return date
    try:
        return int(datetime.fromisoformat(record.datestamp).replace(tzinfo=UTC).timestamp())
    except ValueError:
        return 0
