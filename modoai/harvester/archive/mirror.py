"""A mirror: a folder that holds a current copy of the sites' files.

A file is added to the manifest before it is written, and removed from the manifest after it is deleted. So a crash
never leaves an unlisted file. A listed file that is missing is noticed and fetched again. A file's bytes are
flushed before it gets its name, so a power cut never leaves a listed file with other bytes.
"""

import errno
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from modoai.exceptions import UsageError, printable
from modoai.harvester.archive import flushing, names
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.store.manifest import ArchivedFile, Manifest
from modoai.harvester.store.store import Store
from modoai.logs import log

_NAME_REFUSED = (errno.ENAMETOOLONG, errno.EILSEQ, errno.EINVAL)
_DATE_TOLERANCE = 2
"""How many seconds a file's time may be off. Some file systems round times to two seconds."""


class Mirror(Archive):
    kind = "mirror"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.root = str(self.path)
        self._folders: set[str] = set()
        self._real_folders: set[str] = set()
        self._store_folder = ""

    def staging(self, store: Store) -> Path:
        return self.path / f".modoai-{store.id[:8]}"

    def is_intact(self, archived: ArchivedFile) -> bool:
        status = self._status(archived.path)
        if not (status and stat.S_ISREG(status.st_mode) and self.has_no_symlink_parent(archived.path)):
            return False
        return status.st_size == archived.size and abs(status.st_mtime - archived.modified) < _DATE_TOLERANCE

    def has(self, archived: ArchivedFile, file: DidlFile) -> bool:
        return archived.sha256 == file.sha256 and self.is_intact(archived)

    def put(self, manifest: Manifest, files: Sequence[tuple[ArchivedFile, Staged]]) -> None:
        placed = []
        flushing.flush([staged.path for _, staged in files if staged.path])
        before = [manifest.get(archived.source, archived.url) for archived, _ in files]
        with manifest.store.transaction():
            for (archived, staged), old in zip(files, before, strict=True):
                archived = self._assign_path(manifest, archived, old)
                if staged.path is not None:
                    archived = self._with_disk_date(archived, staged.path)
                placed.append((archived, staged))
                manifest.put(archived)
        for archived, staged in placed:
            if staged.path is None:
                os.utime(f"{self.root}/{archived.path}", (archived.modified, archived.modified))
            else:
                self._move_into_place(manifest, archived, staged.path)
        self._flush_folders([archived.path for archived, _ in placed])

    def remove(self, manifest: Manifest, removed: Sequence[ArchivedFile]) -> None:
        for archived in removed:
            if self.has_no_symlink_parent(archived.path):
                with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                    os.unlink(f"{self.root}/{archived.path}")
                self._remove_empty_parents(archived.path)
        self._flush_folders([archived.path for archived in removed])
        with manifest.store.transaction():
            for archived in removed:
                manifest.drop(archived)

    def has_no_symlink_parent(self, path: str) -> bool:
        """Whether none of the folders above `path` is a symlink, which could lead out of the mirror."""
        folder = path.rpartition("/")[0]
        if folder and folder not in self._real_folders:
            if not self.has_no_symlink_parent(folder) or os.path.islink(f"{self.root}/{folder}"):
                return False
            self._real_folders.add(folder)
        return True

    def unexpected_paths(self, manifest: Manifest) -> Iterator[str]:
        """Yields the files and symlinks that the manifest lacks.

        Also yields each unreadable folder, with a final slash.
        """
        waiting = [""]
        store_folder = os.path.realpath(manifest.store.folder)
        while waiting:
            parent = waiting.pop()
            try:
                entries = sorted(os.scandir(f"{self.root}/{parent}"), key=lambda entry: entry.name)
            except PermissionError:
                yield parent
                continue
            except (FileNotFoundError, NotADirectoryError):
                continue
            for entry in entries:
                path = parent + entry.name
                if path.startswith(".modoai-") or entry.path == store_folder:
                    continue
                if entry.is_dir(follow_symlinks=False):
                    waiting.append(f"{path}/")
                elif all(each.path != path for each in manifest.with_path(path)):
                    yield path

    def _begin(self, manifest: Manifest) -> None:
        self._store_folder = os.path.realpath(manifest.store.folder)
        if self._store_folder == self.root:
            raise UsageError(f"{self.root} is the store's own folder: give the {self.kind} another")
        if self.path.exists() and not self.path.is_dir():
            raise UsageError(f"{self.path} is a file: name a folder for the {self.kind}")
        flushing.make_folder(Path(self.root))
        self._folders.clear()
        self._real_folders.clear()

    def _end(self, manifest: Manifest) -> None:
        """Moves displaced files to their own paths, if those are now free.

        When a file becomes a folder or the reverse, the new record may arrive before the tombstone of the old one.
        """
        for archived in manifest.displaced():
            moved = self._choose_path(manifest, archived, names.path_segments(archived.url))
            if moved.path != archived.path and self.is_intact(archived):
                os.replace(f"{self.root}/{archived.path}", f"{self.root}/{moved.path}")
                manifest.put(moved)
                self._remove_empty_parents(archived.path)
                self._flush_folders([archived.path, moved.path])

    def _flush_folders(self, paths: Sequence[str]) -> None:
        """Flushes all folders above these files, as far as they still exist."""
        folders = {""}
        for path in paths:
            while (path := path.rpartition("/")[0]) not in folders:
                folders.add(path)
        flushing.flush(list(filter(os.path.isdir, (f"{self.root}/{each}" for each in folders))))

    def _allows(self, name: str) -> bool:
        return names.is_valid_name(name) and not name.startswith(".modoai-")

    def _with_disk_date(self, archived: ArchivedFile, staged: str) -> ArchivedFile:
        """Returns the entry with the date that the disk really stored for the staged file.

        If the file to be replaced has the same size and date, its date is changed.
        """
        archived = archived._replace(modified=int(os.stat(staged).st_mtime))
        if self.is_intact(archived):  # Otherwise, after a crash, the old file would look like the new one.
            other = archived.modified + (60 if archived.modified < 1 << 30 else -60)
            os.utime(f"{self.root}/{archived.path}", (other, other))
        return archived

    def _assign_path(self, manifest: Manifest, archived: ArchivedFile, old: ArchivedFile | None) -> ArchivedFile:
        """Returns the entry with its path set. A known file keeps its path, unless something else now blocks it."""
        if old and self._make_parents(manifest, old.path) and self._is_free(manifest, old.path, archived):
            return archived.at(old.path, displaced=old.displaced)
        wanted = names.path_segments(archived.url)
        archived = self._choose_path(manifest, archived, wanted)
        if archived.path != "/".join(wanted):
            log.warning("%s is kept as %s, since its own name cannot be used", archived.url, printable(archived.path))
        return archived

    def _choose_path(self, manifest: Manifest, archived: ArchivedFile, wanted: Sequence[str]) -> ArchivedFile:
        """Returns the entry with a new path, and makes its folders. Names that cannot be used get a substitute."""
        parent = ""
        displaced = False
        for depth, own in enumerate(wanted, 1):
            is_file = depth == len(wanted)
            name = own
            # No host name starts with a dot, and a mirror in a home folder must not write into its `.ssh`.
            if not self._allows(own) or (depth == 1 and own.startswith(".")):
                name = names.substitute(own, "")
            while not (
                self._is_free(manifest, parent + name, archived)
                if is_file
                else self._make_folder(manifest, parent + name)
            ):
                name = names.substitute(own, f"{name} {archived.url}" if is_file else f"{name} ")
                displaced = True
            parent += f"{name}/"
        return archived.at(parent[:-1], displaced=displaced)

    def _make_parents(self, manifest: Manifest, path: str) -> bool:
        folder = path.rpartition("/")[0]
        return (
            not folder
            or folder in self._folders
            or (self._make_parents(manifest, folder) and self._make_folder(manifest, folder))
        )

    def _make_folder(self, manifest: Manifest, folder: str) -> bool:
        """Makes the folder.

        Returns False if a file, a symlink or the store is there, or if the disk refuses the name.
        """
        if folder not in self._folders:
            if f"{self.root}/{folder}" == self._store_folder:
                return False
            if any(each.path == folder for each in manifest.with_path(folder)):
                return False
            try:
                os.mkdir(f"{self.root}/{folder}")
            except FileExistsError:
                if not stat.S_ISDIR(os.lstat(f"{self.root}/{folder}").st_mode):
                    return False
            except OSError as error:
                if error.errno not in _NAME_REFUSED or "~" in folder.rpartition("/")[2]:
                    raise
                return False
            self._folders.add(folder)
        return True

    def _is_free(self, manifest: Manifest, path: str, archived: ArchivedFile) -> bool:
        status = self._status(path)
        other_paths = [
            each.path for each in manifest.with_path(path) if (each.source, each.url) != (archived.source, archived.url)
        ]
        if status and stat.S_ISDIR(status.st_mode):
            return False
        return not other_paths or (path not in other_paths and not self._ignores_case())

    def _ignores_case(self) -> bool:
        probe = Path(self.root, ".modoai-case")
        probe.touch()
        try:
            return probe.with_name(probe.name.upper()).exists()
        finally:
            probe.unlink()

    def _move_into_place(self, manifest: Manifest, archived: ArchivedFile, staged: str) -> None:
        try:
            os.replace(staged, f"{self.root}/{archived.path}")
        except OSError as error:
            if error.errno not in _NAME_REFUSED:
                raise
            folder, _, name = archived.path.rpartition("/")
            archived = archived.at(f"{folder}/{names.substitute(name, archived.url)}", displaced=False)
            manifest.put(archived)
            os.replace(staged, f"{self.root}/{archived.path}")
            log.warning("%s is kept as %s, since the disk refuses its own name", archived.url, printable(archived.path))

    def _status(self, path: str) -> os.stat_result | None:
        try:
            return os.lstat(f"{self.root}/{path}")
        except OSError:
            return None

    def _remove_empty_parents(self, path: str) -> None:
        with suppress(OSError):
            while path := path.rpartition("/")[0]:
                os.rmdir(f"{self.root}/{path}")
                self._folders.discard(path)
