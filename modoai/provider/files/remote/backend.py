"""What we need of a remote, and how any of fsspec's file systems gives it."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

CHUNK_BYTES = 1 << 18
_LARGEST_CHUNK_BYTES = 1 << 23

# Each file system has its own names for these.
_DATES = ("mtime", "LastModified", "modified", "modify", "Last-Modified", "date_time", "last_modified", "created")
_TAGS = ("ETag", "etag", "unique", "md5Hash", "Content-MD5", "ino")

Chunks = Generator[bytes, None, None]


class RemoteStat(NamedTuple):
    """All that tells one version of a remote file from another."""

    size: int
    modified: float | None
    tag: str

    @classmethod
    def of(cls, info: Mapping[str, Any]) -> "RemoteStat":
        date = next((info[name] for name in _DATES if info.get(name)), None)
        tag, seconds = next((str(info[name]) for name in _TAGS if info.get(name)), ""), _seconds(date)
        return cls(int(info.get("size") or 0), seconds, tag if seconds or not date else f"{tag} {date}")


class Kind(Enum):
    FOLDER = auto()
    SPECIAL = auto()
    """A link, a device, or a file that we may not read."""


Listing = Iterable[tuple[str, RemoteStat | Kind]]
"""A name comes twice where it is both a file's and a folder's."""


class Backend(Protocol):
    """Paths start below the root, and a folder's is empty or ends in a slash."""

    lists_dotfiles: bool

    def touch(self) -> None:
        """Raises if the root cannot be reached."""

    def listing(self, folder: str) -> Listing: ...

    def facts(self, path: str) -> RemoteStat: ...

    def chunks(self, path: str, offset: int) -> Chunks: ...


class AnySystem:
    lists_dotfiles = True

    def __init__(self, system: Any, top: str) -> None:
        self._system, self._top = system, top

    def touch(self) -> None:
        self._system.ls(self._locate("").rstrip("/"), detail=False)

    def listing(self, folder: str) -> Listing:
        here = self._locate(folder).rstrip("/")
        for info in self._system.ls(here, detail=True):
            if (path := info["name"].rstrip("/")).strip("/") != here.strip("/"):
                kind = "link" if info.get("islink") else info["type"]
                other = Kind.FOLDER if kind == "directory" else Kind.SPECIAL
                yield path.rpartition("/")[2], RemoteStat.of(info) if kind == "file" else other
            elif info["name"].endswith("/") and (info["type"] == "directory" or info.get("size")):
                # An S3 key such as `a//b`, or a key `a/` that has content. No file can have such a name.
                yield "/" if info["type"] == "directory" else "", Kind.SPECIAL

    def facts(self, path: str) -> RemoteStat:
        return RemoteStat.of(self._system.info(self._locate(path)))

    def chunks(self, path: str, offset: int) -> Chunks:
        """Each read may be a request, so they grow: a look at a file's start stays cheap, and so does a download."""
        with self._system.open(self._locate(path), "rb", cache_type="none") as file:
            file.seek(offset)
            size = CHUNK_BYTES
            while chunk := file.read(size):
                yield chunk
                size = min(2 * size, _LARGEST_CHUNK_BYTES)

    def _locate(self, path: str) -> str:
        return f"{self._top}/{path}" if self._top or self._system.root_marker else path


def range_header(offset: int) -> dict[str, str]:
    return {"Range": f"bytes={offset}-"} if offset else {}


def skipping(count: int, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """For a server that sends the whole file when it is asked for the rest."""
    for chunk in chunks:
        if count < len(chunk):
            yield chunk[count:]
        count = max(0, count - len(chunk))


def means_absence(error: BaseException) -> bool:
    """Whether the remote has answered that a file is missing, or not for us."""
    cause = first_cause(error)
    response = getattr(cause, "response", None)
    status = getattr(cause, "status", None) or getattr(response, "status_code", None)
    if isinstance(response, Mapping):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return isinstance(cause, FileNotFoundError) or status in (401, 403, 404, 410) or str(cause).startswith("550 ")


def first_cause(error: BaseException) -> BaseException:
    """fsspec wraps many a broken connection in FileNotFoundError."""
    while error.__cause__:
        error = error.__cause__
    return error


def _seconds(date: object) -> float | None:
    with suppress(ValueError, TypeError, OverflowError):
        match date:
            case int() | float():
                return date
            case tuple():
                date = datetime(*date)
            case str() if date[:14].isdigit():
                date = datetime.strptime(date[:14], "%Y%m%d%H%M%S")
            case str():
                date = parsedate_to_datetime(date)
        if isinstance(date, datetime):
            # An S3 listing may give fractions that the answer to HEAD lacks.
            return date.replace(tzinfo=date.tzinfo or UTC, microsecond=0).timestamp()
    return None
