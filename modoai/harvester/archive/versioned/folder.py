"""An archive's folder: its WARC files, its lock, and its index file."""

import fcntl
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

from modoai.exceptions import ModoaiError
from modoai.harvester.archive import flushing
from modoai.harvester.archive.versioned import entries, names, scanning
from modoai.harvester.archive.versioned.entries import IndexEntry
from modoai.harvester.archive.versioned.index import Index
from modoai.logs import log

FORMAT = 1
_DRAFT = ".modoai-index"


class ArchiveFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.index_file = path / names.INDEX

    @classmethod
    def existing(cls, path: Path) -> "ArchiveFolder":
        folder = cls(path)
        if not (folder.warcs() or folder.index_file.exists() or folder.open_warcs()):
            raise ModoaiError(f"there is no archive in {path}: make one with `modoai harvest --archive {path}`")
        return folder

    def names(self) -> list[str]:
        return sorted(os.listdir(self.path)) if self.path.is_dir() else []

    def warcs(self) -> list[str]:
        """Returns the names of the closed WARC files, the oldest first."""
        return list(filter(names.is_warc, self.names()))

    def open_warcs(self) -> list[str]:
        return list(filter(names.is_open_warc, self.names()))

    def missing_serials(self, known: Iterable[str]) -> list[int]:
        """Returns the serial numbers that none of these WARC files has, although a later one exists."""
        serials = set(map(names.serial_of, known))
        return [each for each in range(1, max(serials, default=0)) if each not in serials]

    @contextmanager
    def locked(self) -> Iterator[bool]:
        """Takes the lock for writing, and yields True. Yields False if another process has it."""
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                yield False
            else:
                yield True
        finally:
            fcntl.flock(descriptor, fcntl.LOCK_UN)  # A forked child would keep the lock alive.
            os.close(descriptor)

    def read_index(self) -> Index:
        """Returns the entries of the index file. A line that cannot be read is left out."""
        index = Index()
        with suppress(FileNotFoundError), self.index_file.open("rb") as lines, index.transaction():
            for line in lines:
                with suppress(ValueError):
                    entry = entries.from_line(line)
                    if names.is_warc(entry.filename) and line.endswith(b"\n"):
                        index.add(entry, line.decode())
        self.check_format(index.of_url(entries.url_of("warcinfo")))
        return index

    def write_index(self, index: Index) -> None:
        draft = self.path / _DRAFT
        try:
            with draft.open("w", encoding="ascii") as file:
                file.writelines(index.lines())
            flushing.flush([draft])
            draft.replace(self.index_file)
        finally:
            draft.unlink(missing_ok=True)
        flushing.flush([self.path])

    def check_format(self, warcinfos: Iterable[IndexEntry]) -> None:
        if (found := max((each.details.format for each in warcinfos), default=0)) > FORMAT:
            raise ModoaiError(f"{self.path} has format {found}, and this modoai reads up to {FORMAT}: upgrade modoai")

    @contextmanager
    def current_index(self) -> Iterator[Index]:
        """Yields the entries of all closed WARC files. If the index file lacks some, it is written again."""
        is_current = self._is_index_current()
        with closing(self.read_index()) as index:
            if not is_current:
                log.warning("%s is missing or out of date, so it is built from the WARC files", self.index_file)
                self._rescan(index)
                with suppress(OSError), self.locked() as is_ours:
                    if is_ours and set(self.warcs()) <= set(index.filenames()):
                        self.write_index(index)
            yield index

    def rebuild_index(self) -> int:
        """Returns how many records the index has."""
        with self.locked() as is_ours, closing(self.read_index()) as index:
            if not is_ours:
                raise ModoaiError(f"a harvest is writing to {self.path}: try again when it has ended")
            self._rescan(index)
            self.write_index(index)
            return sum(1 for _ in index.lines())

    def _rescan(self, index: Index) -> None:
        for name in self.warcs():
            scanning.scan(index, self.path / name)
        self.check_format(index.of_url(entries.url_of("warcinfo")))

    def look_up(self, url: str) -> list[IndexEntry]:
        """Returns the entries that have the key of this URL, without reading the whole index if that is current."""
        if self._is_index_current():
            return self.search_index_file(url)
        with self.current_index() as index:
            prefix = f"{entries.key(url)} "
            return [entries.from_line(line) for line in index.lines() if line.startswith(prefix)]

    def search_index_file(self, url: str) -> list[IndexEntry]:
        prefix = f"{entries.key(url)} ".encode()
        with self.index_file.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            _seek_line(file, bisect_left(range(size), True, key=lambda at: not b"" < _line_at(file, at) < prefix))
            try:
                return list(map(entries.from_line, takewhile(lambda line: line.startswith(prefix), file)))
            except ValueError:
                advice = f"run `modoai reindex --archive {self.path}`"
                raise ModoaiError(f"{self.index_file} is damaged: {advice}") from None

    def _is_index_current(self) -> bool:
        if not self.index_file.exists():
            return False
        warcinfos = self.search_index_file(entries.url_of("warcinfo"))
        self.check_format(warcinfos)
        unknown = self.search_index_file(entries.url_of("unknown"))  # A damaged warcinfo is one of these.
        return set(self.warcs()) <= {each.filename for each in (*warcinfos, *unknown)}


def _seek_line(file: BinaryIO, position: int) -> None:
    """Goes to the first line that starts at this position or later."""
    file.seek(max(position - 1, 0))
    if position:
        file.readline()


def _line_at(file: BinaryIO, position: int) -> bytes:
    _seek_line(file, position)
    return file.readline()
