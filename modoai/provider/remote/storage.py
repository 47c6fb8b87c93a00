"""Lists and reads a remote. Every fault of its library is raised as Gone or Unavailable, without credentials."""

import html
import io
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, BinaryIO, NamedTuple
from urllib.parse import quote, unquote

from modoai.provider.disk import Gone
from modoai.provider.remote.address import Address
from modoai.provider.reporting import Unavailable, tell

MAX_DEPTH = 40
"""A server that follows symlinks may show a loop as endless folders."""
_REQUESTS_AT_ONCE = 4
_LEADS_ELSEWHERE = re.compile(r"[?]|(?<!&)#|/.|^[.]{1,2}/?$|^/|^(?:mailto|javascript|tel|data):")

# Each backend has its own names for these.
_DATES = ("mtime", "LastModified", "modified", "modify", "Last-Modified", "date_time", "last_modified", "created")
_TAGS = ("ETag", "etag", "CRC", "unique", "md5Hash", "Content-MD5")


class Facts(NamedTuple):
    size: int
    modified: float | None
    tag: str

    @classmethod
    def of(cls, info: Mapping[str, Any]) -> "Facts":
        date = next((info[name] for name in _DATES if info.get(name)), None)
        tag, seconds = next((str(info[name]) for name in _TAGS if info.get(name)), ""), _seconds(date)
        return cls(int(info.get("size") or 0), seconds, tag if seconds or not date else f"{tag} {date}")


class Storage:
    """One connection, for one thread at a time."""

    def __init__(self, address: Address) -> None:
        self._address = address
        with self._explaining(absence=False):
            self._system, self._top = address.connect()

    def walk(self) -> Iterator[tuple[str, Facts]]:
        """Every file, by its path below the root. fsspec's own walk takes a fault for an empty folder."""
        waiting = [""]
        while waiting:
            folder = waiting.pop()
            with suppress(Gone), self._explaining(absence=bool(folder)):
                for name, info in self._web_listing(folder) if self._address.is_web else self._listing(folder):
                    if name in ("", ".", "..") or "\0" in name or "/" in name or folder.count("/") >= MAX_DEPTH:
                        tell(f"{folder}{name} in {self._address} is left out: its name is unsafe, or it lies too deep")
                    elif info["type"] == "directory":
                        waiting.append(f"{folder}{name}/")
                    elif info["type"] == "file" and not info.get("linkname") and not info.get("islink"):
                        yield folder + name, Facts.of(info)

    def facts(self, path: str) -> Facts:
        with self._explaining():
            return Facts.of(self._system.info(self._locate(path)))

    def open(self, path: str, done: Callable[[], object]) -> BinaryIO:
        """`done` is called once the stream is closed, if all went well."""
        with self._explaining():
            return io.BufferedReader(_Download(self, self._system.open(self._locate(path), "rb"), done), 1 << 18)

    def _locate(self, path: str) -> str:
        if self._address.is_web:
            return f"{self._top}/{quote(path, errors='surrogateescape')}"
        return f"{self._top}/{path}" if self._top else path

    def _listing(self, folder: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
        here = self._locate(folder).rstrip("/")
        for info in self._system.ls(here, detail=True):
            if (path := info["name"].rstrip("/")).strip("/") != here.strip("/"):
                yield path.rpartition("/")[2], info

    def _web_listing(self, folder: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """The links of a folder's page that lead straight into it. A file takes a HEAD request of its own."""
        here = self._locate(folder)
        links = {link.removeprefix(here).removeprefix("./") for link in self._system.ls(here, detail=False)}
        names = {
            unquote(html.unescape(link), errors="surrogateescape")
            for link in links
            if link and not _LEADS_ELSEWHERE.search(link)
        }

        def describe(name: str) -> Mapping[str, Any]:
            with suppress(Gone), self._explaining():
                return (
                    {"type": "directory"}
                    if name.endswith("/")
                    else dict(self._system.info(self._locate(folder + name)))
                )
            return {"type": "absent"}

        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            yield from zip((name.rstrip("/") for name in names), pool.map(describe, names), strict=True)

    @contextmanager
    def _explaining(self, *, absence: bool = True) -> Iterator[None]:
        try:
            yield
        except (Gone, Unavailable):
            raise
        except Exception as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            if absence and _means_absence(cause):
                raise Gone("not at the remote") from None
            reason = self._address.scrub(f"{type(cause).__name__}: {cause}")
            raise Unavailable(f"the remote {self._address} cannot be read ({reason:.300})") from None


class _Download(io.RawIOBase):
    def __init__(self, storage: Storage, file: Any, done: Callable[[], object]) -> None:
        self._storage, self._file = storage, file
        self._done: Callable[[], object] | None = done

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        done, self._done = self._done, None
        with self._storage._explaining():
            data = self._file.read(len(buffer))
        self._done, buffer[: len(data)] = done, data
        return len(data)

    def close(self) -> None:
        if not self.closed:
            super().close()
            with suppress(Exception):
                self._file.close()
                if self._done:
                    self._done()


def _means_absence(cause: BaseException) -> bool:
    """A 401 or a failed login does not: it would turn an expired password into a wave of tombstones."""
    status = getattr(cause, "status", None) or getattr(cause, "status_code", None)
    is_missing = isinstance(cause, FileNotFoundError) or type(cause).__name__ in ("NoSuchKey", "ResourceNotFound")
    return is_missing or status in (403, 404, 410) or str(cause).startswith("550 ")


def _seconds(date: object) -> float | None:
    with suppress(ValueError, TypeError, OverflowError):
        match date:
            case int() | float():
                return date
            case tuple():
                date = datetime(*date)
            case str():
                date = (
                    datetime.strptime(date[:14], "%Y%m%d%H%M%S") if date[:14].isdigit() else parsedate_to_datetime(date)
                )
        if isinstance(date, datetime):
            return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return None
