"""The fields of an indexed record, and how a whole value is matched."""

import hashlib
import unicodedata

from modoai.search.query import Token

DUBLIN_CORE = (
    *("title", "creator", "subject", "description", "publisher", "contributor", "date", "type"),
    *("format", "identifier", "source", "language", "relation", "coverage", "rights"),
)
SEARCHABLE = tuple(name for name in DUBLIN_CORE if name != "date")
PROSE = ("title", "creator", "subject", "description", "body")
"""Where a phrase that names no field is looked for."""


def digest(*texts: str) -> str:
    return hashlib.blake2b("\n".join(texts).encode(errors="replace"), digest_size=10).hexdigest()


def exactly(field: str, value: str) -> Token:
    """The whole of one value, in any case and spacing."""
    return Token("is", digest(field, " ".join(unicodedata.normalize("NFKC", value).casefold().split())))


def record(name: str) -> Token:
    """`name` is the digest of its source and its identifier."""
    return Token("record", name)
