"""A ZIP or tar file, on the disk or at a remote.

fsspec's readers search all members for each folder, lose those named `./a`, and take links for files.
"""

import io
import stat
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from modoai.provider.files.remote.backend import CHUNK_BYTES, Backend, Chunks, Kind, Listing, RemoteStat, first_cause
from modoai.provider.files.remote.stream import RemoteStream

_ENCRYPTED = 1
_Opener = Callable[[], IO[bytes] | None]
_Members = Iterator[tuple[str, RemoteStat | Kind, _Opener]]


class ArchiveBackend:
    lists_dotfiles = True

    def __init__(self, kind: str, inside: str, source: Backend, name: str) -> None:
        self._members = _of_zip if kind == "zip" else _of_tar
        self._top, self._source, self._name = "".join(f"{step}/" for step in _steps(inside)), source, name
        self._version: RemoteStat | None = None
        self._download: RemoteStream | None = None
        self._folders: dict[str, dict[str, RemoteStat | Kind]] = {}
        """What each folder holds. A subfolder's name ends in a slash here, since a file may have the same name."""
        self._openers: dict[str, _Opener] = {}

    def touch(self) -> None:
        self._keep_up()

    def listing(self, folder: str) -> Listing:
        if not folder:
            self._keep_up()
        return [(name.rstrip("/"), found) for name, found in self._folders.get(self._top + folder, {}).items()]

    def facts(self, path: str) -> RemoteStat:
        self._keep_up()
        folder, slash, name = (self._top + path).rpartition("/")
        if not isinstance(found := self._folders.get(folder + slash, {}).get(name), RemoteStat):
            raise FileNotFoundError(path)
        return found

    def chunks(self, path: str, offset: int) -> Chunks:
        self.facts(path)
        with self._openers[self._top + path]() or io.BytesIO() as member:
            member.seek(offset)
            yield from iter(partial(member.read, CHUNK_BYTES), b"")

    def _keep_up(self) -> None:
        """An old table of members would point into the wrong files of a new archive."""
        if self._download:
            self._download.pause()
        try:
            version = self._source.facts(self._name)
        except Exception as error:
            # The loss of the archive must not pass for that of a member.
            raise OSError(f"the archive cannot be opened: {first_cause(error)}") from None
        if version == self._version:
            return
        self._version, self._folders, self._openers = None, {}, {}
        self._download = RemoteStream(partial(self._source.chunks, self._name), version.size)
        for path, found, opener in self._members(io.BufferedReader(self._download)):
            folder, steps = "", _steps(path)
            for depth, step in enumerate(steps, 1):
                contents = self._folders.setdefault(folder, {})
                if depth < len(steps) or found is Kind.FOLDER:
                    contents[f"{step}/"] = Kind.FOLDER
                else:
                    contents[step] = found
                    self._openers[folder + step] = opener
                folder += f"{step}/"
        self._download.pause()
        self._version = version


def _steps(path: str) -> list[str]:
    return [step for step in path.split("/") if step not in ("", ".")]


def _of_zip(stream: IO[bytes]) -> _Members:
    archive = zipfile.ZipFile(stream)
    for member in archive.infolist():
        found: RemoteStat | Kind = RemoteStat.of(
            {"size": member.file_size, "date_time": member.date_time, "etag": member.CRC}
        )
        if member.is_dir():
            found = Kind.FOLDER
        elif stat.S_IFMT(member.external_attr >> 16) not in (0, stat.S_IFREG) or member.flag_bits & _ENCRYPTED:
            found = Kind.SPECIAL
        yield member.filename, found, partial(archive.open, member)


def _of_tar(stream: IO[bytes]) -> _Members:
    archive = tarfile.open(fileobj=stream, encoding="utf-8")  # noqa: SIM115
    for member in archive:
        other = Kind.FOLDER if member.isdir() else Kind.SPECIAL
        found = RemoteStat(member.size, member.mtime, "") if member.isreg() else other
        yield member.name, found, partial(archive.extractfile, member)
    # tarfile stops in silence where a file that is still being written ends between two members.
    archive.fileobj.seek(archive.offset)
    if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise tarfile.ReadError("the archive is cut short or damaged")
