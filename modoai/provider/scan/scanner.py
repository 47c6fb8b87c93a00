"""Compares the site with the catalog, and commits the difference."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TypeGuard

from modoai.exceptions import Unavailable
from modoai.filters.audience import Audience
from modoai.filters.hidden import Hidden
from modoai.logs import log_once
from modoai.provider import routes, urls
from modoai.provider.catalog.catalog import Catalog, Entry, Versions
from modoai.provider.files import disk, mime, roots
from modoai.provider.files.tree import File, FileTree, Folder, Found, UnopenedFolder
from modoai.provider.scan import ownership
from modoai.provider.settings import Settings

_BATCH = 2000
_FINE_TICK, _COARSE_TICK = 0.02, 2.0


class Scanner:
    def __init__(self, settings: Settings, catalog: Catalog, *, trusts_seals: bool = False) -> None:
        """A process's first sweep must trust no seal, since an earlier modoai may have hidden fewer files."""
        ownership.claim(settings, catalog)
        self.site = FileTree(settings)
        self._settings, self._catalog, self._trusts_seals = settings, catalog, trusts_seals
        self._changed: list[tuple[Entry, Audience]] = []
        self._seals: list[tuple[str, bytes, Versions]] = []
        self._pending = 0
        self.seconds = 0.0
        """How long the looking took, without the writing. A sweep with no changes will cost no more."""
        self._settled_at = 0.0
        self._lost: list[str] = []

    def sweep(self, start: str = "/") -> Iterator[None]:
        """Take in all changes at or below a folder. Pauses after each folder, for more urgent work."""
        if start == "/":
            self.list_remotes()
        self._check_roots()
        self._catalog.claim(self._settings.rules)
        visited, resumed = set(), time.monotonic()
        seals = self._catalog.seals(urls.to_url_path(start))
        trusted = {urls.to_path(folder): seal for folder, seal in seals.items() if self._trusts_seals}
        for path, _, contents, seal, is_as_sealed in self.site.walk(start, trusted):
            folder = urls.to_url_path(path)
            if isinstance(contents, Hidden):
                _report(folder[:-1], contents)
                continue
            visited.add(folder)
            if not is_as_sealed:
                self._compare_folder(folder, contents, None if seal == seals.get(folder) else seal)
            self.seconds += time.monotonic() - resumed
            if self._pending >= _BATCH:
                self._commit_changes()
            yield
            resumed = time.monotonic()
        for folder in set(self._catalog.folders(urls.to_url_path(start))) - visited:
            self._lost += self._catalog.versions_in(folder)
        if outdated := seals.keys() - visited:
            with self._catalog.changing() as change:
                change.unseal(*outdated)
        for root in self.site.roots:
            _report(root.prefix, self.site.find(root.prefix))
        for doubt in self.site.outermost.doubts:
            log_once(f"{doubt}, so fewer callers may be admitted than Apache would admit")
        self._commit()

    def list_remotes(self) -> None:
        for stand_in in self._settings.stand_ins.values():
            stand_in.keep_up()

    def refresh(self, *paths: str) -> None:
        """Take in the changes to some files."""
        for path in paths:
            entry = self._catalog.entry(url_path := urls.to_url_path(path))
            if not entry or not entry.is_page:
                self._compare(url_path, self.site.find(path), entry and (entry.fingerprint, entry.audience))
        self._commit()

    def may_have_files_in(self, folder: str) -> bool:
        return isinstance(self.site.find(folder), Folder) or any(self._catalog.folders(urls.to_url_path(folder), 1))

    def _compare_folder(self, folder: str, contents: dict[str, Found | UnopenedFolder], new_seal: bytes | None) -> None:
        known, versions = self._catalog.versions_in(folder), Versions()
        plain = urls.needs_no_escape("".join(contents))
        for name, found in contents.items():
            url_path = folder + (name if plain else urls.to_url_path(name))
            if version := self._compare(url_path, found, known.pop(url_path, None)):
                versions[url_path] = version
        self._lost += known
        # A doubt has to be met again, to be logged again.
        in_doubt = any(
            _is_in_doubt(each) or (isinstance(each, File) and each.audience.doubts) for each in contents.values()
        )
        if new_seal and not in_doubt:
            self._seals.append((folder, new_seal, versions))
        self._pending += len(contents)

    def _compare(
        self, url_path: str, found: Found | UnopenedFolder | None, known: tuple[str, str] | None
    ) -> tuple[str, str] | None:
        """Gives the version that the catalog should have."""
        if url_path == routes.ROBOTS and self._settings.robots:
            found = Hidden("what is served differs from the file")
        if not isinstance(found, File):
            _report(url_path, found)
            if known:
                self._lost.append(url_path)
            return None
        version = disk.fingerprint(found.status), found.audience.key
        if known != version:
            with suppress(disk.Gone):
                self._note(url_path, found, version[0])
        return version

    def _note(self, url_path: str, file: File, fingerprint: str) -> None:
        folder, _, name = url_path.rpartition("/")
        kind, status = mime.by_name(name) or _sniff(file), file.status
        modified = min(max(int(status.st_mtime), 0), 253_402_300_799)
        entry = Entry(url_path, 0, kind, file.audience.key, folder + "/", fingerprint, file.size, modified)
        self._changed.append((entry, file.audience))
        tick = _FINE_TICK if status.st_ctime_ns % 1_000_000_000 else _COARSE_TICK
        self._settled_at = max(self._settled_at, min(status.st_ctime, time.time()) + tick)

    def _commit_changes(self) -> None:
        # A second write within one tick of the disk's clock leaves the fingerprint as it was. If we
        # commit only after that tick, whoever reads the file for this version reads that write too.
        time.sleep(max(0, self._settled_at - time.time()))
        if self._changed or self._seals:
            with self._catalog.changing() as change:
                change.put(self._changed)
                for seal in self._seals:
                    change.seal(*seal)
        self._changed, self._seals, self._pending = [], [], 0

    def _commit(self) -> None:
        self._commit_changes()
        if not self._lost:
            return
        # Look again: a folder that a deploy swapped while we read it is not a deletion.
        site = FileTree(self._settings)
        lost = {path: site.find(urls.to_path(path)) for path in self._lost}
        self._check_roots()
        with self._catalog.changing() as change:
            for path, found in lost.items():
                if _is_in_doubt(found):
                    change.suspend(path)
                elif not isinstance(found, File) or (path == routes.ROBOTS and self._settings.robots):
                    change.remove(path)
        self._lost = []

    def _check_roots(self) -> None:
        anchors = {urls.to_url_path(prefix): folder for prefix, folder in roots.anchors(self._settings.folders).items()}
        for prefix, folder in anchors.items():
            if not roots.is_vacant(folder):
                continue
            inner = tuple(other for other in anchors if other != prefix and other.startswith(prefix))
            had_files = any(not known.startswith(inner) for known in self._catalog.folders(prefix))
            if had_files or not os.access(folder + "/", os.R_OK):
                raise Unavailable(
                    f"the root {folder} is missing, unreadable or empty. If it is meant to be empty, "
                    f"put a file named {roots.EMPTY_MARKER} in it"
                )


def _is_in_doubt(found: object) -> TypeGuard[Hidden]:
    return isinstance(found, Hidden) and found.in_doubt


def _report(path: str, found: object) -> None:
    if _is_in_doubt(found):
        log_once(f"{path} is hidden: {found.reason}")


def _sniff(file: File) -> str:
    try:
        return mime.by_content(file.start())
    except disk.Gone:
        return mime.UNKNOWN
