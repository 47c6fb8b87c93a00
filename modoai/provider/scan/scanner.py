"""Compares the site's files with the catalog, and commits the differences."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TypeGuard

from modoai import mime
from modoai.filters.audience import Audience
from modoai.filters.hidden import Hidden
from modoai.logs import log_once
from modoai.provider import routes, urls
from modoai.provider.catalog.cache import ContentCache
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry, Versions
from modoai.provider.catalog.writer import UNKNOWN_RULES, writing
from modoai.provider.files import disk
from modoai.provider.files.digests import LARGE_FILE_BYTES
from modoai.provider.files.file import File
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree, Folder, Found, UnopenedFolder
from modoai.provider.scan import backfill, ownership
from modoai.provider.scan.lost_roots import LostRoots
from modoai.provider.settings import Settings

_BATCH_FILES = 2000
HASHING_SECONDS = 2.0
"""The longest that one scan waits for large files to be hashed, and again for files that had no digest."""


class Scanner:
    """Use one for each sweep, or for each batch of changed files, and call `finish` at the end.

    With `skips_unchanged`, the files of a folder whose digest is unchanged are not judged again. A process's first
    sweep must not do so, since the digests may be from an earlier modoai that hid fewer files.
    """

    def __init__(
        self, settings: Settings, folders: SiteFolders, catalog: Catalog, *, skips_unchanged: bool = False
    ) -> None:
        ownership.claim(settings, folders, catalog)
        self.tree = FileTree(settings, folders)
        self.seconds = 0.0
        """How long the reading took, without the writing. A sweep that finds no change will cost no more."""
        self._settings = settings
        self._folders = folders
        self._catalog = catalog
        self._skips_unchanged = skips_unchanged
        self._changed: list[tuple[str, File]] = []
        self._outdated: list[Entry] = []
        self._missing: list[str] = []
        self._folder_digests: list[tuple[str, bytes, Versions]] = []
        self._uncommitted_files = 0
        self._hashing_seconds_left = HASHING_SECONDS
        self.still_hashing: set[str] = set()
        """The paths of the large files for which it is not known yet whether they have changed."""
        self.lost_prefixes: set[str] = set()
        """The prefixes of the roots that this scanner has found to be lost."""

    def sweep(self, start: str = "/") -> Iterator[None]:
        """Takes in all changes at or below a folder. It yields after each folder, so that other work can come first."""
        if start == "/":
            self._folders.try_to_refresh_stub_trees()
        self._ignore_lost_roots(self.tree)
        self._prepare_first_scan()
        if self._catalog.status().rules not in (self._settings.rules_digest, UNKNOWN_RULES):
            with writing(self._catalog) as writer:
                writer.mark_rules_unknown()
        visited = set()
        resumed = time.monotonic()
        digests = self._catalog.folder_digests(urls.to_url_path(start))
        trusted = {urls.to_path(folder): digest for folder, digest in digests.items() if self._skips_unchanged}
        for path, _, contents, digest, is_unchanged in self.tree.walk(start, trusted):
            folder = urls.to_url_path(path)
            if isinstance(contents, Hidden):
                _log_doubt(folder[:-1], contents)
                continue
            visited.add(folder)
            if not is_unchanged:
                self._compare_folder(folder, contents, None if digest == digests.get(folder) else digest)
            self.seconds += time.monotonic() - resumed
            yield
            if self._uncommitted_files >= _BATCH_FILES:
                self._commit_changes()
            resumed = time.monotonic()
        for folder in set(self._catalog.folders(urls.to_url_path(start))) - visited:
            self._missing += self._catalog.versions_in(folder)
        if outdated := digests.keys() - visited:
            with writing(self._catalog) as writer:
                writer.forget_folder_digests(*outdated)
        for root in self.tree.roots:
            _log_doubt(root.prefix, self.tree.find(root.prefix))
        for doubt in self.tree.doubts:
            log_once(f"{doubt}, so fewer callers may be admitted than Apache would admit")
        self._commit_changes()
        self._commit_removals()

    def _prepare_first_scan(self) -> None:
        status = self._catalog.status()
        if self._settings.first_scan == "now" and not status.fresh_at and not status.replaces_another:
            # The catalog that this one replaces may have given out the next second as a responseDate.
            time.sleep(1 - time.time() % 1)
            with writing(self._catalog) as writer:
                writer.stamp_first_scan_with_now()

    def finish(self) -> None:
        """Hashes the new files, and cleans the content cache. A renamed file thus finds what was cached for it."""
        backfill.fill_digests(self._settings, self._folders, self._catalog, HASHING_SECONDS)
        if self._outdated:
            with ContentCache(self._catalog) as cache:
                cache.discard(self._outdated)
            self._outdated = []

    def refresh(self, *paths: str) -> None:
        """Takes in the changes to some files."""
        self._ignore_lost_roots(self.tree)
        self._prepare_first_scan()
        for path in paths:
            url_path = urls.to_url_path(path)
            entry = self._catalog.entry(url_path)
            if entry is None or not entry.is_page:
                self._compare(url_path, self.tree.find(path), (entry.fingerprint, entry.audience) if entry else None)
        self._commit_changes()
        self._commit_removals()

    def may_have_files_in(self, folder: str) -> bool:
        """Whether the folder exists on the disk, or has entries in the catalog."""
        return isinstance(self.tree.find(folder), Folder) or any(self._catalog.folders(urls.to_url_path(folder), 1))

    def _compare_folder(
        self, folder: str, contents: dict[str, Found | UnopenedFolder], new_digest: bytes | None
    ) -> None:
        known = self._catalog.versions_in(folder)
        versions = Versions()
        names_are_plain = urls.needs_no_escape("".join(contents))
        for name, found in contents.items():
            url_path = folder + (name if names_are_plain else urls.to_url_path(name))
            if version := self._compare(url_path, found, known.pop(url_path, None)):
                versions[url_path] = version
        self._missing += known
        # A folder with doubtful rules gets no digest, so that each sweep judges it and logs the doubt again.
        has_doubts = any(
            _is_in_doubt(each) or (isinstance(each, File) and each.audience.doubts) for each in contents.values()
        )
        if new_digest and not has_doubts:
            self._folder_digests.append((folder, new_digest, versions))
        self._uncommitted_files += len(contents)

    def _compare(
        self, url_path: str, found: Found | UnopenedFolder | None, known: tuple[str, str] | None
    ) -> tuple[str, str] | None:
        """Notes a difference for one path. Returns the fingerprint and audience that the catalog should have."""
        if self._is_replaced_robots_file(url_path):
            found = Hidden("what is served differs from the file")
        if not isinstance(found, File):
            _log_doubt(url_path, found)
            if known:
                self._missing.append(url_path)
            return None
        version = disk.fingerprint(found.status), found.audience.key
        if known != version:
            self._changed.append((url_path, found))
        return version

    def _is_replaced_robots_file(self, url_path: str) -> bool:
        return url_path == routes.ROBOTS and self._settings.robots

    def _commit_changes(self) -> None:
        # Only after this pause does a file's fingerprint stand for its content.
        time.sleep(max([0, *(disk.settled_at(file.status) - time.time() for _, file in self._changed)]))
        entries = self._describe(self._changed)
        if entries or self._folder_digests:
            with writing(self._catalog) as writer:
                writer.put(entries)
                for folder, digest, versions in self._folder_digests:
                    writer.save_folder_digest(folder, digest, versions)
            self._outdated += writer.outdated
        self._changed = []
        self._folder_digests = []
        self._uncommitted_files = 0

    def _describe(self, files: list[tuple[str, File]]) -> list[tuple[Entry, Audience]]:
        """Returns an entry for each file. A file is hashed here only if that is needed to tell whether it changed."""
        compares_content = self._settings.compare == "content"
        existing = self._catalog.entries_at(path for path, _ in files) if compares_content else {}
        entries = []
        for url_path, file in files:
            with suppress(disk.Gone):
                entry = entry_for(url_path, file)
                old = existing.get(url_path)
                if old and old.digest and old.size == entry.size and old.fingerprint != entry.fingerprint:
                    entry = self._with_digest(entry, file, old)
                entries.append((entry, file.audience))
        return entries

    def _with_digest(self, entry: Entry, file: File, old: Entry) -> Entry:
        started = time.monotonic()
        try:
            digest = self._folders.digests.of(file, self._hashing_seconds_left)
        except (disk.Changed, OSError):
            return entry
        if file.size > LARGE_FILE_BYTES:
            self._hashing_seconds_left -= time.monotonic() - started
        if digest is None and old.audience in (entry.audience, file.audience.in_lost_root.key):
            self.still_hashing.add(file.path)
            return old
        # With a new audience the file has changed in any case, and they must get nothing of the old content.
        return entry._replace(digest=digest or "")

    def _commit_removals(self) -> None:
        if not self._missing:
            return
        # Look again with a new tree, because a folder that a deploy swapped while we read it is not a deletion.
        tree = FileTree(self._settings, self._folders)
        lost_before = self._ignore_lost_roots(tree)
        missing = {path: tree.find(urls.to_path(path)) for path in self._missing if not lost_before.covers(path)}
        lost_after = self._ignore_lost_roots(tree)
        missing = {path: found for path, found in missing.items() if not lost_after.covers(path)}
        self._mark_as_lost([path for path in self._missing if path not in missing])
        self._missing = []
        if not missing:
            return
        with writing(self._catalog) as writer:
            for path, found in missing.items():
                if _is_in_doubt(found):
                    writer.suspend(path)
                elif not isinstance(found, File) or self._is_replaced_robots_file(path):
                    if isinstance(found, Hidden):
                        log_once(f"{path} is no longer listed: {found.reason}")
                    writer.remove(path)
        self._outdated += writer.outdated

    def _ignore_lost_roots(self, tree: FileTree) -> LostRoots:
        """Has the tree find nothing in the roots that are lost now. Raises Unavailable if the whole site is lost."""
        lost = LostRoots(self._folders, self._catalog)
        lost.report(self._settings)
        self.lost_prefixes |= lost.reasons.keys()
        lost.ignore_in(tree)
        return lost

    def _mark_as_lost(self, url_paths: list[str]) -> None:
        """Gives entries neither a record nor a tombstone. They keep their datestamps and digests for their return."""
        for start in range(0, len(url_paths), _BATCH_FILES):
            entries = self._catalog.entries_at(url_paths[start : start + _BATCH_FILES]).values()
            unmarked = [entry.path for entry in entries if not self._catalog.audience(entry.audience).is_in_lost_root]
            if unmarked:
                with writing(self._catalog) as writer:
                    writer.mark_root_lost(unmarked)


def _is_in_doubt(found: object) -> TypeGuard[Hidden]:
    return isinstance(found, Hidden) and found.in_doubt


def _log_doubt(path: str, found: object) -> None:
    if _is_in_doubt(found):
        log_once(f"{path} is hidden: {found.reason}")


def entry_for(url_path: str, file: File) -> Entry:
    folder, _, name = url_path.rpartition("/")
    kind = mime.by_name(name) or _type_by_content(file)
    fingerprint, modified = disk.fingerprint(file.status), disk.modified(file.status)
    return Entry(url_path, 0, kind, file.audience.key, folder + "/", fingerprint, file.size, modified)


def _type_by_content(file: File) -> str:
    try:
        return mime.by_content(file.read_start())
    except disk.Gone:
        return mime.UNKNOWN
