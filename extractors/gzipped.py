"""A gzipped page, PDF, XML file or text. Archives, scripts and other data give nothing."""

import gzip
import zlib
from importlib import import_module
from io import BytesIO

from modoai.extractors import encoding, sniffing
from modoai.extractors.document import MAX_TEXT_LENGTH, Document, Unreadable

MAX_UNPACKED_PDF = 100_000_000


def extract(content: bytes) -> Document:
    return extract_as(sniffing.module_for(encoding.decode(_unpack(content, sniffing.START_BYTES)).lstrip()), content)


def extract_as(module: str | None, content: bytes) -> Document:
    """Decompresses the file and reads it with the extractor in `module`. None gives an empty Document."""
    if module is None:
        return Document()
    inner = _unpack(content, (MAX_UNPACKED_PDF if module == "pdf" else MAX_TEXT_LENGTH) + 1)
    if len(inner) > MAX_UNPACKED_PDF:
        raise Unreadable(f"too large: it unpacks to more than {MAX_UNPACKED_PDF // 1_000_000} MB")
    document: Document = import_module(f"modoai.extractors.{module}").extract(inner)
    return document


def _unpack(content: bytes, limit: int) -> bytes:
    try:
        with gzip.GzipFile(fileobj=BytesIO(content)) as stream:
            return stream.read(limit)
    except (OSError, EOFError, zlib.error) as error:
        raise Unreadable("damaged: it is not a whole gzip file") from error
