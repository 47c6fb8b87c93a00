"""Parses one OAI-PMH response as a stream. A page is returned only when it is known to be complete."""

import html
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import chain

from lxml import etree
from lxml.etree import _Element as Element

from modoai import safe_xml
from modoai.harvester.errors import HarvestError, TransientError
from modoai.harvester.http.options import MAX_RECORD_BYTES
from modoai.harvester.oai import record_size, repair
from modoai.harvester.records import Record
from modoai.harvester.spill_list import SpillList
from modoai.protocol.attachments import PageParts
from modoai.protocol.errors import BY_CODE, NoRecordsMatch, ProtocolError
from modoai.protocol.namespaces import OAI
from modoai.protocol.xmltext import escape

RECORD_VERBS = ("ListRecords", "ListIdentifiers", "GetRecord")
_REGULAR_DATESTAMP = re.compile(r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\dZ)?").fullmatch
_HTML = re.compile(rb"<!doctype html|<html|<body|<h1", re.IGNORECASE)
_START_TAG = re.compile(rb"<\w[^<>]*>")
_TITLE = re.compile(rb"<title>([^<]{1,200})", re.IGNORECASE)


@dataclass
class ResponsePage:
    verb: str = ""
    response_date: str | None = None
    records: SpillList[Record] = field(default_factory=SpillList)
    items: list[Element] = field(default_factory=list)
    """The elements of a response that has no records, such as the sets of ListSets."""
    token: str | None = None
    complete_size: int | None = None
    cursor: int | None = None
    """How many records of the list came before this page, if the repository says so."""
    incomplete: bool = False
    """Whether the site says that this page lacks a record which it could not check or write just now."""
    restored: bool = False
    """Whether the site says that its catalog never gave out the date that we sent. See last_seen.py."""
    short: bool = False
    """Whether this is the last page of a list that had far fewer records than its `completeListSize`."""
    resumable: bool = True
    """Whether a later run may continue from this page's token."""
    failures: list[str] = field(default_factory=list)
    """A message for each record that was left out because it is too large."""
    attached: PageParts | None = None
    """The files that came beside the XML, if any did."""
    error: ProtocolError | None = None
    repairs: Counter[str] = field(default_factory=Counter)


class _LocalNames(dict[object, str]):
    """Maps a tag to its name without the namespace, and a comment's tag to "".

    Repositories omit or mistype namespaces, so elements are matched by this name.
    """

    def __missing__(self, tag: object) -> str:
        name = tag.rpartition("}")[2] if isinstance(tag, str) else ""
        if len(self) < 1000:
            self[tag] = name
        return name


LOCAL_NAMES = _LocalNames()


def read_page(chunks: repair.Chunks, max_record_bytes: int = MAX_RECORD_BYTES) -> ResponsePage:
    """Parses a response, repairing it if needed. Raises TransientError if it is not OAI-PMH or cannot be repaired."""
    start = next(iter(chunks()), b"")
    if not repair.needs_decoding(start):
        with suppress(_MalformedXml):
            return _parse(chunks(), ResponsePage(), max_record_bytes)
    for prefixes in (False, True):
        page = ResponsePage(repairs=Counter({"undeclared prefixes": 1} if prefixes else {}))
        try:
            return _parse(repair.repaired(chunks, page.repairs, prefixes=prefixes), page, max_record_bytes)
        except _MalformedXml as error:
            detail = str(error)
            if "prefix" not in detail.lower():
                break
    if page.failures:
        raise TooLarge(f"{page.failures[0]}; the rest of its page cannot be read")
    raise _diagnose(start, detail)


class NotOAIPMH(TransientError):
    pass


class TooLarge(HarvestError):
    """A part of the response is over a size limit, and the rest cannot be read."""


class _MalformedXml(Exception):
    pass


@dataclass
class _Oversized(Exception):
    """The record that is being parsed is over a size limit. A new parser continues after it."""

    failure: str
    envelope: bytes
    """The start tags that were open around the record."""
    last_chunk: bytes


def _diagnose(start: bytes, detail: str) -> TransientError:
    """Returns an error that says what an unreadable response looks like."""
    if repair.ROOT.search(start.decode(errors="replace").replace("\0", "")):
        return TransientError(f"the response is cut short or is not well-formed XML ({detail})")
    if _HTML.search(start):
        title = _TITLE.search(start)
        named = f' titled "{" ".join(html.unescape(title[1].decode(errors="replace")).split())}"' if title else ""
        return NotOAIPMH(f"the server sent an HTML page{named} in place of OAI-PMH")
    may_be_its_start = start.lstrip(b"\xef\xbb\xbf \t\r\n")[:2] in (b"", b"<", b"<?", b"<O")
    if len(start) > 200 or not may_be_its_start or _START_TAG.search(start):
        return NotOAIPMH("the response is not OAI-PMH")
    return TransientError("the response is empty or cut short")


def _parse(chunks: Iterable[bytes], page: ResponsePage, max_record_bytes: int) -> ResponsePage:
    remaining = iter(chunks)
    try:
        while True:
            try:
                root = _build_tree(remaining, page, max_record_bytes)
                break
            except _Oversized as record:
                page.failures.append(record.failure)
                following = record_size.skip_record(chain([record.last_chunk], remaining))
                if following is None:
                    raise TooLarge(record.failure) from None
                remaining = chain([record.envelope], following)
    except etree.XMLSyntaxError as error:
        raise _MalformedXml(error.msg) from None
    if etree.QName(root).namespace != OAI.namespace:
        page.repairs["missing namespace"] += 1
    for child in root:
        _read_root_child(child, page, max_record_bytes)
    if not page.verb and not page.error:
        raise TransientError("the response has neither an answer nor an error")
    return page


def _build_tree(chunks: Iterator[bytes], page: ResponsePage, max_record_bytes: int) -> Element:
    """Returns the root element. Each record moves to the page as soon as it is complete, so the tree stays small."""
    parser = safe_xml.pull_parser("OAI-PMH")
    meter = record_size.RecordMeter(max_record_bytes)
    body = root = current = None
    for chunk in chunks:
        parser.feed(chunk)
        if root is None:
            root = next((element for _, element in parser.read_events()), None)
        if body is None and root is not None:
            body = next(root.iterchildren(*(f"{{*}}{name}" for name in RECORD_VERBS)), None)
        if body is not None:
            _move_records(
                body, len(body) - 1, page, len(chunk), max_record_bytes
            )  # The last child may not be whole yet.
        if body is not None and len(body) and body[0] is not current:
            current = body[0]
            meter.reset()
        elif excess := meter.add(chunk):
            if root is None or body is None or current is None or LOCAL_NAMES[current.tag] != "record":
                raise TooLarge(f"a part of the response {excess}")
            page.response_date = page.response_date or normalise_date(root.findtext("{*}responseDate", ""))
            identifier = current.findtext("{*}header/{*}identifier", "")
            raise _Oversized(_failure(identifier, excess), _start_tag(root) + _start_tag(body), chunk)
    if parser.close() is not root or root is None:
        raise _MalformedXml("the root is not OAI-PMH")
    if errors := parser.feed_error_log.filter_from_errors():
        raise _MalformedXml(errors[0].message)
    return root


def _start_tag(element: Element) -> bytes:
    """Returns the element's start tag, with the namespaces that are in scope and no attributes."""
    name = f"{element.prefix}:{LOCAL_NAMES[element.tag]}" if element.prefix else LOCAL_NAMES[element.tag]
    declarations = "".join(
        f' xmlns:{prefix}="{escape(uri)}"' if prefix else f' xmlns="{escape(uri)}"'
        for prefix, uri in element.nsmap.items()
    )
    return f"<{name}{declarations}>".encode()


def _read_root_child(element: Element, page: ResponsePage, max_record_bytes: int) -> None:
    match name := LOCAL_NAMES[element.tag]:
        case "responseDate":
            page.response_date = normalise_date(element.text or "")
        case "error":
            code = element.get("code", "").strip()
            error = BY_CODE.get(code, ProtocolError)(f"{code}: {' '.join(text_of(element).split())[:300]}")
            # If there are several errors, noRecordsMatch must not hide the others.
            if page.error is None or isinstance(page.error, NoRecordsMatch):
                page.error = error
        case "resumptionToken":
            _read_token(element, page)
        case _ if name in RECORD_VERBS:
            page.verb = name
            _move_records(element, len(element), page, 0, max_record_bytes)
        case _ if name == "Identify" or name.startswith("List"):
            page.verb = name
            page.items = [child for child in element if LOCAL_NAMES[child.tag]]
            for child in element.iterfind("{*}resumptionToken"):
                _read_token(child, page)
                page.items.remove(child)


def _move_records(body: Element, count: int, page: ResponsePage, size: int, max_record_bytes: int) -> None:
    """Converts the first `count` children of `body` into records of the page, and frees their memory."""
    records = []
    for child in body[: max(count, 0)]:
        name = LOCAL_NAMES[child.tag]
        if name == "record" or name == "header":
            record = _read_record(child if name == "record" else [child], page.repairs)
            if excess := _excess(record, max_record_bytes):
                page.failures.append(_failure(record.identifier, excess))
            else:
                records.append(record)
        elif name == "resumptionToken":
            _read_token(child, page)
        elif name and next(child.iter("{*}header"), None) is not None:
            raise TransientError(f"the list has records inside an unexpected element, <{name}>")
        child.clear()
    del body[: max(count, 0)]
    page.records.extend(records, size)


def _excess(record: Record, max_record_bytes: int) -> str | None:
    """Says which limit a record is over, if any.

    The meter counts whole chunks, so it misses a record that is just over.
    """
    if len(record.identifier) > record_size.MAX_IDENTIFIER_LENGTH:
        return f"has an identifier of more than {record_size.MAX_IDENTIFIER_LENGTH} characters"
    length = len(record.metadata or "") + len(record.terms or "") + sum(map(len, record.about))
    return record_size.too_long(max_record_bytes) if length > max_record_bytes else None


def _failure(identifier: str, excess: str) -> str:
    return f"the record {identifier.strip()[:300] or 'with no identifier'} is left out: it {excess}"


def _read_token(element: Element, page: ResponsePage) -> None:
    page.token = text_of(element) or None
    page.complete_size = _number(element.get("completeListSize", ""))
    page.cursor = _number(element.get("cursor", ""))


def _number(text: str) -> int | None:
    text = text.strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) < 18 else None


def _read_record(parts: Iterable[Element], repairs: Counter[str]) -> Record:
    identifier = datestamp = ""
    deleted = False
    metadata = terms = None
    sets: list[str] = []
    about: list[str] = []
    for part in parts:
        name = LOCAL_NAMES[part.tag]
        if name == "header":
            status = part.get("status")
            deleted = status is not None and status.strip().lower() == "deleted"
            for child in part:
                name = LOCAL_NAMES[child.tag]
                text = child.text or ""
                if name == "identifier":
                    identifier = text
                elif name == "datestamp":
                    datestamp = text
                elif name == "setSpec" and (spec := text.strip()):
                    sets.append(spec)
        elif name == "metadata":
            metadata = _content(part)
        elif name == "index":
            terms = _content(part)
        elif name == "about" and (content := _content(part)):
            about.append(content)
    if identifier != identifier.strip():
        identifier = identifier.strip()
        repairs["padded identifiers"] += 1
    if not identifier:
        raise TransientError("a record has no identifier")
    if not _REGULAR_DATESTAMP(datestamp):
        repairs["irregular datestamps"] += 1
        datestamp = normalise_date(datestamp) or datestamp.strip()
    return Record(identifier, datestamp, tuple(sets), deleted, metadata, terms, tuple(about))


def _content(wrapper: Element) -> str | None:
    """Returns the XML of the one element inside `wrapper`.

    If there are several, returns the wrapper too, so that nothing is lost.
    """
    inside = [child for child in wrapper if LOCAL_NAMES[child.tag]]
    if not inside and not (wrapper.text or "").strip():
        return None
    return etree.tostring(inside[0] if len(inside) == 1 else wrapper, encoding="unicode", with_tail=False)


def text_of(element: Element) -> str:
    return "".join(element.itertext()).strip()


def normalise_date(text: str) -> str | None:
    """Returns a date or time in OAI-PMH's form, or None if it cannot be read. A time without a zone counts as UTC."""
    text = text.strip()
    try:
        moment = datetime.fromisoformat(text.upper())
        moment = moment.astimezone(UTC) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return None
    return moment.date().isoformat() if len(text) <= 10 else moment.isoformat()[:19] + "Z"
