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
