"""A gzipped page, PDF, XML file or text. Archives, scripts and other data give nothing."""

import gzip
import re
import zlib
from importlib import import_module
from io import BytesIO

from modoai.extractors import encoding
from modoai.extractors.document import MAX_TEXT_LENGTH, Document, Unreadable

MAX_UNPACKED_PDF = 100_000_000

_HTML = re.compile(r"(?:<!--.*?-->\s*)*+<(?:!doctype\s+html|html|head|body|title|meta|h1|div|p)[\s>]", re.I | re.S)
_XML = re.compile(r"<\?xml|<(?:svg|rss|feed)[\s>]|<[\w:-]+\s[^<>]*xmlns")


def extract(content: bytes) -> Document:
    return extract_as(_guess_module(encoding.decode(_unpack(content, 4096)).lstrip()), content)


def extract_as(module: str | None, content: bytes) -> Document:
    """Decompresses the file and reads it with the extractor in `module`. None gives an empty Document."""
    if module is None:
        return Document()
    inner = _unpack(content, (MAX_UNPACKED_PDF if module == "pdf" else MAX_TEXT_LENGTH) + 1)
    if len(inner) > MAX_UNPACKED_PDF:
        raise Unreadable(f"too large: it unpacks to more than {MAX_UNPACKED_PDF // 1_000_000} MB")
    document: Document = import_module(f"modoai.extractors.{module}").extract(inner)
    return document


def _guess_module(start: str) -> str | None:
    if start.startswith("%PDF-"):
        return "pdf"
    # These begin a script, PostScript and RTF. Their source is not the text that a reader sees.
    if start.startswith(("#!", "%!", "{\\rtf")) or encoding.is_binary(start):
        return None
    if _HTML.match(start) or (start.startswith("<?xml") and "<html" in start[:500]):
        return "html"
    return "xml" if _XML.match(start) else "plain"


def _unpack(content: bytes, limit: int) -> bytes:
    try:
        with gzip.GzipFile(fileobj=BytesIO(content)) as stream:
            return stream.read(limit)
    except (OSError, EOFError, zlib.error) as error:
        raise Unreadable("damaged: it is not a whole gzip file") from error
