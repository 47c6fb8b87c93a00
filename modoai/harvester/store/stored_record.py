"""A record as it is read from the store."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from isal import isal_zlib

_COMPRESS_FROM = 2000


class RecordVariant(NamedTuple):
    """A record as one user received it in one format. It is a row of the table `versions`."""

    user: str
    prefix: str
    datestamp: str
    stored_metadata: str | bytes | None
    stored_terms: str | bytes | None
    about: str
    """A JSON list of XML."""

    @property
    def metadata(self) -> str | None:
        return decompress(self.stored_metadata)

    @property
    def terms(self) -> str | None:
        return decompress(self.stored_terms)


class StoredSource(NamedTuple):
    """The source that a stored record came from."""

    url: str
    name: str
    labels: Mapping[str, Sequence[str]]
    is_public: bool
    language: str = ""
    """The source's setting `language`, as the user wrote it."""

    def labels_of(self, sets: Iterable[str]) -> list[str]:
        return sorted({label for spec, labels in self.labels.items() if is_within(sets, spec) for label in labels})


def is_within(sets: Iterable[str], spec: str) -> bool:
    """Whether one of `sets` is the set `spec` or a subset of it. An empty `spec` means the whole source."""
    return not spec or any(f"{each}:".startswith(f"{spec}:") for each in sets)


class StoredRecord(NamedTuple):
    id: int
    source: StoredSource
    identifier: str
    datestamp: str
    sets: list[str]
    deleted: bool
    first_seen: int
    published: int | None
    is_renamed: bool
    variants: list[RecordVariant]
    """The record's variants, the newest first. A deleted record has none."""

    @property
    def public_variants(self) -> list[RecordVariant]:
        """The variants that anybody may see: the anonymous ones, or else all if the source is marked public."""
        anonymous = [variant for variant in self.variants if not variant.user]
        if anonymous or not self.source.is_public:
            return anonymous
        return self.variants


def compress(xml: str | None) -> str | bytes | None:
    """Returns the XML as it is stored: long XML as zlib bytes, and short XML unchanged."""
    # protocol/compression.py has the measurements for which isal is used in place of zlib.
    return isal_zlib.compress(xml.encode(), 1) if xml and len(xml) >= _COMPRESS_FROM else xml


def decompress(stored: str | bytes | None) -> str | None:
    return isal_zlib.decompress(stored).decode() if isinstance(stored, bytes) else stored
