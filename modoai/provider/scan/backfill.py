"""Hashes the files whose entries have no digest yet: new and changed files, and those of an upgraded catalog.

A sweep does not wait for all of them, since such a file counts as changed anyway. The digest is needed only when
the file is written the next time.
"""

import math
import threading
import time

from modoai.locks import lock
from modoai.logs import log_once
from modoai.provider import urls
from modoai.provider.catalog.cache import ContentCache
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry
from modoai.provider.catalog.writer import writing
from modoai.provider.files import disk
from modoai.provider.files.file import File
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings

_BATCH_FILES = 500
_LOCK_NAME = "hashing.lock"


def fill_digests(settings: Settings, folders: SiteFolders, catalog: Catalog, seconds: float) -> None:
    """Hashes for up to `seconds`, and leaves the rest to a background thread."""
    if settings.compare != "content" or not catalog.status().lacks_digests:
        return
    with lock(folders.state() / _LOCK_NAME, wait=seconds == math.inf) as is_free:
        if not is_free or _fill(settings, folders, catalog, time.monotonic() + seconds):
            return
    arguments = (settings, folders, catalog.used_by)
    threading.Thread(target=_fill_in_background, args=arguments, name="modoai-backfill", daemon=True).start()


def _fill_in_background(settings: Settings, folders: SiteFolders, owner: str | None) -> None:
    try:
        state = folders.state()
        with lock(state / _LOCK_NAME, wait=False) as is_free:
            if not is_free:
                return
            with Catalog(state, settings.shared_catalog) as catalog:
                catalog.used_by = owner
                _fill(settings, folders, catalog, math.inf)
    except Exception as error:
        log_once(f"hashing the site's files stopped early: {error}")


def _fill(settings: Settings, folders: SiteFolders, catalog: Catalog, deadline: float) -> bool:
    """Returns False if the deadline came first."""
    after = ""
    while entries := catalog.entries_without_digest(after, _BATCH_FILES):
        tree = FileTree(settings, folders)
        hashed: list[Entry] = []
        save_at = min(deadline, time.monotonic() + 1)
        is_out_of_time = False
        for entry in entries:
            after = entry.path
            digest = _digest(tree, entry, deadline - time.monotonic())
            if digest:
                hashed.append(entry._replace(digest=digest))
            is_out_of_time = digest is None
            if is_out_of_time or time.monotonic() > save_at:
                break
        if hashed:
            with writing(catalog) as writer:
                writer.save_digests(hashed)
            with ContentCache(catalog) as cache:
                cache.move_to_digests(hashed)
        if is_out_of_time or time.monotonic() > deadline:
            return False
    return True


def _digest(tree: FileTree, entry: Entry, seconds: float) -> str | None:
    """Returns None if hashing takes longer than `seconds`, and "" if the file has changed or cannot be read."""
    try:
        file = tree.find(urls.to_path(entry.path))
        if isinstance(file, File) and disk.fingerprint(file.status) == entry.fingerprint:
            return tree.digests.of(file, seconds)
    except disk.Gone:
        pass
    except OSError as error:
        log_once(f"{entry.path} cannot be hashed ({error}), so every write to it counts as a change")
    return ""
