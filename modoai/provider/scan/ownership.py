"""Keeps two sites from using one catalog, where each would list the other's files as deleted.

A root that moves to a new release looks much like a second site. So a new root may take the catalog over,
unless something shows that it belongs to another site.
"""

import fcntl
import json
import os
import time
from functools import lru_cache
from io import FileIO
from pathlib import Path
from urllib.parse import urlsplit

from modoai.exceptions import Unavailable
from modoai.provider import urls
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Owner
from modoai.provider.catalog.schema import FILE_NAME
from modoai.provider.catalog.writer import writing
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings, short_digest

SAMPLE_FILES = 100


def claim(settings: Settings, folders: SiteFolders, catalog: Catalog) -> None:
    """Makes this site the catalog's owner. Raises Unavailable if the catalog belongs to another site."""
    if catalog.is_shared:
        return  # Sites are kept apart by their names there, and the owner is the server that scans.
    mine = Owner(json.dumps(folders.public_roots, sort_keys=True), settings.base_url, time.time())
    owners = catalog.owners()
    if not owners or not _is_same(owners[0], mine):
        catalog.used_by = None
        with writing(catalog) as writer:
            owners = catalog.owners()  # Another process may have been quicker.
            if not owners:
                writer.set_owner(mine)
            elif not _is_same(owners[0], mine):
                if sign := _sign_of_another_site(settings, FileTree(settings, folders), catalog, mine, owners):
                    raise Unavailable(
                        f"two sites seem to share the state folder {catalog.folder}: {sign}. "
                        "Give each its own `state`. If this is one site that has moved, stop its old processes. "
                        f"If that does not help, delete {FILE_NAME} in that folder"
                    )
                has_moved = owners[0].roots != mine.roots
                writer.set_owner(mine if has_moved else mine._replace(claimed=owners[0].claimed))
            owners = catalog.owners()
    catalog.used_by = owners[0].roots
    catalog.forget_status()
    fcntl.lockf(_presence_file(catalog, owners[0]), fcntl.LOCK_SH)


def _presence_file(catalog: Catalog, owner: Owner) -> FileIO:
    """Returns a file on which every running process of that site holds a shared lock."""
    return _open_lock_file(catalog.folder / f"site-{short_digest(owner.roots)}.lock")


@lru_cache(maxsize=64)
def _open_lock_file(path: Path) -> FileIO:
    # The file stays open, because closing any descriptor of it would end this process's lock.
    return FileIO(path, "a+")


def _runs_in_another_process(catalog: Catalog, owner: Owner) -> bool:
    file = _presence_file(catalog, owner)
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return True
    fcntl.lockf(file, fcntl.LOCK_UN)
    return False


def _is_same(owner: Owner, mine: Owner) -> bool:
    return owner.base_url == mine.base_url and _has_same_roots(owner, mine)


def _has_same_roots(owner: Owner, mine: Owner) -> bool:
    return owner.roots == mine.roots or _real_paths(owner) == _real_paths(mine)


def _real_paths(owner: Owner) -> dict[str, str]:
    return {prefix: os.path.realpath(root) for prefix, root in json.loads(owner.roots).items()}


def _sign_of_another_site(
    settings: Settings, tree: FileTree, catalog: Catalog, mine: Owner, owners: list[Owner]
) -> str | None:
    present, *earlier = owners
    same_roots = _has_same_roots(present, mine)
    if _without_scheme(present.base_url) != _without_scheme(mine.base_url):
        both_differ = present.base_url and mine.base_url and not same_roots
        if both_differ or not _has_most_files(tree, catalog):
            return f"one has the base_url {present.base_url}, and the other {mine.base_url}"
    if not same_roots:
        # A release starts after the one that it replaces. So does a rollback, which also has most of the same files.
        was_running = settings.started < present.claimed <= mine.claimed
        comes_back = any(owner.roots == mine.roots for owner in earlier)
        if was_running or (comes_back and not _has_most_files(tree, catalog)):
            return f"the roots {present.roots} and {mine.roots} take turns"
        if _runs_in_another_process(catalog, present) and not _has_most_files(tree, catalog):
            return f"the root {present.roots} is still being served, and has other files than {mine.roots}"
    return None


def _without_scheme(base_url: str | None) -> tuple[str, str]:
    url = urlsplit(base_url or "")
    return url.netloc, url.path


def _has_most_files(tree: FileTree, catalog: Catalog) -> bool:
    """Whether at least half of the catalog's files exist under this site's roots."""
    sample = [entry for entry in catalog.sample(SAMPLE_FILES) if not entry.is_page]
    return 2 * sum(tree.find(urls.to_path(entry.path)) is not None for entry in sample) >= len(sample)
