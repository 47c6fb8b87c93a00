"""Lists and reads a ZIP or tar file, which may be on the disk or at a remote.

fsspec's own readers are not used. They search all members for each folder, lose members with names such as `./a`,
and treat links as files.
"""

import io
import stat
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from modoai.provider.files.remote.backend import (
    CHUNK_BYTES,
    Backend,
    Chunks,
    EntryKind,
    FolderEntries,
    RemoteStat,
    root_cause,
)
from modoai.provider.files.remote.stream import RemoteStream

_ENCRYPTED_FLAG = 1
_Opener = Callable[[], IO[bytes] | None]
_Members = Iterator[tuple[str, RemoteStat | EntryKind, _Opener]]


class ArchiveBackend:
    lists_dotfiles = True

    def __init__(self, kind: str, inner_path: str, source: Backend, name: str) -> None:
        self._read_members = _zip_members if kind == "zip" else _tar_members
        self._root_path = "".join(f"{segment}/" for segment in _segments(inner_path))
        self._source = source
        self._name = name
        self._archive_stat: RemoteStat | None = None
        self._download: RemoteStream | None = None
        self._folders: dict[str, dict[str, RemoteStat | EntryKind]] = {}
        """The entries of each folder. A subfolder's name ends in a slash, since a file may have the same name."""
        self._openers: dict[str, _Opener] = {}

    def check_reachable(self) -> None:
        self._reload_if_changed()

    def list_folder(self, folder: str) -> FolderEntries:
        if not folder:
            self._reload_if_changed()
        return [(name.rstrip("/"), entry) for name, entry in self._folders.get(self._root_path + folder, {}).items()]

    def stat(self, path: str) -> RemoteStat:
        self._reload_if_changed()
        folder, slash, name = (self._root_path + path).rpartition("/")
        if not isinstance(entry := self._folders.get(folder + slash, {}).get(name), RemoteStat):
            raise FileNotFoundError(path)
        return entry

    def chunks(self, path: str, offset: int) -> Chunks:
        self.stat(path)
        with self._openers[self._root_path + path]() or io.BytesIO() as member:
            member.seek(offset)
            yield from iter(partial(member.read, CHUNK_BYTES), b"")

    def _reload_if_changed(self) -> None:
        """Reads the table of members again if the archive file has changed.

        The offsets in the old table would point into the wrong members of the new file.
        """
        if self._download:
            self._download.pause()
        try:
            archive_stat = self._source.stat(self._name)
        except Exception as error:
            # Not FileNotFoundError: the caller would conclude that a member was deleted.
            raise OSError(f"the archive cannot be opened: {root_cause(error)}") from None
        if archive_stat == self._archive_stat:
            return
        self._archive_stat = None
        self._folders = {}
        self._openers = {}
        self._download = RemoteStream(partial(self._source.chunks, self._name), archive_stat.size)
        for path, entry, opener in self._read_members(io.BufferedReader(self._download)):
            folder = ""
            segments = _segments(path)
            for depth, segment in enumerate(segments, 1):
                contents = self._folders.setdefault(folder, {})
                if depth < len(segments) or entry is EntryKind.FOLDER:
                    contents[f"{segment}/"] = EntryKind.FOLDER
                else:
                    contents[segment] = entry
                    self._openers[folder + segment] = opener
                folder += f"{segment}/"
        self._download.pause()
        self._archive_stat = archive_stat


def _segments(path: str) -> list[str]:
    return [segment for segment in path.split("/") if segment not in ("", ".")]


def _zip_members(stream: IO[bytes]) -> _Members:
    archive = zipfile.ZipFile(stream)
    for member in archive.infolist():
        entry: RemoteStat | EntryKind = RemoteStat.of(
            {"size": member.file_size, "date_time": member.date_time, "etag": member.CRC}
        )
        if member.is_dir():
            entry = EntryKind.FOLDER
        elif stat.S_IFMT(member.external_attr >> 16) not in (0, stat.S_IFREG) or member.flag_bits & _ENCRYPTED_FLAG:
            entry = EntryKind.SPECIAL
        yield member.filename, entry, partial(archive.open, member)


def _tar_members(stream: IO[bytes]) -> _Members:
    archive = tarfile.open(fileobj=stream, encoding="utf-8")  # noqa: SIM115
    for member in archive:
        other = EntryKind.FOLDER if member.isdir() else EntryKind.SPECIAL
        entry = RemoteStat(member.size, member.mtime, "") if member.isreg() else other
        yield member.name, entry, partial(archive.extractfile, member)
    # A half-written archive may end between two members. tarfile reports no error then, so check for the end marker.
    archive.fileobj.seek(archive.offset)
    if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise tarfile.ReadError("the archive is cut short or damaged")
