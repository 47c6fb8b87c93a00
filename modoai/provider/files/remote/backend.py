"""The interface to a remote, and an implementation of it for any fsspec file system."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

CHUNK_BYTES = 1 << 18
_LARGEST_CHUNK_BYTES = 1 << 23

# The keys under which fsspec's file systems give a file's date and its version tag.
_DATE_KEYS = ("mtime", "LastModified", "modified", "modify", "Last-Modified", "date_time", "last_modified", "created")
_TAG_KEYS = ("ETag", "etag", "unique", "md5Hash", "Content-MD5", "ino")

Chunks = Generator[bytes, None, None]


class RemoteStat(NamedTuple):
    """The size, date and version tag (such as an ETag) of a remote file. If one differs, the file has changed."""

    size: int
    modified: float | None
    tag: str

    @classmethod
    def of(cls, info: Mapping[str, Any]) -> "RemoteStat":
        date = next((info[name] for name in _DATE_KEYS if info.get(name)), None)
        tag = next((str(info[name]) for name in _TAG_KEYS if info.get(name)), "")
        modified = _timestamp(date)
        if date and not modified:  # A date that cannot be parsed still shows when the file changes.
            tag = f"{tag} {date}"
        return cls(int(info.get("size") or 0), modified, tag)


class EntryKind(Enum):
    """What an entry of a folder is, if it is not a readable file."""

    FOLDER = auto()
    SPECIAL = auto()
    """A link, a device, or a file that we may not read."""


FolderEntries = Iterable[tuple[str, RemoteStat | EntryKind]]
"""The names in a folder, each with what it is. A name appears twice if both a file and a folder have it."""


class Backend(Protocol):
    """Lists and reads one kind of remote.

    Paths are relative to the root. A folder's path ends in a slash, except the root's, which is empty.
    """

    lists_dotfiles: bool
    """Whether `list_folder` is sure to include names that start with a dot."""

    def check_reachable(self) -> None:
        """Raises if the root cannot be reached."""

    def list_folder(self, folder: str) -> FolderEntries: ...

    def stat(self, path: str) -> RemoteStat: ...

    def chunks(self, path: str, offset: int) -> Chunks:
        """Yields the content of a file, from `offset` to its end."""


class FsspecBackend:
    lists_dotfiles = True

    def __init__(self, filesystem: Any, root_path: str) -> None:
        self._filesystem = filesystem
        self._root_path = root_path

    def check_reachable(self) -> None:
        self._filesystem.ls(self._locate("").rstrip("/"), detail=False)

    def list_folder(self, folder: str) -> FolderEntries:
        folder_path = self._locate(folder).rstrip("/")
        for info in self._filesystem.ls(folder_path, detail=True):
            if (path := info["name"].rstrip("/")).strip("/") != folder_path.strip("/"):
                kind = "link" if info.get("islink") else info["type"]
                other = EntryKind.FOLDER if kind == "directory" else EntryKind.SPECIAL
                yield path.rpartition("/")[2], RemoteStat.of(info) if kind == "file" else other
            elif info["name"].endswith("/") and (info["type"] == "directory" or info.get("size")):
                # An S3 key such as `a//b`, or a key `a/` that has content. No file can have such a name.
                yield "/" if info["type"] == "directory" else "", EntryKind.SPECIAL

    def stat(self, path: str) -> RemoteStat:
        return RemoteStat.of(self._filesystem.info(self._locate(path)))

    def chunks(self, path: str, offset: int) -> Chunks:
        """Yields chunks of growing size, since each read may cost a request.

        Reading the start of a file then transfers little, and reading all of it takes few requests.
        """
        with self._filesystem.open(self._locate(path), "rb", cache_type="none") as file:
            file.seek(offset)
            size = CHUNK_BYTES
            while chunk := file.read(size):
                yield chunk
                size = min(2 * size, _LARGEST_CHUNK_BYTES)

    def _locate(self, path: str) -> str:
        return f"{self._root_path}/{path}" if self._root_path or self._filesystem.root_marker else path


def range_header(offset: int) -> dict[str, str]:
    return {"Range": f"bytes={offset}-"} if offset else {}


def skip_bytes(count: int, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yields the chunks without their first `count` bytes. This is needed when a server ignores a Range header."""
    for chunk in chunks:
        if count < len(chunk):
            yield chunk[count:]
        count = max(0, count - len(chunk))


def is_missing_or_refused(error: BaseException) -> bool:
    """Returns whether the error is the remote's answer that a file does not exist, or that we may not read it."""
    cause = root_cause(error)
    response = getattr(cause, "response", None)
    status = getattr(cause, "status", None) or getattr(response, "status_code", None)
    if isinstance(response, Mapping):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return isinstance(cause, FileNotFoundError) or status in (401, 403, 404, 410) or str(cause).startswith("550 ")


def root_cause(error: BaseException) -> BaseException:
    """Returns the innermost cause of an error. fsspec often wraps a broken connection in FileNotFoundError."""
    while error.__cause__:
        error = error.__cause__
    return error


def _timestamp(date: object) -> float | None:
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
            # Fractions of a second are dropped: S3 may give them in a list of files, but not in the answer to HEAD.
            return date.replace(tzinfo=date.tzinfo or UTC, microsecond=0).timestamp()
    return None
