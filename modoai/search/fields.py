"""The fields of an indexed record, and the queries that match a whole value."""

import hashlib
import unicodedata

from modoai.search.query import Token

DUBLIN_CORE = (
    *("title", "creator", "subject", "description", "publisher", "contributor", "date", "type"),
    *("format", "identifier", "source", "language", "relation", "coverage", "rights"),
)
SEARCHABLE = tuple(name for name in DUBLIN_CORE if name != "date")
PROSE = ("title", "creator", "subject", "description", "body")
"""The fields that are searched for a phrase when the query names no field."""
COUNTS_ONLY = Token("body", "counts")
"""Matches the records of whose body only the word counts are known."""


def digest(*texts: str) -> str:
    return hashlib.blake2b("\n".join(texts).encode(errors="replace"), digest_size=10).hexdigest()


def exactly(field: str, value: str) -> Token:
    """Returns a query that matches one whole value of a field, ignoring case and spacing."""
    return Token("is", digest(field, " ".join(unicodedata.normalize("NFKC", value).casefold().split())))


def record(name: str) -> Token:
    """Returns a query for one record. `name` is the digest of the record's source and identifier."""
    return Token("record", name)


def by_id(number: int) -> Token:
    """Returns a query for the record whose `Hit.id` is `number`."""
    return Token("id", f"{number:x}")


def by_page(mark: int) -> Token:
    """Returns a query for a page and its source text, which have this `page_mark`."""
    return Token("page", f"{mark:x}")
