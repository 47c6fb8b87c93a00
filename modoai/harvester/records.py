"""A harvested record."""

from typing import NamedTuple

NO_METADATA = "none"
"""The format of a list of identifiers alone. Its records have neither metadata nor terms."""


class Record(NamedTuple):
    """One record. From `list_identifiers` it has the header's fields only."""

    identifier: str
    datestamp: str
    """As `YYYY-MM-DD` or `YYYY-MM-DDThh:mm:ssZ`, unless the repository's cannot be read as a date."""
    sets: tuple[str, ...] = ()
    deleted: bool = False
    metadata: str | None = None
    """The XML of the metadata's root element."""
    terms: str | None = None
    """The XML of the index part, where an `index_prefix` was asked for."""
    about: tuple[str, ...] = ()


class ListedUrl(NamedTuple):
    """A URL of a website, with what its sitemap or another list says about it."""

    url: str
    version: str | None
    """Its date or its digests. It is empty if the list gives neither, and None if the URL is not listed any more."""
    settled: int = 0
    """Until this time the page may change and keep its version, as it does within the day that a date names."""
    modified: int = 0
    hashes: str = ""
    redirects: int = 0
    """How many permanent redirects led here from the URL that is really listed."""
