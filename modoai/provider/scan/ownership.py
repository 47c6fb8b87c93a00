"""Keeps two sites from using one catalog, where each would list the other's files as deleted.

A root that moves to a new release looks much like a second site. So a new root may take the catalog over,
unless something shows that it belongs to another site.
"""

import json
import os
import time
from urllib.parse import urlsplit

from modoai import database
from modoai.exceptions import Unavailable
from modoai.provider import urls
from modoai.provider.catalog.catalog import FILE_NAME, Catalog, Owner
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings

SAMPLE_FILES = 100


def claim(settings: Settings, catalog: Catalog) -> None:
    """Makes this site the catalog's owner.

    Raises:
        Unavailable: The catalog belongs to another site.
    """
    mine = Owner(json.dumps(settings.public_roots, sort_keys=True), settings.base_url, time.time())
    owners = catalog.owners()
    if not owners or not _is_same(owners[0], mine):
        with database.transaction(catalog.db):
            owners = catalog.owners()
            if not owners or not _is_same(owners[0], mine):
                if owners and (sign := _sign_of_another_site(settings, catalog, mine, owners)):
                    raise Unavailable(
                        f"two sites share the state folder {catalog.folder}: {sign}. Give each its own `state`. "
                        f"If this is one site that has moved, restart it, or else delete {FILE_NAME} in that folder"
                    )
                has_moved = bool(owners) and owners[0].roots != mine.roots
                catalog.set_owner(mine if has_moved or not owners else mine._replace(claimed=owners[0].claimed))
                owners = [mine]
    catalog.used_by = owners[0].roots


def _is_same(owner: Owner, mine: Owner) -> bool:
    return owner.base_url == mine.base_url and _has_same_roots(owner, mine)


def _has_same_roots(owner: Owner, mine: Owner) -> bool:
    return owner.roots == mine.roots or _real_paths(owner) == _real_paths(mine)


def _real_paths(owner: Owner) -> dict[str, str]:
    return {prefix: os.path.realpath(root) for prefix, root in json.loads(owner.roots).items()}


def _sign_of_another_site(settings: Settings, catalog: Catalog, mine: Owner, owners: list[Owner]) -> str | None:
    present, *earlier = owners
    same_roots = _has_same_roots(present, mine)
    if _without_scheme(present.base_url) != _without_scheme(mine.base_url):
        both_differ = present.base_url and mine.base_url and not same_roots
        if both_differ or not _has_most_files(settings, catalog):
            return f"one has the base_url {present.base_url}, and the other {mine.base_url}"
    if not same_roots:
        # A release starts after the one that it replaces. So does a rollback, which also has most of the same files.
        runs_alongside = settings.started < present.claimed <= mine.claimed
        comes_back = any(owner.roots == mine.roots for owner in earlier)
        if runs_alongside or (comes_back and not _has_most_files(settings, catalog)):
            return f"the roots {present.roots} and {mine.roots} take turns"
    return None


def _without_scheme(base_url: str | None) -> tuple[str, str]:
    url = urlsplit(base_url or "")
    return url.netloc, url.path


def _has_most_files(settings: Settings, catalog: Catalog) -> bool:
    """Whether at least half of the catalog's files exist under this site's roots."""
    site, sample = FileTree(settings), [entry for entry in catalog.spread(SAMPLE_FILES) if not entry.is_page]
    return 2 * sum(site.find(urls.to_path(entry.path)) is not None for entry in sample) >= len(sample)
