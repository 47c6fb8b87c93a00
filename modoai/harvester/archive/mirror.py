"""A folder that is kept equal to the sites.

The store learns of a file before the disk does, and forgets it after. So no crash leaves a file that
nobody knows of, and one that is missing is noticed and fetched again.
"""

import errno
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from modoai.exceptions import UsageError, printable
from modoai.harvester.archive import names
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.store.manifest import ArchivedFile, Manifest
from modoai.harvester.store.store import Store
from modoai.logs import log

_NAME_REFUSED = (errno.ENAMETOOLONG, errno.EILSEQ, errno.EINVAL)
_DATE_SLACK = 2
"""Some disks keep times to two seconds."""


class Mirror(Archive):
    kind = "mirror"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.top = str(self.path)
        self._folders: set[str] = set()
        self._real_folders: set[str] = set()
        self._store_folder = ""

    def staging(self, store: Store) -> Path:
        return self.path / f".modoai-{store.id[:8]}"

    def is_intact(self, archived: ArchivedFile) -> bool:
        status = self._status(archived.path)
        if not (status and stat.S_ISREG(status.st_mode) and self.lies_inside(archived.path)):
            return False
        return status.st_size == archived.size and abs(status.st_mtime - archived.modified) < _DATE_SLACK

    def has(self, archived: ArchivedFile, file: DidlFile) -> bool:
        return archived.sha256 == file.sha256 and self.is_intact(archived)

    def put(self, manifest: Manifest, files: Sequence[tuple[ArchivedFile, Staged]]) -> None:
        placed, before = [], [manifest.get(archived.source, archived.url) for archived, _ in files]
        with manifest.store.transaction():
            for (archived, staged), old in zip(files, before, strict=True):
                archived = self._place(manifest, archived, old)
                if staged.path is not None:
                    archived = self._dated(archived, staged.path)
                placed.append((archived, staged))
                manifest.put(archived)
        for archived, staged in placed:
            if staged.path is None:
                os.utime(f"{self.top}/{archived.path}", (archived.modified, archived.modified))
            else:
                self._move_in(manifest, archived, staged.path)

    def remove(self, manifest: Manifest, lost: Sequence[ArchivedFile]) -> None:
        for archived in lost:
            if self.lies_inside(archived.path):
                with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                    os.unlink(f"{self.top}/{archived.path}")
                self._prune(archived.path)
        with manifest.store.transaction():
            for archived in lost:
                manifest.drop(archived)

    def lies_inside(self, path: str) -> bool:
        """Whether no symlink is on the way to it."""
        folder = path.rpartition("/")[0]
        if folder and folder not in self._real_folders:
            if not self.lies_inside(folder) or os.path.islink(f"{self.top}/{folder}"):
                return False
            self._real_folders.add(folder)
        return True

    def strays(self, manifest: Manifest) -> Iterator[str]:
        """The files and symlinks that are no holding, and the folders that cannot be looked into."""
        waiting, store_folder = [""], os.path.realpath(manifest.store.folder)
        while waiting:
            above = waiting.pop()
            try:
                entries = sorted(os.scandir(f"{self.top}/{above}"), key=lambda entry: entry.name)
            except PermissionError:
                yield above
                continue
            except (FileNotFoundError, NotADirectoryError):
                continue
            for entry in entries:
                path = above + entry.name
                if path.startswith(".modoai-") or entry.path == store_folder:
                    continue
                if entry.is_dir(follow_symlinks=False):
                    waiting.append(f"{path}/")
                elif all(each.path != path for each in manifest.named_like(path)):
                    yield path

    def _begin(self, manifest: Manifest) -> None:
        self._store_folder = os.path.realpath(manifest.store.folder)
        if self._store_folder == self.top:
            raise UsageError(f"{self.top} is the store's own folder: give the {self.kind} another")
        if self.path.exists() and not self.path.is_dir():
            raise UsageError(f"{self.path} is a file: name a folder for the {self.kind}")
        os.makedirs(self.top, exist_ok=True)
        self._folders.clear()
        self._real_folders.clear()

    def _end(self, manifest: Manifest) -> None:
        """A file that became a folder, or the reverse, may have come before the tombstone that makes room for it."""
        for archived in manifest.displaced():
            moved = self._new_place(manifest, archived, names.wanted(archived.url))
            if moved.path != archived.path and self.is_intact(archived):
                os.replace(f"{self.top}/{archived.path}", f"{self.top}/{moved.path}")
                manifest.put(moved)
                self._prune(archived.path)

    def _allows(self, name: str) -> bool:
        return names.is_possible(name) and not name.startswith(".modoai-")

    def _dated(self, archived: ArchivedFile, staged: str) -> ArchivedFile:
        """Gives the holding a date that this disk can keep, and that the file to be replaced does not have."""
        archived = archived._replace(modified=int(os.stat(staged).st_mtime))
        if self.is_intact(archived):  # Or after a crash the old bytes would pass for the new.
            other = archived.modified + (60 if archived.modified < 1 << 30 else -60)
            os.utime(f"{self.top}/{archived.path}", (other, other))
        return archived

    def _place(self, manifest: Manifest, archived: ArchivedFile, old: ArchivedFile | None) -> ArchivedFile:
        """A file stays where it is, unless something has been put in its way."""
        if old and self._make_way(manifest, old.path) and self._is_free(manifest, old.path, archived):
            return archived.at(old.path, displaced=old.displaced)
        archived = self._new_place(manifest, archived, wanted := names.wanted(archived.url))
        if archived.path != "/".join(wanted):
            log.warning("%s is kept as %s, since its own name cannot be used", archived.url, printable(archived.path))
        return archived

    def _new_place(self, manifest: Manifest, archived: ArchivedFile, wanted: Sequence[str]) -> ArchivedFile:
        above, displaced = "", False
        for depth, own in enumerate(wanted, 1):
            is_file, name = depth == len(wanted), own
            # No host starts with a dot, and a mirror in a home folder must not reach its `.ssh`.
            if not self._allows(own) or (depth == 1 and own.startswith(".")):
                name = names.substitute(own, "")
            while not (
                self._is_free(manifest, above + name, archived) if is_file else self._enter(manifest, above + name)
            ):
                name, displaced = names.substitute(own, f"{name} {archived.url * is_file}"), True
            above += f"{name}/"
        return archived.at(above[:-1], displaced=displaced)

    def _make_way(self, manifest: Manifest, path: str) -> bool:
        folder = path.rpartition("/")[0]
        return (
            not folder
            or folder in self._folders
            or (self._make_way(manifest, folder) and self._enter(manifest, folder))
        )

    def _enter(self, manifest: Manifest, folder: str) -> bool:
        """Makes the folder. False if a file, a symlink or the store is there, or the disk refuses the name."""
        if folder not in self._folders:
            if f"{self.top}/{folder}" == self._store_folder:
                return False
            if any(each.path == folder for each in manifest.named_like(folder)):
                return False
            try:
                os.mkdir(f"{self.top}/{folder}")
            except FileExistsError:
                if not stat.S_ISDIR(os.lstat(f"{self.top}/{folder}").st_mode):
                    return False
            except OSError as error:
                if error.errno not in _NAME_REFUSED or "~" in folder.rpartition("/")[2]:
                    raise
                return False
            self._folders.add(folder)
        return True

    def _is_free(self, manifest: Manifest, path: str, archived: ArchivedFile) -> bool:
        status = self._status(path)
        rivals = [each.path for each in manifest.named_like(path) if each[:2] != archived[:2]]
        return not (status and stat.S_ISDIR(status.st_mode)) and not (rivals and (path in rivals or self._folds_case()))

    def _folds_case(self) -> bool:
        probe = Path(self.top, ".modoai-case")
        probe.touch()
        try:
            return probe.with_name(probe.name.upper()).exists()
        finally:
            probe.unlink()

    def _move_in(self, manifest: Manifest, archived: ArchivedFile, staged: str) -> None:
        try:
            os.replace(staged, f"{self.top}/{archived.path}")
        except OSError as error:
            if error.errno not in _NAME_REFUSED:
                raise
            folder, _, name = archived.path.rpartition("/")
            manifest.put(archived := archived.at(f"{folder}/{names.substitute(name, archived.url)}", displaced=False))
            os.replace(staged, f"{self.top}/{archived.path}")
            log.warning("%s is kept as %s, since the disk refuses its own name", archived.url, printable(archived.path))

    def _status(self, path: str) -> os.stat_result | None:
        try:
            return os.lstat(f"{self.top}/{path}")
        except OSError:
            return None

    def _prune(self, path: str) -> None:
        with suppress(OSError):
            while path := path.rpartition("/")[0]:
                os.rmdir(f"{self.top}/{path}")
                self._folders.discard(path)
