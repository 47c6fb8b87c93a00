"""The title, author and other properties of an old Office file, which is an OLE compound file."""

import codecs
from datetime import datetime
from io import BytesIO

import olefile  # type: ignore[import-untyped]

from modoai.extractors import fields
from modoai.extractors.document import Document

_STREAM = "\x05SummaryInformation"
# The numbers of the properties, from [MS-OLEPS] 2.25.1.
_CODE_PAGE, _TITLE, _SUBJECT, _AUTHOR, _KEYWORDS, _COMMENTS, _CREATED = 1, 2, 3, 4, 5, 6, 12
_CODECS = {10000: "mac-roman", 10007: "mac-cyrillic", 65001: "utf-8"}
_EARLIEST_YEAR = 1980
"""A file without a date has the year 1601 or 1970."""


def read(content: bytes) -> Document:
    """Returns an empty Document if the properties are missing or damaged, since the text may still be readable."""
    try:
        with olefile.OleFileIO(BytesIO(content)) as container:
            properties = container.getproperties(_STREAM, convert_time=True)
    except (OSError, ValueError, OverflowError):
        return Document()
    # The code page is stored as a signed number, so 65001 comes as -535.
    codec = _codec((properties.get(_CODE_PAGE) or 1252) & 0xFFFF)

    def text(number: int) -> str:
        value = properties.get(number)
        decoded = value.decode(codec, "replace") if isinstance(value, bytes) else str(value or "")
        return decoded.strip("\0 ")

    created = properties.get(_CREATED)
    return Document(
        title=text(_TITLE),
        creators=fields.names(text(_AUTHOR)),
        description=text(_COMMENTS),
        subjects=fields.distinct([text(_SUBJECT), *fields.keywords(text(_KEYWORDS))]),
        date=created.date().isoformat() if isinstance(created, datetime) and created.year >= _EARLIEST_YEAR else "",
    )


def _codec(code_page: int) -> str:
    try:
        return codecs.lookup(_CODECS.get(code_page, f"cp{code_page}")).name
    except LookupError:
        return "cp1252"
