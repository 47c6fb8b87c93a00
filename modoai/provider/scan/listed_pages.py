"""Keeps an entry in the catalog for each dynamic page that the `pages` option lists."""

import hashlib
import os
from collections.abc import Iterable

from modoai import mime
from modoai.filters.audience import Audience
from modoai.filters.hidden import Hidden
from modoai.logs import log_once
from modoai.provider import pages, urls
from modoai.provider.catalog.cache import ContentCache
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry
from modoai.provider.catalog.writer import writing
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import TOO_LONG, FileTree, Folder
from modoai.provider.pages import Lastmod
from modoai.provider.scan.lost_roots import LostRoots
from modoai.provider.settings import Settings


def synchronise(settings: Settings, folders: SiteFolders, catalog: Catalog) -> None:
    """Adds, restamps and removes the entries. The wrapped app decides later whether a caller gets a page.

    Judging many pages is slow. So the catalog keeps a digest of the list and of the rules above its pages, and
    nothing is judged while that stays the same.
    """
    listed = pages.read(settings.pages)
    fingerprints = {path: pages.fingerprint(lastmod) for path, lastmod in listed.items()}
    lost_before = LostRoots(folders, catalog)
    tree = FileTree(settings, folders)
    lost_before.ignore_in(tree)
    rules = [settings.rules_digest, sorted(lost_before.reasons), _rules_above(tree, listed)]
    digest = hashlib.sha256("\n".join([ascii(rules), *fingerprints, *fingerprints.values()]).encode()).digest()
    if digest == catalog.pages_digest():
        return
    verdicts = {path: judge(settings, tree, path) for path in listed}
    lost_after = LostRoots(folders, catalog)  # A root may have gone meanwhile.
    for lost in filter(None, (lost_before, lost_after)):
        verdicts = lost.correct_pages(verdicts)
    wanted = {path: verdict for path, verdict in verdicts.items() if isinstance(verdict, Audience)}
    versions = {path: (fingerprints[path], audience.key) for path, audience in wanted.items()}
    known = catalog.versions_in("")
    with writing(catalog) as writer:
        for path in known.keys() - wanted.keys():
            verdict = verdicts.get(path)
            if isinstance(verdict, Hidden) and verdict.in_doubt:
                writer.suspend(path)
            else:
                writer.remove(path)
        changed = [path for path in wanted if known.get(path) != versions[path]]
        writer.put([(entry(path, listed[path], wanted[path]), wanted[path]) for path in changed])
        # A file that a rule has tested may come or go at any time.
        if lost_after.reasons == lost_before.reasons and not tree.file_tests.count:
            writer.save_folder_digest("", digest, versions)
    with ContentCache(catalog) as cache:
        cache.discard(writer.outdated)


def judge(settings: Settings, tree: FileTree, url_path: str) -> Audience | Hidden:
    """Returns what the access rules say about a page."""
    if settings.is_too_long(urls.to_path(url_path)):
        log_once(f"the page {url_path:.100}… is left out: {TOO_LONG.reason}")
        return TOO_LONG
    path = urls.to_path_without_query(url_path)
    folder = tree.find(path.rpartition("/")[0] + "/")
    hidden = folder if isinstance(folder, Hidden) else settings.name_rules.excluded(path)
    return hidden or tree.audience_of_url(path)


def entry(url_path: str, lastmod: Lastmod, audience: Audience) -> Entry:
    kind = mime.by_name(urls.to_path_without_query(url_path)) or "text/html"
    return Entry(url_path, 0, kind, audience.key, "", pages.fingerprint(lastmod), modified=pages.modified(lastmod))


def _rules_above(tree: FileTree, url_paths: Iterable[str]) -> list[tuple[str, object]]:
    """Returns each folder on the disk that is above one of the pages, with the version of its rules."""
    above = set()
    for url_path in url_paths:
        folder = urls.to_path_without_query(url_path)
        while folder and (folder := folder.rpartition("/")[0]) not in above:
            above.add(folder)
    rules: list[tuple[str, object]] = []
    waiting = [root.prefix[:-1] for root in tree.roots]
    while waiting:
        path = waiting.pop()
        found = tree.find(path + "/")
        if isinstance(found, Folder):
            rules.append((path, [each.scope.version for each in found.scopes]))
            waiting += sorted(above.intersection(f"{path}/{name}" for name in _names_in(found)))
        else:
            rules.append((path, found))
    return rules


def _names_in(folder: Folder) -> list[str]:
    try:
        return os.listdir(folder.disk)
    except (FileNotFoundError, PermissionError):
        return []
