"""Reads WARC records, and checks them against their digests. Reading goes on after a damaged record."""

import hashlib
import io
import mmap
import zlib
from base64 import b32encode
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from warcio.exceptions import ArchiveLoadFailed
from warcio.recordloader import ArcWarcRecordLoader

_GZIP_START, _PLAIN_START = b"\x1f\x8b\x08", b"WARC/1."
_END = b"\r\n\r\n"
_COMPRESSED_CHUNK_BYTES, _CHUNK_BYTES = 1 << 14, 1 << 18
_MAX_LINE_BYTES = 1 << 20
_LOADER = ArcWarcRecordLoader()


class ReadRecord(NamedTuple):
    offset: int
    length: int
    fields: Mapping[str, str]
    """The WARC header, with names in lower case. For a damaged record, it is as much as could be read."""
    http_head: bytes
    damage: str
    """What is wrong with the record, or "" if it is intact."""


class _Damaged(Exception):
    pass


def records(path: Path, progress: Callable[[int], None] = lambda count: None) -> Iterator[ReadRecord]:
    """Yields all records of a file. A damaged one reaches up to the next readable header."""
    with path.open("rb") as file:
        is_compressed = ".gz" in path.suffixes or file.read(len(_GZIP_START)) == _GZIP_START
        size, offset = file.seek(0, io.SEEK_END), 0
        while offset < size:
            record = read(file, offset, is_compressed=is_compressed)
            if record.damage:
                record = record._replace(length=_next_header(file, offset, is_compressed) - offset)
            yield record
            progress(1)
            offset += record.length


def read(
    file: BinaryIO, offset: int, take_payload: Callable[[bytes], object] = len, *, is_compressed: bool = True
) -> ReadRecord:
    """Reads one record, and gives its payload to `take_payload` in pieces."""
    file.seek(offset)
    member = _MemberReader(file)
    stream = io.BufferedReader(member) if is_compressed else file
    fields: dict[str, str] = {}
    try:
        fields = _read_header(stream)
        head = _read_block(stream, fields, take_payload)
        if stream.read(len(_END) + is_compressed) != _END:  # Reading past a member's end checks its CRC.
            raise _Damaged("it does not end where its header says")
    except _Damaged as error:
        if is_compressed and not fields:  # The damage may be after the header, within the bytes that were read ahead.
            file.seek(offset)
            with suppress(_Damaged):
                fields = _read_header(io.BufferedReader(_MemberReader(file), buffer_size=2))
        return ReadRecord(offset, 0, fields, b"", str(error))
    return ReadRecord(offset, file.tell() - member.unused - offset, fields, head, "")


def _read_header(stream: BinaryIO) -> dict[str, str]:
    try:
        header = io.BytesIO(_read_lines(stream))
        parsed = _LOADER.parse_record_stream(header, known_format="warc", no_record_parse=True).rec_headers
    except (ArchiveLoadFailed, EOFError):
        raise _Damaged("it has no WARC header") from None
    return {name.lower(): value for name, value in parsed.headers}


def _read_lines(stream: BinaryIO, most: int = _MAX_LINE_BYTES) -> bytes:
    """Reads up to the first empty line, and at most `most` bytes."""
    lines = bytearray()
    while line := stream.readline(most - len(lines)):
        lines += line
        if line in (b"\r\n", b"\n"):
            break
    return bytes(lines)


def _read_block(stream: BinaryIO, fields: Mapping[str, str], take_payload: Callable[[bytes], object]) -> bytes:
    """Returns the block's HTTP status line and headers, if it has any."""
    length = fields.get("content-length", "")
    if not (length.isascii() and length.isdigit() and len(length) < 19):
        raise _Damaged("its header has no length")
    is_http = fields.get("content-type", "").startswith("application/http")
    head = _read_lines(stream, min(int(length), _MAX_LINE_BYTES)) if is_http else b""
    block = _Digest(fields.get("warc-block-digest", ""), head)
    payload = _Digest("" if fields.get("warc-type") == "revisit" else fields.get("warc-payload-digest", ""), b"")
    remaining = int(length) - len(head)
    while remaining:
        if not (chunk := stream.read(min(remaining, _CHUNK_BYTES))):
            raise _Damaged("it is cut short")
        remaining -= len(chunk)
        block.update(chunk)
        payload.update(chunk)
        take_payload(chunk)
    if not (block.matches() and payload.matches()):
        raise _Damaged("its bytes do not match its digest")
    return head


class _Digest:
    """Checks bytes against a field such as `sha256:…`, in base 32 or 16. An empty field matches any bytes."""

    def __init__(self, field: str, start: bytes) -> None:
        name, _, self._stated = field.lower().partition(":")
        try:
            self._hash = hashlib.new(name.replace("-", ""), start) if field else None
        except (ValueError, TypeError):
            raise _Damaged("its digest is of an unknown kind") from None

    def update(self, chunk: bytes) -> None:
        if self._hash:
            self._hash.update(chunk)

    def matches(self) -> bool:
        if not self._hash:
            return True
        base32 = b32encode(self._hash.digest()).decode().lower()
        return self._stated in (base32, base32.rstrip("="), self._hash.hexdigest())


class _MemberReader(io.RawIOBase):
    """The content of the gzip member that starts at a file's current position."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._inflater = zlib.decompressobj(wbits=31)

    @property
    def unused(self) -> int:
        """How many bytes after the member were read from the file."""
        return len(self._inflater.unused_data)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._inflater.eof:
            compressed = self._inflater.unconsumed_tail or self._file.read(_COMPRESSED_CHUNK_BYTES)
            try:
                data = self._inflater.decompress(compressed, len(buffer))
            except zlib.error:
                raise _Damaged("its compressed bytes are damaged") from None
            if data:
                buffer[: len(data)] = data
                return len(data)
            if not compressed and not self._inflater.eof:
                raise _Damaged("it is cut short")
        return 0


def _next_header(file: BinaryIO, offset: int, is_compressed: bool) -> int:
    """Returns the offset of the next record after the one at `offset`, or the file's size."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        while (offset := content.find(_GZIP_START if is_compressed else _PLAIN_START, offset + 1)) > 0:
            if "warc-record-id" in read(file, offset, is_compressed=is_compressed).fields:
                return offset
        return len(content)
