"""Undoes the content codings of a downloaded file."""

import gzip
import zlib
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO
from urllib.parse import urlsplit

from urllib3 import BaseHTTPResponse, HTTPResponse, exceptions

from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.connection import CHUNK_BYTES
from modoai.protocol.compression import zstd

MAX_CODINGS = 4
_GZIP = ("gzip", "x-gzip")
_GZIP_MAGIC = b"\x1f\x8b\x08"
_GZIP_SUFFIXES = (".gz", ".tgz", ".svgz")
_NEVER_GZIP = ("text/", "image/png", "image/jpeg", "application/pdf", "application/json", "application/xml")


class Undecodable(HarvestError):
    pass


def declared(response: BaseHTTPResponse) -> list[str]:
    """Returns the codings that a response declares, the outermost first."""
    named = ",".join(response.headers.get(name, "") for name in ("Content-Encoding", "Transfer-Encoding"))
    codings = [coding.strip() for coding in reversed(named.lower().split(","))]
    # Servers also put a charset or "none" here, which says nothing about the bytes.
    return [coding for coding in codings if coding in (*_GZIP, "deflate", "zstd", "br", "compress")]


def next_coding(file: DidlFile, path: str, codings: list[str], undone: int) -> str | None:
    """Returns the next coding to undo in the bytes at `path`, or None if they are already the file itself."""
    with open(path, "rb") as stream:
        is_gzip = stream.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
    if undone < len(codings):
        # A proxy may have unpacked the bytes and left the header.
        return None if codings[undone] in _GZIP and not is_gzip else codings[undone]
    # A second compression is not always declared.
    may_be_compressed = file.sha256 or (file.mime.startswith(_NEVER_GZIP) and not _is_named_gzip(file))
    return "gzip" if codings and is_gzip and may_be_compressed else None


def is_mislabelled(file: DidlFile, path: str, coding: str) -> bool:
    """Whether the file itself is a gzip file that the server declares as a coding, as Apache's `AddEncoding` does."""
    if coding not in _GZIP or not _is_named_gzip(file):
        return False
    return not next(decode(path, coding), b"").startswith(_GZIP_MAGIC)


def decode(path: str, coding: str) -> Iterator[bytes]:
    """Yields the decoded bytes in small pieces. Raises Undecodable if they are damaged or truncated."""
    with open(path, "rb") as stream:
        try:
            if coding in (*_GZIP, "zstd"):
                with zstd.open(stream) if coding == "zstd" else gzip.open(stream) as unpacked:
                    yield from iter(partial(unpacked.read, CHUNK_BYTES), b"")
            elif coding == "deflate":
                yield from _inflate(stream)
            elif coding in HTTPResponse.CONTENT_DECODERS:
                response = HTTPResponse(stream, {"Content-Encoding": coding}, preload_content=False, auto_close=False)
                yield from iter(partial(response.read, CHUNK_BYTES), b"")
            else:
                raise Undecodable(f"it was sent in the coding {coding}, which was not asked for and cannot be read")
        except (EOFError, gzip.BadGzipFile, zlib.error, zstd.ZstdError, exceptions.DecodeError):
            raise Undecodable(f"its {coding} compression is damaged or cut short") from None


def _inflate(stream: BinaryIO) -> Iterator[bytes]:
    """Decodes `deflate`, with or without the zlib header (RFC 1950). urllib3 would not notice a truncated stream."""
    pending = stream.read(CHUNK_BYTES)
    has_header = len(pending) > 1 and pending[0] % 16 == 8 and int.from_bytes(pending[:2], "big") % 31 == 0
    inflater = zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
    while not inflater.eof:
        piece = inflater.decompress(pending, CHUNK_BYTES)
        if not piece and not pending and not inflater.eof:
            raise EOFError
        yield piece
        pending = inflater.unconsumed_tail or stream.read(CHUNK_BYTES)


def _is_named_gzip(file: DidlFile) -> bool:
    return "gzip" in file.mime or urlsplit(file.url).path.lower().endswith(_GZIP_SUFFIXES)
