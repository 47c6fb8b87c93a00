"""Conditional and range requests for a file, by sections 13 and 14 of RFC 9110."""

import re
import secrets
from collections.abc import Iterator, Sequence
from typing import BinaryIO

from werkzeug import Request, Response, exceptions
from werkzeug.datastructures import Headers
from werkzeug.http import parse_date, unquote_etag
from werkzeug.wsgi import ClosingIterator

CHUNK_BYTES = 256 * 1024
MAX_RANGES = 100
"""A request for more ranges than this gets the whole file."""

_RANGE = re.compile(r"([0-9]{1,100})-([0-9]{0,100})|-([0-9]{1,100})")


def is_cached(request: Request, headers: Headers) -> bool:
    """Whether the answer is 304. Raises PreconditionFailed for 412. `headers` are those of the whole file."""
    tag, modified = unquote_etag(headers.get("ETag"))[0] or "", parse_date(headers.get("Last-Modified"))
    if "If-Match" in request.headers:
        if not request.if_match.contains(tag):
            raise exceptions.PreconditionFailed()
    elif modified and request.if_unmodified_since and modified > request.if_unmodified_since:
        raise exceptions.PreconditionFailed()
    if "If-None-Match" in request.headers:
        return request.if_none_match.contains_weak(tag)
    return bool(modified and request.if_modified_since and modified <= request.if_modified_since)


def wanted_ranges(request: Request, headers: Headers, size: int) -> list[range]:
    """Returns the ranges of bytes to send, or none for the whole file. Raises RequestedRangeNotSatisfiable for 416."""
    unit, _, written = request.headers.get("Range", "").partition("=")
    specs = [spec.strip() for spec in written.split(",") if spec.strip()]
    if request.method != "GET" or unit.lower() != "bytes" or not size or not 0 < len(specs) <= MAX_RANGES:
        return []
    if "If-Range" in request.headers and not _is_current(request.headers["If-Range"], headers):
        return []
    ranges = []
    for spec in specs:
        found = _RANGE.fullmatch(spec)
        if not found:
            return []
        first, last, suffix = found.groups()
        if suffix:
            ranges.append(range(max(size - int(suffix), 0), size))
        elif last and int(last) < int(first):
            return []
        else:
            ranges.append(range(int(first), min(int(last) + 1, size) if last else size))
    if not any(ranges):
        raise exceptions.RequestedRangeNotSatisfiable(size)
    return _without_overlaps([each for each in ranges if each])


def _is_current(validator: str, headers: Headers) -> bool:
    if validator.startswith(('"', "W/")):
        return validator == headers.get("ETag")
    date = parse_date(validator)
    return date is not None and date == parse_date(headers.get("Last-Modified"))


def _without_overlaps(ranges: list[range]) -> list[range]:
    """Ranges keep their order unless some overlap. Those are joined, so that no byte is sent twice."""
    joined: list[range] = []
    for each in sorted(ranges, key=lambda each: each.start):
        if joined and each.start < joined[-1].stop:
            joined[-1] = range(joined[-1].start, max(joined[-1].stop, each.stop))
        else:
            joined.append(each)
    return ranges if len(joined) == len(ranges) else joined


def partial_response(stream: BinaryIO, ranges: Sequence[range], headers: Headers, size: int) -> Response:
    """Returns a 206 response, which closes `stream` when it has been sent."""
    headers = headers.copy()
    parts: list[bytes | range] = []
    if len(ranges) == 1:
        headers["Content-Range"] = _content_range(ranges[0], size)
        parts.append(ranges[0])
    else:
        boundary = secrets.token_hex(16)
        for each in ranges:
            fields = f"Content-Type: {headers['Content-Type']}\r\nContent-Range: {_content_range(each, size)}"
            parts += [f"--{boundary}\r\n{fields}\r\n\r\n".encode(), each, b"\r\n"]
        parts.append(f"--{boundary}--\r\n".encode())
        headers["Content-Type"] = f"multipart/byteranges; boundary={boundary}"
    headers["Content-Length"] = str(sum(map(len, parts)))
    return Response(ClosingIterator(_read(stream, parts), stream.close), 206, headers)


def _content_range(part: range, size: int) -> str:
    return f"bytes {part.start}-{part.stop - 1}/{size}"


def _read(stream: BinaryIO, parts: Sequence[bytes | range]) -> Iterator[bytes]:
    for part in parts:
        if isinstance(part, bytes):
            yield part
            continue
        stream.seek(part.start)
        left = len(part)
        while left:
            chunk = stream.read(min(left, CHUNK_BYTES))
            if not chunk:
                raise OSError("the file became shorter while it was being sent")
            left -= len(chunk)
            yield chunk
