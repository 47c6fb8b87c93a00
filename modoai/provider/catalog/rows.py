"""The rows of the catalog's tables. `catalog.sql` has the tables themselves."""

from enum import Enum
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
    owner: str
    """Who may scan: the site's roots or, for a shared catalog, the id of the server that is the leader."""
    newest: int
    """The latest datestamp of any entry or tombstone."""
    has_retries: bool
    has_pages: bool
    lacks_digests: bool
    has_audiences: bool
    """Whether there is an audience besides the one that admits everybody."""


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
    """It is that of the scanning server's copy, and only says when to compute the digest again.

    For a dynamic page it stands for the `lastmod`, and is empty if the page has none.
    """
    size: int = 0
    modified: int = 0
    """The mtime that the file had when its content last changed."""
    verified_validators: str = ""
    """The wrapped app's ETag and the like, from answers whose bytes were compared with this content. A line each."""
    created: float = 0
    """When it entered the catalog. This and `opened` are 0 for what came before the first response."""
    opened: float = 0
    """The last time at which somebody may have gained access to it."""
    shown_to: str | None = None
    """The key of the audience that may hold its record. It is None if no response could have had the record."""
    digest: str = ""
    """The digest of its content. It is empty until the file has been hashed."""
    address: str = ""
    """The URL path of its public address, as the wrapped app served it to some caller. It is empty for `path`."""
    address_checked: float = 0
    """When the app was last searched for that address."""

    @property
    def cache_key(self) -> str:
        """Files with the same content and type share what is cached, so a copy or a new name costs nothing."""
        return f"{self.digest} {self.mime}" if self.digest else self.path

    @property
    def is_page(self) -> bool:
        return not self.folder

    @property
    def is_dated_page(self) -> bool:
        """Whether it is a dynamic page whose `lastmod` says when it changes."""
        return not self.folder and bool(self.fingerprint)


class EntryFilter(Enum):
    """A choice among the entries. The value is its SQL condition."""

    ANY = "1 = 1"
    FILE = "folder != ''"
    PAGE = "folder = ''"
    DATED_PAGE = "folder = '' AND fingerprint != ''"
    UNDATED_PAGE = "folder = '' AND fingerprint = ''"
    FILE_OR_UNDATED_PAGE = "(folder != '' OR fingerprint = '')"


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


STATUS_COLUMNS = (
    "id, secret, clock, fresh_at, sweep_seconds, rules, recipes, replaces_another, owner,"
    " (SELECT coalesce(max(datestamp), 0) FROM (SELECT max(datestamp) AS datestamp FROM entries"
    " UNION ALL SELECT max(datestamp) FROM tombstones) AS latest),"
    " EXISTS (SELECT 1 FROM retries),"
    " EXISTS (SELECT 1 FROM entries WHERE folder = ''),"
    " EXISTS (SELECT 1 FROM entries INDEXED BY entries_to_hash WHERE digest = '' AND folder != ''),"
    " EXISTS (SELECT 1 FROM audiences)"
)
ENTRY_COLUMNS = (
    "path, datestamp, mime, audience, folder, fingerprint, size, modified, proof, created, opened, shown_to, digest,"
    " address, address_checked"
)
TOMBSTONE_COLUMNS = "path, datestamp, mime, audience, visitor"
