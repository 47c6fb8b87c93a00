"""Parses a list of URLs: a sitemap, a sitemap index, a ResourceSync document, a feed or plain text."""

import codecs
import html
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.entities import html5
from typing import NamedTuple

from lxml import etree
from lxml.etree import _Element as Element

from modoai import safe_xml
from modoai.harvester.errors import HarvestError
from modoai.harvester.oai.parser import LOCAL_NAMES

MAX_BYTES = 52_428_800
"""The limit of the sitemap protocol, for a document once it is unpacked."""
MAX_TAGS = 4_000_000

SITEMAP, INDEX, RSS, ATOM, TEXT = "sitemap", "sitemap index", "RSS feed", "Atom feed", "text list"
_KINDS = {"urlset": SITEMAP, "sitemapindex": INDEX, "rss": RSS, "RDF": RSS, "feed": ATOM}
_ITEMS = {SITEMAP: "url", INDEX: "sitemap", RSS: "item", ATOM: "entry"}
_GZIP_MAGIC = b"\x1f\x8b"
_MAX_PACKINGS = 2
_START_BYTES = 65_536
_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_ROOT = re.compile(rf"<(?:[\w.-]+:)?({'|'.join(_KINDS)}|(?i:html))(?=[\s/>])")
_DECLARED = re.compile(rb"""<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.:-]+)""")
_VERBATIM_OR_REFERENCE = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?:#?\w{1,32};)?", re.DOTALL)
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LISTED_URL = re.compile(r"https?://|/", re.IGNORECASE)
_XML_BASE = "{http://www.w3.org/XML/1998/namespace}base"


class NotAList(HarvestError):
    """The response is something else than a list of URLs."""


class Item(NamedTuple):
    """One URL of a list, with what the list says about it. All is as it is written there."""

    link: str
    date: str = ""
    hashes: str = ""
    """The digests that ResourceSync gives, such as `md5:… sha-256:…`."""
    change: str = ""
    capability: str = ""
    """What the document at this URL is, if the list is one of ResourceSync's directories."""


@dataclass
class Sitemap:
    kind: str
    items: list[Item] = field(default_factory=list)
    base: str = ""
    """The address that a feed's relative links refer to, if it names one."""
    capability: str = ""
    """What kind of ResourceSync document it is, if it is one."""
    at: str = ""
    """When a resource list was made."""
    problem: str = ""
    """Why `items` may lack some of its URLs."""


def read(content: bytes) -> Sitemap:
    """Raises NotAList, or HarvestError for a list that cannot be read at all."""
    text = _decode(_unpack(content))
    start = _COMMENT.sub(lambda comment: " " * len(comment[0]), text[:_START_BYTES])
    root = _ROOT.search(start)
    if root and root[1] in _KINDS:
        return _read_xml(text[root.start() :], root[1])
    if root or start.lstrip()[:9].lower() == "<!doctype":
        raise NotAList("it is an HTML page, not a sitemap")
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    if not lines:
        raise NotAList("it is empty")
    if not _LISTED_URL.match(lines[0]):
        raise NotAList("it is not a sitemap, a feed or a list of URLs")
    others = [line for line in lines if not _LISTED_URL.match(line)]
    problem = f"it has a line that is no URL: {others[0]:.100}" if others else ""
    return Sitemap(TEXT, [Item(line) for line in lines if _LISTED_URL.match(line)], problem=problem)


def _unpack(content: bytes) -> bytes:
    """A `.gz` file may have been compressed once more for the transfer."""
    for _ in range(_MAX_PACKINGS):
        if content.startswith(_GZIP_MAGIC):
            content = _gunzip(content)
    if len(content) > MAX_BYTES:
        raise HarvestError(f"it is longer than {MAX_BYTES:,} bytes, the limit for a sitemap")
    return content


def _gunzip(packed: bytes) -> bytes:
    """Unpacks all members of a gzip file, but stops just after `MAX_BYTES`."""
    content = bytearray()
    while packed.startswith(_GZIP_MAGIC) and len(content) <= MAX_BYTES:
        member = zlib.decompressobj(16 + zlib.MAX_WBITS)
        try:
            content += member.decompress(packed, MAX_BYTES + 1 - len(content))
        except zlib.error:
            raise HarvestError("its gzip compression is damaged") from None
        if not member.eof and len(content) <= MAX_BYTES:
            raise HarvestError("its gzip compression is cut short")
        packed = member.unused_data
    return bytes(content)


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeError:
        declared = _DECLARED.search(content, 0, _START_BYTES)
    try:
        return content.decode(declared[1].decode() if declared else "cp1252")
    except (LookupError, UnicodeError):
        return content.decode("cp1252", "replace")


def _read_xml(text: str, root_name: str) -> Sitemap:
    """`text` starts with the root element."""
    if text.count("<") > MAX_TAGS:
        raise HarvestError(f"it has more than {MAX_TAGS:,} tags, the limit for a sitemap")
    sitemap = Sitemap(_KINDS[root_name])
    item_name = _ITEMS[sitemap.kind]
    try:
        root = safe_xml.parse(text, remove_comments=True)
    except etree.XMLSyntaxError:
        root, sitemap.problem = _repair(text, root_name, item_name)
    sitemap.base = root.get(_XML_BASE, "")
    for statement in root.iterchildren("{*}md", "rs:md"):
        sitemap.capability, sitemap.at = statement.get("capability", ""), statement.get("at", "")
    read_item = _sitemap_item if sitemap.kind in (SITEMAP, INDEX) else _feed_item
    sitemap.items = [item for item in map(read_item, _item_elements(root, item_name)) if item.link]
    return sitemap


def _item_elements(root: Element, name: str) -> Iterator[Element]:
    for parent in (root, *root.iterchildren("{*}channel")):
        yield from parent.iterchildren(f"{{*}}{name}")


def _repair(text: str, root_name: str, item_name: str) -> tuple[Element, str]:
    """Parses XML that is not well-formed. Also returns why some items may be lost, or "" if none is."""
    text = _VERBATIM_OR_REFERENCE.sub(_escaped, _CONTROL.sub("", text))
    root: Element | None = safe_xml.parse(text, recover=True, remove_comments=True)
    if root is None:
        raise HarvestError("its XML cannot be read")
    items = list(_item_elements(root, item_name))
    ends = len(re.findall(rf"</(?:[\w.-]+:)?{item_name}\s*>", _COMMENT.sub("", text)))
    if not re.search(rf"</(?:[\w.-]+:)?{root_name}\s*>", text):
        for unfinished in items[ends:]:  # Its URL may be cut short too.
            unfinished.clear()
        return root, "it is cut short"
    return root, "its XML is damaged, so some of its URLs cannot be read" if len(items) < ends else ""


def _escaped(found: re.Match[str]) -> str:
    """Makes a bare `&`, or an entity that only HTML has, valid in XML."""
    text = found[0]
    if text.startswith("<"):
        return text
    is_known = text.startswith("&#") or text[1:] in html5
    return html.escape(html.unescape(text) if is_known and text.endswith(";") else text)


def _sitemap_item(element: Element) -> Item:
    link = date = ""
    statement = None
    for child in element:
        name = LOCAL_NAMES[child.tag]
        if name == "loc":
            link = link or (child.text or "").strip()
        elif name == "lastmod":
            date = (child.text or "").strip()
        elif name in ("md", "rs:md"):
            statement = child
    if statement is None:
        return Item(link, date)
    stated = (statement.get(name, "").strip() for name in ("hash", "change", "capability"))
    return Item(link, statement.get("datetime") or date, *stated)


def _feed_item(element: Element) -> Item:
    texts: dict[str, str] = {}
    for child in element:
        name, text = LOCAL_NAMES[child.tag], (child.text or "").strip()
        if name == "link" and child.get("rel", "alternate") != "alternate":
            continue
        if name != "guid" or (child.get("isPermaLink", "true") == "true" and _LISTED_URL.match(text)):
            texts.setdefault(name, child.get("href", text).strip())
    date = next(filter(None, map(texts.get, ("updated", "modified", "pubDate", "date", "published"))), "")
    return Item(texts.get("link") or texts.get("guid", ""), date)
