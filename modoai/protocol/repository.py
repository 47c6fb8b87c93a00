"""What the protocol server needs from a repository."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from modoai.protocol.namespaces import Vocabulary

Position = tuple[int, str]
"""A place in a list: a datestamp, then a key that orders the records which share it."""


@dataclass(frozen=True)
class RepositoryInfo:
    name: str
    admin_email: str
    earliest: int
    deleted_record: str
    catalog_id: str


@dataclass(frozen=True)
class Selection:
    """Which records a harvester asks for, and in what form. Both ends of the period count."""

    prefix: str
    index_prefix: str | None = None
    set_spec: str | None = None
    start: int | None = None
    end: int | None = None
    headers_only: bool = False
    newest_first: bool = False
    """For the page of recent changes. OAI-PMH cannot ask for this, and such a list is never continued."""


class OutgoingRecord(NamedTuple):
    identifier: str
    position: Position
    sets: tuple[str, ...]
    deleted: bool = False
    metadata: str = ""
    terms: str = ""
    """The index part."""
    about: str = ""


class Repository(Protocol):
    """A repository as one caller sees it, for the length of one request."""

    @property
    def secret(self) -> bytes:
        """The key that signs resumption tokens."""

    def refresh(self, new_list: Selection | None) -> None:
        """Take in recent changes, before `now` is read."""

    def now(self) -> int:
        """A time such that every change not yet readable will get this datestamp or a later one."""

    def identify(self) -> RepositoryInfo: ...

    def metadata_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]: ...

    def index_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]: ...

    def sets(self) -> Mapping[str, str]:
        """Each set's name, by its setSpec."""

    def record(self, identifier: str, selection: Selection) -> OutgoingRecord: ...

    def records(self, selection: Selection, after: Position | None) -> Iterator[OutgoingRecord]:
        """In order of position, or by falling datestamps if the selection asks for the newest first."""

    def count(self, selection: Selection) -> int | None:
        """The length of the whole list, where that is cheap to know."""
