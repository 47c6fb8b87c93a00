"""The rows of the catalog's tables. `catalog.sql` has the tables themselves."""

from typing import NamedTuple

Versions = dict[str, tuple[str, str]]
"""Maps the URL path of each entry to its fingerprint and the key of its audience."""


class CatalogStatus(NamedTuple):
    id: str
    secret: bytes
    """The key that signs resumption tokens."""
    clock: int
    """The latest responseDate that was given out. It is 0 until the first response."""
    fresh_at: float
    """The catalog has every change that was made before this time. It is 0 until the first sweep ends."""
    sweep_seconds: float
    rules: str
    """`Settings.rules_digest` of the last sweep."""
    record_versions: str
    replaces_another: bool
    """An earlier catalog was lost. Harvesters still have its checkpoints, so mtimes cannot serve as datestamps."""


class Entry(NamedTuple):
    """A file or a dynamic page that somebody may see."""

    path: str
    """Its URL path."""
    datestamp: int
    mime: str
    audience: str
    """The key of the audience that may see it. The empty key means everybody."""
    folder: str
    """The URL path of its folder. It is empty for a dynamic page."""
    fingerprint: str = ""
    size: int = 0
    modified: int = 0
    verified_validators: str = ""
    """The wrapped app's ETag and the like, from an answer whose bytes were compared with this version of the file."""
    created: float = 0
    """When it entered the catalog. This and `opened` are 0 for what came before the first response."""
    opened: float = 0
    """The last time at which somebody may have gained access to it."""
    shown_to: str | None = None
    """The key of the audience that may hold its record. It is None if no response could have had the record."""

    @property
    def is_page(self) -> bool:
        return not self.folder


class Tombstone(NamedTuple):
    """Says that an audience lost a file at a certain time."""

    path: str
    datestamp: int
    mime: str
    audience: str
    client: str
    """The key of the client that the wrapped app began to refuse. It is empty for a change on the disk."""


class Owner(NamedTuple):
    """A site that has used the catalog."""

    roots: str
    base_url: str | None
    claimed: float


STATUS_COLUMNS = "id, secret, clock, fresh_at, sweep_seconds, rules, recipes, replaces_another"
ENTRY_COLUMNS = "path, datestamp, mime, audience, folder, fingerprint, size, modified, proof, created, opened, shown_to"
TOMBSTONE_COLUMNS = "path, datestamp, mime, audience, visitor"
