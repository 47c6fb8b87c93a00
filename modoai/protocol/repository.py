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
    """Which records a harvester asks for, and in what format. `start` and `end` are both included."""

    prefix: str
    index_prefix: str | None = None
    set_spec: str | None = None
    start: int | None = None
    end: int | None = None
    headers_only: bool = False
    newest_first: bool = False
    """True only for the HTML page of recent changes. OAI-PMH cannot ask for this, and such a list has one page."""


class CompactForms(NamedTuple):
    """The forms that a harvester accepts in place of the usual XML. See attachments.py and terms.py."""

    attached_files: bool = False
    counts_as_lines: bool = False


class OutgoingRecord(NamedTuple):
    """A record to be sent. `metadata`, `terms` and `about` are finished XML."""

    identifier: str
    position: Position
    sets: tuple[str, ...]
    deleted: bool = False
    metadata: str = ""
    terms: str = ""
    """The XML of the record's index part, if the request has an `indexPrefix`."""
    about: str = ""
    files: Mapping[str, bytes] = {}
    """The files to attach to the page, by their digests. See attachments.py."""


class Repository(Protocol):
    """A repository as one caller sees it, for the length of one request."""

    @property
    def secret(self) -> bytes:
        """The key that signs resumption tokens."""

    def refresh(self, new_list: Selection | None) -> None:
        """Brings the repository up to date. The server calls this before `now`.

        `new_list` is the selection if the request starts a list, and otherwise None.
        """

    def now(self) -> int:
        """Returns the response date. Every change that is not yet readable will get this datestamp or a later one."""

    def identify(self) -> RepositoryInfo: ...

    def metadata_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]: ...

    def index_formats(self, identifier: str | None) -> Mapping[str, Vocabulary]: ...

    def sets(self) -> Mapping[str, str]:
        """Returns a mapping from each setSpec to the set's name."""

    def record(self, identifier: str, selection: Selection) -> OutgoingRecord: ...

    def records(self, selection: Selection, after: Position | None) -> Iterator[OutgoingRecord]:
        """Yields the records that follow `after`, in order of position, or newest first if the selection says so."""

    def count(self, selection: Selection) -> int | None:
        """Returns the length of the whole list, or None if counting would be expensive."""
