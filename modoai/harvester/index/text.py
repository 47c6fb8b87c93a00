"""Reads the format `text`: a record's main text, in sections.

The source is not trusted. What is read has the same limits as what a site writes, and is only data: an anchor may
hold any characters, and must be percent-encoded before it goes into a link.
"""

from collections.abc import Iterator
from contextlib import suppress

from lxml import etree
from lxml.etree import _Element as Element

from modoai import safe_xml
from modoai.extractors import sections
from modoai.extractors.analysis import stemmers
from modoai.extractors.document import Section
from modoai.protocol.namespaces import TEXT

_TEXT, _SECTION, _HEADING, _DEFINES, _BODY = (
    f"{{{TEXT.namespace}}}{name}" for name in ("text", "section", "heading", "defines", "body")
)
_MAX_XML_LENGTH = 8 * sections.MAX_RECORD_LENGTH
"""More than a site writes, even if every character is escaped."""
_MAX_TAGS = 2 * (3 * sections.MAX_SECTIONS + sections.MAX_TERMS) + 2
_MAX_START_TAG_LENGTH = 100_000
_SLICE_LENGTH = 1 << 18


def read(xml: str) -> tuple[list[Section], bool] | None:
    """Returns the sections, and whether the document says noindex. Returns None if the XML is not a `text` element."""
    root = _empty_root(xml)
    if root is None:
        return None
    if root.get("noindex") in ("true", "1"):
        return [], True
    return sections.limit(map(_section, _section_elements(xml))).sections, False


def stemmer(xml: str) -> str:
    """Returns the stemmer that the site has chosen for its words, or "". The text itself is not stemmed."""
    root = _empty_root(xml)
    name = "" if root is None else root.get("stemmer", "")
    return name if name in stemmers() else ""


def _empty_root(xml: str) -> Element | None:
    """Parses only the start tag, and returns it if it is that of `text`. Stored XML has no `>` in an attribute."""
    start_tag = xml[: xml.find(">", 0, _MAX_START_TAG_LENGTH) + 1]
    if TEXT.namespace not in start_tag:
        return None
    try:
        root = safe_xml.parse(start_tag[:-1].removesuffix("/") + "/>")
    except (etree.XMLSyntaxError, ValueError):
        return None
    return root if root.tag == _TEXT else None


def _section_elements(xml: str) -> Iterator[Element]:
    """Parses the XML up to the limits, or up to its first error."""
    parser = safe_xml.pull_parser("text")
    tags = 0
    with suppress(etree.XMLSyntaxError):
        for start in range(0, min(len(xml), _MAX_XML_LENGTH), _SLICE_LENGTH):
            piece = xml[start : start + _SLICE_LENGTH]
            parser.feed(piece.encode(errors="replace"))
            if (tags := tags + piece.count("<")) > _MAX_TAGS:
                break
        parser.close()
    root = next((element for _, element in parser.read_events()), None)
    if root is not None:
        try:
            yield from root.iterchildren(_SECTION)
        finally:
            # A pull parser and its tree refer to each other, so only the garbage collector would free these.
            del root[:]


def _section(element: Element) -> Section:
    text = heading = ""
    level = 0
    terms = []
    for child in element:
        if child.tag == _BODY:
            text = child.text or ""
        elif child.tag == _DEFINES:
            terms.append(child.text or "")
        elif child.tag == _HEADING:
            heading, level = child.text or "", _number(child.get("level", ""))
    return Section(text, heading, level, element.get("anchor", ""), _number(element.get("page", "")), tuple(terms))


def _number(text: str) -> int:
    return int(text) if len(text) < 10 and text.isdecimal() else 0
