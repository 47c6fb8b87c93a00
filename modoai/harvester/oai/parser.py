"""Reads one OAI-PMH response, as a stream. A page is handed on only when it is known to be whole."""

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
from modoai.protocol.errors import BY_CODE, NoRecordsMatch, ProtocolError
from modoai.protocol.namespaces import OAI
from modoai.protocol.xmltext import escape

_LISTS = ("ListRecords", "ListIdentifiers", "GetRecord")
_REGULAR_DATESTAMP = re.compile(r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\dZ)?").fullmatch
_HTML = re.compile(rb"<!doctype html|<html|<body|<h1", re.IGNORECASE)
_TITLE = re.compile(rb"<title>([^<]{1,200})", re.IGNORECASE)


@dataclass
class ResponsePage:
    verb: str = ""
    response_date: str | None = None
    records: SpillList[Record] = field(default_factory=SpillList)
    items: list[Element] = field(default_factory=list)
    """What a verb that gives no records has to say."""
    token: str | None = None
    complete_size: int | None = None
    cursor: int | None = None
    """How many records of the list came before this page, if the repository says so."""
    incomplete: bool = False
    """The site says that this page lacks a record which it could not judge or write just now."""
    short: bool = False
    """This is the last page of a list that ended far short of its `completeListSize`."""
    resumable: bool = True
    """Whether a later run may go on from this page's token."""
    failures: list[str] = field(default_factory=list)
    """A message for each record that was left out because it is too large."""
    error: ProtocolError | None = None
    repairs: Counter[str] = field(default_factory=Counter)


class _LocalNames(dict[object, str]):
    """Elements are known by local name, since repositories leave out or mistype the namespace."""

    def __missing__(self, tag: object) -> str:
        name = tag.rpartition("}")[2] if isinstance(tag, str) else ""
        if len(self) < 1000:
            self[tag] = name
        return name


LOCAL = _LocalNames()


def read_page(chunks: repair.Chunks, max_record_bytes: int = MAX_RECORD_BYTES) -> ResponsePage:
    """Raises Passing if the response is not OAI-PMH, or is broken beyond repair. A small one may also come `whole`."""
    start = next(iter(chunks()), b"")
    if not repair.is_suspect(start):
        with suppress(_Unreadable):
            return _parse(chunks(), ResponsePage(), max_record_bytes)
    for prefixes in (False, True):
        page = ResponsePage(repairs=Counter({"undeclared prefixes": 1} if prefixes else {}))
        try:
            return _parse(repair.mend(chunks, page.repairs, prefixes=prefixes), page, max_record_bytes)
        except _Unreadable as fault:
            detail = str(fault)
            if "prefix" not in detail.lower():
                break
    if page and page.failures:
        raise TooLarge(f"{page.failures[0]}; the rest of its page cannot be read")
    raise _diagnose(start, detail)


class NotOAIPMH(TransientError):
    pass


class TooLarge(HarvestError):
    """A part of the response is past a limit, and the rest cannot be read."""


class _Unreadable(Exception):
    pass


@dataclass
class _Oversized(Exception):
    """The record that is being parsed has passed a limit. A new parser goes on behind it."""

    failure: str
    envelope: bytes
    """The start tags that were open around the record."""
    last_chunk: bytes


def _diagnose(start: bytes, detail: str) -> TransientError:
    if repair.ROOT.search(start.decode(errors="replace").replace("\0", "")):
        return TransientError(f"the response is cut short or is not well-formed XML ({detail})")
    if _HTML.search(start):
        title = _TITLE.search(start)
        named = f' titled "{" ".join(html.unescape(title[1].decode(errors="replace")).split())}"' if title else ""
        return NotOAIPMH(f"the server sent an HTML page{named} in place of OAI-PMH")
    if len(start) > 200 or start.lstrip(b"\xef\xbb\xbf \t\r\n")[:2] not in (b"", b"<", b"<?", b"<O"):
        return NotOAIPMH("the response is not OAI-PMH")
    return TransientError("the response is empty or cut short")


def _parse(chunks: Iterable[bytes], page: ResponsePage, max_record_bytes: int) -> ResponsePage:
    rest = iter(chunks)
    try:
        while True:
            try:
                root = _build_tree(rest, page, max_record_bytes)
                break
            except _Oversized as record:
                page.failures.append(record.failure)
                following = record_size.skip_record(chain([record.last_chunk], rest))
                if following is None:
                    raise TooLarge(record.failure) from None
                rest = chain([record.envelope], following)
    except etree.XMLSyntaxError as error:
        raise _Unreadable(error.msg) from None
    if etree.QName(root).namespace != OAI.namespace:
        page.repairs["missing namespace"] += 1
    for child in root:
        _read_top(child, page, max_record_bytes)
    if not page.verb and not page.error:
        raise TransientError("the response has neither an answer nor an error")
    return page


def _build_tree(chunks: Iterator[bytes], page: ResponsePage, max_record_bytes: int) -> Element:
    """Gives the root. Records are moved to the page as soon as they are whole, so the tree stays small."""
    parser = safe_xml.pull_parser("OAI-PMH")
    meter = record_size.Meter(max_record_bytes)
    body = root = current = None
    for chunk in chunks:
        parser.feed(chunk)
        if root is None:
            root = next((element for _, element in parser.read_events()), None)
        if body is None and root is not None:
            body = next(root.iterchildren(*(f"{{*}}{name}" for name in _LISTS)), None)
        if body is not None:
            _take(body, len(body) - 1, page, len(chunk), max_record_bytes)  # The last child may not be whole yet.
        if body is not None and len(body) and body[0] is not current:
            current = body[0]
            meter.reset()
        elif excess := meter.add(chunk):
            if root is None or body is None or current is None or LOCAL[current.tag] != "record":
                raise TooLarge(f"a part of the response {excess}")
            page.response_date = page.response_date or normalise(root.findtext("{*}responseDate", ""))
            identifier = current.findtext("{*}header/{*}identifier", "")
            raise _Oversized(_failure(identifier, excess), _start_tag(root) + _start_tag(body), chunk)
    if parser.close() is not root or root is None:
        raise _Unreadable("the root is not OAI-PMH")
    if faults := parser.feed_error_log.filter_from_errors():
        raise _Unreadable(faults[0].message)
    return root


def _start_tag(element: Element) -> bytes:
    """The element's start tag with the namespaces that are in scope, and no attributes."""
    name = f"{element.prefix}:{LOCAL[element.tag]}" if element.prefix else LOCAL[element.tag]
    declarations = "".join(
        f' xmlns:{prefix}="{escape(uri)}"' if prefix else f' xmlns="{escape(uri)}"'
        for prefix, uri in element.nsmap.items()
    )
    return f"<{name}{declarations}>".encode()


def _read_top(element: Element, page: ResponsePage, max_record_bytes: int) -> None:
    match name := LOCAL[element.tag]:
        case "responseDate":
            page.response_date = normalise(element.text or "")
        case "error":
            code = element.get("code", "").strip()
            error = BY_CODE.get(code, ProtocolError)(f"{code}: {' '.join(text_of(element).split())[:300]}")
            # Of several errors, "nothing found" must not hide the reason.
            if page.error is None or isinstance(page.error, NoRecordsMatch):
                page.error = error
        case "resumptionToken":
            _read_token(element, page)
        case _ if name in _LISTS:
            page.verb = name
            _take(element, len(element), page, 0, max_record_bytes)
        case _ if name == "Identify" or name.startswith("List"):
            page.verb, page.items = name, [child for child in element if LOCAL[child.tag]]
            for child in element.iterfind("{*}resumptionToken"):
                _read_token(child, page)
                page.items.remove(child)


def _take(body: Element, count: int, page: ResponsePage, size: int, max_record_bytes: int) -> None:
    """Turn the first children into records, and free them."""
    records = []
    for child in body[: max(count, 0)]:
        name = LOCAL[child.tag]
        if name == "record" or name == "header":
            record = _record(child if name == "record" else [child], page.repairs)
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
    """The meter counts whole chunks only, so a record that is just past its limit is found here."""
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


def _record(parts: Iterable[Element], repairs: Counter[str]) -> Record:
    identifier = datestamp = ""
    deleted, metadata, terms = False, None, None
    sets: list[str] = []
    about: list[str] = []
    for part in parts:
        name = LOCAL[part.tag]
        if name == "header":
            status = part.get("status")
            deleted = status is not None and status.strip().lower() == "deleted"
            for child in part:
                name, text = LOCAL[child.tag], child.text or ""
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
        elif name == "about":
            about += filter(None, [_content(part)])
    if identifier != (identifier := identifier.strip()):
        repairs["padded identifiers"] += 1
    if not identifier:
        raise TransientError("a record has no identifier")
    if not _REGULAR_DATESTAMP(datestamp):
        repairs["irregular datestamps"] += 1
        datestamp = normalise(datestamp) or datestamp.strip()
    return Record(identifier, datestamp, tuple(sets), deleted, metadata, terms, tuple(about))


def _content(wrapper: Element) -> str | None:
    """A wrapper should hold one element. One that holds more is kept whole, so that nothing is lost."""
    inside = [child for child in wrapper if LOCAL[child.tag]]
    if not inside and not (wrapper.text or "").strip():
        return None
    return etree.tostring(inside[0] if len(inside) == 1 else wrapper, encoding="unicode", with_tail=False)


def text_of(element: Element) -> str:
    return "".join(element.itertext()).strip()


def normalise(text: str) -> str | None:
    """A date or a time in the protocol's own form. One without a zone is taken to be in UTC."""
    text = text.strip()
    try:
        moment = datetime.fromisoformat(text.upper())
        moment = moment.astimezone(UTC) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return None
    return moment.date().isoformat() if len(text) <= 10 else moment.isoformat()[:19] + "Z"
