"""A folder that is kept equal to the sites.

The store learns of a file before the disk does, and forgets it after. So no crash leaves a file that
nobody knows of, and one that is missing is noticed and fetched again.
"""

import errno
import logging
import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from modoai.harvester.archive import names
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.holdings import Holding, Holdings
from modoai.harvester.archive.package import Packed
from modoai.harvester.archive.staging import Staged
from modoai.harvester.store import Store

_NAME_REFUSED = (errno.ENAMETOOLONG, errno.EILSEQ, errno.EINVAL)
_DATE_SLACK = 2
"""Some disks keep times to two seconds."""

log = logging.getLogger("modoai")


class Mirror(Archive):
    kind = "mirror"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.top = str(self.path)
        self._folders: set[str] = set()

    def staging(self, store: Store) -> Path:
        return self.path / f".modoai-{store.id[:8]}"

    def is_intact(self, holding: Holding) -> bool:
        status = self._status(holding.path)
        return bool(status and status.st_size == holding.size and abs(status.st_mtime - holding.modified) < _DATE_SLACK)

    def has(self, holding: Holding, file: Packed) -> bool:
        return holding.sha256 == file.sha256 and self.is_intact(holding)

    def put(self, holdings: Holdings, files: Sequence[tuple[Holding, Staged]]) -> None:
        placed = []
        with holdings.store.transaction():
            for holding, staged in files:
                placed.append((holding := self._place(holdings, holding), staged))
                holdings.put(holding)
        for holding, staged in placed:
            if staged.path is None:
                os.utime(f"{self.top}/{holding.path}", (holding.modified, holding.modified))
            else:
                self._move_in(holdings, holding, staged.path)

    def remove(self, holdings: Holdings, lost: Sequence[Holding]) -> None:
        for holding in lost:
            if self._lies_inside(holding.path):
                with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                    os.unlink(f"{self.top}/{holding.path}")
                self._prune(holding.path)
        with holdings.store.transaction():
            for holding in lost:
                holdings.drop(holding)

    def _begin(self, holdings: Holdings) -> None:
        os.makedirs(self.top, exist_ok=True)
        self._folders.clear()

    def _end(self, holdings: Holdings) -> None:
        """A file that became a folder, or the reverse, may have come before the tombstone that makes room for it."""
        for holding in holdings.displaced():
            moved = self._new_place(holdings, holding)
            if moved.path != holding.path and self.is_intact(holding):
                os.replace(f"{self.top}/{holding.path}", f"{self.top}/{moved.path}")
                holdings.put(moved)
                self._prune(holding.path)

    def _allows(self, name: str) -> bool:
        return names.is_possible(name) and not name.startswith(".modoai-")

    def _place(self, holdings: Holdings, holding: Holding) -> Holding:
        """A file stays where it is, unless something has been put in its way."""
        old = holdings.get(holding.source, holding.url)
        if old and self._make_way(holdings, old.path) and self._is_free(holdings, old.path, holding):
            return holding.at(old.path, displaced=old.displaced)
        holding = self._new_place(holdings, holding)
        if holding.path != "/".join(names.wanted(holding.url)):
            log.warning("%s is kept as %s, since its own name cannot be used", holding.url, holding.path)
        return holding

    def _new_place(self, holdings: Holdings, holding: Holding) -> Holding:
        wanted, above, displaced = names.wanted(holding.url), "", False
        for depth, own in enumerate(wanted, 1):
            is_file, name = depth == len(wanted), own if self._allows(own) else names.substitute(own, "")
            while not (
                self._is_free(holdings, above + name, holding) if is_file else self._enter(holdings, above + name)
            ):
                name, displaced = names.substitute(own, f"{name} {holding.url * is_file}"), True
            above += f"{name}/"
        return holding.at(above[:-1], displaced=displaced)

    def _make_way(self, holdings: Holdings, path: str) -> bool:
        folder = path.rpartition("/")[0]
        return (
            not folder
            or folder in self._folders
            or (self._make_way(holdings, folder) and self._enter(holdings, folder))
        )

    def _enter(self, holdings: Holdings, folder: str) -> bool:
        """Makes the folder. False if a file or a symlink is there, or the disk refuses the name."""
        if folder not in self._folders:
            if any(each.path == folder for each in holdings.named_like(folder)):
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

    def _is_free(self, holdings: Holdings, path: str, holding: Holding) -> bool:
        status = self._status(path)
        rivals = [each.path for each in holdings.named_like(path) if each[:2] != holding[:2]]
        return not (status and stat.S_ISDIR(status.st_mode)) and not (rivals and (path in rivals or self._folds_case()))

    def _folds_case(self) -> bool:
        probe = Path(self.top, ".modoai-case")
        probe.touch()
        try:
            return probe.with_name(probe.name.upper()).exists()
        finally:
            probe.unlink()

    def _move_in(self, holdings: Holdings, holding: Holding, staged: str) -> None:
        try:
            os.replace(staged, f"{self.top}/{holding.path}")
        except OSError as error:
            if error.errno not in _NAME_REFUSED:
                raise
            folder, _, name = holding.path.rpartition("/")
            holdings.put(holding := holding.at(f"{folder}/{names.substitute(name, holding.url)}", displaced=False))
            os.replace(staged, f"{self.top}/{holding.path}")
            log.warning("%s is kept as %s, since the disk refuses its own name", holding.url, holding.path)

    def _status(self, path: str) -> os.stat_result | None:
        try:
            return os.lstat(f"{self.top}/{path}")
        except OSError:
            return None

    def _lies_inside(self, path: str) -> bool:
        folder = f"{self.top}/{path}".rpartition("/")[0]
        return os.path.realpath(folder) == os.path.normpath(folder)

    def _prune(self, path: str) -> None:
        with suppress(OSError):
            while path := path.rpartition("/")[0]:
                os.rmdir(f"{self.top}/{path}")
                self._folders.discard(path)
