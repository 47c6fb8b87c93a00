"""Finds the roots that are *lost*: they have held files, and are now missing, unreadable, empty or down.

A lost root looks like an unmounted disk or a deploy in progress, so its files must not count as deleted.
A root that has never held files is simply empty. The catalog's entries show which roots have held files.
"""

import os
from collections.abc import Collection, Mapping

from modoai.exceptions import Unavailable
from modoai.filters.audience import Audience
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess.scope import FILE_NAME as HTACCESS
from modoai.logs import log_once
from modoai.provider import urls
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.files import roots
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings

_RULES_UNKNOWN = Hidden("the root that has its access rules is lost", in_doubt=True)


class LostRoots:
    """The roots that are lost at the moment when this is made."""

    def __init__(self, folders: SiteFolders, catalog: Catalog) -> None:
        self._catalog = catalog
        tops = roots.top_folders(folders.roots)
        self._url_prefixes = {urls.to_url_path(prefix): prefix for prefix in sorted(tops, key=len, reverse=True)}
        self.reasons: dict[str, str] = {}
        """Says for each lost root, by its prefix, what is wrong with it."""
        for prefix, folder in tops.items():
            stub_tree = folders.stub_trees.get(prefix)
            if stub_tree and (failure := stub_tree.last_failure()):
                self.reasons[prefix] = failure
            elif not roots.is_empty_or_missing(folder):
                continue
            elif self._has_held_files(prefix) or self._has_lost_rules_for_pages(prefix, folder):
                self.reasons[prefix] = (
                    f"the root {stub_tree.address if stub_tree else folder} is missing, unreadable or empty. "
                    f"If it is meant to be empty, put a file named {roots.EMPTY_MARKER} in it"
                )
            elif not stub_tree:
                roots.log_if_missing(folder)

    def __bool__(self) -> bool:
        return bool(self.reasons)

    def covers(self, url_path: str) -> bool:
        """Whether a URL path belongs to a lost root, and not to a root with a longer prefix."""
        return bool(self.reasons) and self._prefix_of(url_path) in self.reasons

    def ignore_in(self, tree: FileTree) -> None:
        """Has the tree find nothing in the lost roots. A failing disk's errors then do not stop the other roots."""
        for root in tree.roots:
            if self.covers(urls.to_url_path(root.prefix)):
                tree.ignore_root(root)

    def report(self, settings: Settings) -> None:
        """Logs the lost roots. Raises Unavailable if the site's only root is lost, or if nothing else is left."""
        all_are_lost = self.reasons and len(self.reasons) == len(self._url_prefixes)
        if all_are_lost and (len(self.reasons) == 1 or not settings.pages):
            raise Unavailable("; ".join(self.reasons.values()))
        for prefix, reason in self.reasons.items():
            log_once(f"the files below {prefix} get neither records nor tombstones for now: {reason}")

    def correct_pages(self, verdicts: Mapping[str, Audience | Hidden]) -> dict[str, Audience | Hidden]:
        """Returns the verdicts on dynamic pages, with other ones for the pages below a lost root.

        That root's `.htaccess` files cannot be read. A page that no rule protected stays as it was. A protected page
        is undecided, like the root's files. A new page has to wait, since the rules for it are not known.
        """
        corrected = dict(verdicts)
        known = self._catalog.versions_in("") if self else {}
        for url_path, verdict in verdicts.items():
            if isinstance(verdict, Hidden) or not self.covers(url_path):
                continue
            if url_path in known:
                audience = self._catalog.audience(known[url_path][1])
                audience = audience.with_index_only if verdict.index_only else audience
                corrected[url_path] = audience.in_lost_root if audience.rules else audience
            else:
                log_once(f"new pages below {self._prefix_of(url_path)} are left for later: {_RULES_UNKNOWN.reason}")
                corrected[url_path] = _RULES_UNKNOWN
        return corrected

    def _prefix_of(self, url_path: str) -> str | None:
        return next((prefix for start, prefix in self._url_prefixes.items() if url_path.startswith(start)), None)

    def _has_any(self, prefix: str, url_paths: Collection[str]) -> bool:
        return any(self._prefix_of(url_path) == prefix for url_path in url_paths)

    def _has_held_files(self, prefix: str) -> bool:
        return self._has_any(prefix, self._catalog.folders(urls.to_url_path(prefix)))

    def _has_lost_rules_for_pages(self, prefix: str, folder: str) -> bool:
        """Whether the root had no files to list, but had an `.htaccess` that protected dynamic pages."""
        if not self._catalog.status().has_pages or os.path.exists(f"{folder}/{HTACCESS}"):
            return False
        protected = {audience.key for audience in self._catalog.audiences() if audience.rules}
        pages = self._catalog.versions_in("") if protected else {}
        return self._has_any(prefix, [path for path, (_, audience) in pages.items() if audience in protected])
