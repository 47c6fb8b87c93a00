"""Writes WARC 1.1 records."""

import hashlib
import io
import re
import uuid
from base64 import b32encode
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import BinaryIO, NamedTuple
from urllib.parse import quote

from isal import isal_zlib
from warcio import StatusAndHeaders, WARCWriter
from warcio.recordloader import ArcWarcRecord

from modoai import __version__
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.http.options import HEADER_NAME
from modoai.protocol import datestamps

FIELDS_TYPE = "application/warc-fields"
_HTTP_TYPE = "application/http;msgtype=response"
_LINE_BREAK = re.compile(r"[\r\n]")
_COMPRESSION_LEVEL = 2


class NewRecord(NamedTuple):
    type: str
    url: str
    content_type: str
    head: bytes
    """The start of the record's block."""
    payload: str | None = None
    """The path of a file that has the rest of the block."""
    fields: Mapping[str, str] = {}


def warcinfo(description: str, fields: Mapping[str, str] = {}) -> NewRecord:
    about = {"software": f"modoai {__version__}", "format": "WARC File Format 1.1", "description": description}
    return NewRecord("warcinfo", "", FIELDS_TYPE, fields_block(about.items()), fields=fields)


def response(file: DidlFile, path: str) -> NewRecord:
    fields = {"WARC-Payload-Digest": digest_field(file.sha256 or "")}
    return NewRecord("response", file.url, _HTTP_TYPE, http_head(file), path, fields)


def revisit(url: str, head: bytes, digest: str, original_url: str, original_time: int) -> NewRecord:
    """Returns a record that has HTTP headers of its own, and the payload of an earlier record."""
    fields = {
        "WARC-Profile": WARCWriter.REVISIT_PROFILE_1_1,
        "WARC-Refers-To-Target-URI": target_uri(original_url),
        "WARC-Refers-To-Date": datestamps.write(original_time),
        "WARC-Payload-Digest": digest,
    }
    return NewRecord("revisit", url, _HTTP_TYPE, head, fields=fields)


def deletion(url: str, content_type: str = FIELDS_TYPE) -> NewRecord:
    return NewRecord("metadata", url, content_type, fields_block([("status", "deleted")]))


def http_head(file: DidlFile) -> bytes:
    """Returns the status line and the original headers, without those about chunking and coding."""
    headers = [
        (name, str(file.size) if name.lower() == "content-length" else value)
        for name, value in file.headers or [("Content-Type", file.mime), ("Content-Length", "")]
        if HEADER_NAME.fullmatch(name) and name.lower() not in ("transfer-encoding", "content-encoding")
    ]
    return b"HTTP/1.1 200 OK\r\n" + fields_block(headers) + b"\r\n"


def fields_block(fields: Iterable[tuple[str, str]]) -> bytes:
    lines = (f"{name}: {_LINE_BREAK.sub(' ', value)}\r\n" for name, value in fields)
    return "".join(lines).encode("latin-1", "backslashreplace")


def target_uri(url: str) -> str:
    return quote(url, safe="%/:?#[]@!$&'()*+,;=")


def digest_field(sha256: str) -> str:
    return f"sha256:{b32encode(bytes.fromhex(sha256)).decode()}"


def write(output: BinaryIO, record: NewRecord, time: int, *, is_compressed: bool) -> None:
    """A compressed record is a gzip member of its own, so that a reader can start at any record."""
    with open(record.payload, "rb", buffering=0) if record.payload else io.BytesIO() as payload:
        digest = hashlib.sha256(record.head)
        while chunk := payload.read(_BlockStream.CHUNK_BYTES):
            digest.update(chunk)
        length = len(record.head) + payload.tell()
        payload.seek(0)
        fields = {
            "WARC-Type": record.type,
            "WARC-Record-ID": f"<{uuid.uuid4().urn}>",
            "WARC-Date": datestamps.write(time),
            **({"WARC-Target-URI": target_uri(record.url)} if record.url else {}),
            **record.fields,
            "WARC-Block-Digest": digest_field(digest.hexdigest()),
        }
        if record.type == "metadata":  # Its payload is its block. warcio would add a SHA-1 of it.
            fields["WARC-Payload-Digest"] = fields["WARC-Block-Digest"]
        header = StatusAndHeaders("", list(fields.items()), protocol="WARC/1.1")
        block = _BlockStream(record.head, payload)
        # warcio writes a revisit's block only from parsed headers. Under another type, it takes our bytes.
        treated_as = "resource" if record.type == "revisit" else record.type
        # warcio's own compression is zlib's highest level, which takes twenty times as long.
        with _MemberWriter(output) if is_compressed else nullcontext(output) as member:
            WARCWriter(member, gzip=False).write_record(
                ArcWarcRecord("warc", treated_as, header, block, None, record.content_type, length)
            )


class _BlockStream:
    """Gives warcio the head and then the payload, in larger pieces than it asks for."""

    CHUNK_BYTES = 1 << 17

    def __init__(self, head: bytes, payload: io.RawIOBase | io.BytesIO) -> None:
        self._head = head
        self._payload = payload

    def read(self, size: int) -> bytes:
        head, self._head = self._head, b""
        return head or self._payload.read(self.CHUNK_BYTES) or b""


class _MemberWriter:
    """Compresses what is written into one gzip member."""

    def __init__(self, output: BinaryIO) -> None:
        self._output = output
        self._compressor = isal_zlib.compressobj(_COMPRESSION_LEVEL, wbits=31)

    def __enter__(self) -> "_MemberWriter":
        return self

    def __exit__(self, *exception: object) -> None:
        self._output.write(self._compressor.flush())

    def write(self, data: bytes) -> None:
        self._output.write(self._compressor.compress(data))

    def flush(self) -> None:
        pass
