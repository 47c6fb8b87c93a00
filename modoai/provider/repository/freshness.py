"""Brings the catalog up to date before a request is answered from it."""

from dataclasses import dataclass

from modoai.exceptions import Unavailable
from modoai.protocol.repository import Selection
from modoai.provider import urls
from modoai.provider.access.recheck import Recheck
from modoai.provider.access.visibility import Visibility
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.writer import writing
from modoai.provider.files.folders import SiteFolders
from modoai.provider.repository import record_versions
from modoai.provider.scan import listed_pages
from modoai.provider.scan.refresher import TRIVIAL_SWEEP_SECONDS, AnyRefresher
from modoai.provider.scan.scanner import Scanner
from modoai.provider.settings import Settings


def apply_settings(settings: Settings, folders: SiteFolders, versions: str, catalog: Catalog) -> None:
    """Brings the catalog into line with the extractors, formats and dynamic pages that the settings name."""
    record_versions.restamp_affected(catalog, versions)
    if settings.pages or catalog.status().has_pages:
        listed_pages.synchronise(settings, folders, catalog)


@dataclass
class Freshness:
    """Serves one request."""

    settings: Settings
    folders: SiteFolders
    refresher: AnyRefresher
    record_versions: str
    catalog: Catalog
    visibility: Visibility
    recheck: Recheck | None
    _has_read_entries: bool = False

    def refresh(self, new_list: Selection | None, *, with_recheck: bool = True) -> None:
        """Takes in the changes on the disk and in the configuration. For a new list, also those in the app."""
        self.refresher.wait_until_fresh(self.catalog, starts_a_list=new_list is not None)
        self._has_read_entries = True
        if not self.catalog.is_shared:
            apply_settings(self.settings, self.folders, self.record_versions, self.catalog)
        elif self.catalog.status().record_versions != self.record_versions:
            raise Unavailable("a newer server with other extractors or formats is in charge of the catalog")
        if new_list is None:
            return
        self.visibility.check_lost_roots()
        if self.catalog.status().has_retries:
            with writing(self.catalog) as writer:
                writer.restamp_retries()
        if self.recheck is None or not with_recheck:
            return
        if new_list.start is None:
            self.recheck.before_full_list()
        else:
            self.recheck.before_incremental_list(new_list.start)
            for page in self.recheck.failed_pages:
                self.visibility.leave_out(page)

    def refresh_if_cheap(self) -> None:
        """For Identify. A list is about to follow with a sweep of its own, so an older sweep will do here."""
        status = self.catalog.status()
        is_usable = status.fresh_at and status.rules == self.settings.rules_digest
        if not is_usable or status.sweep_seconds < TRIVIAL_SWEEP_SECONDS:
            self.refresh(None)
        self._has_read_entries = True

    def refresh_files(self, *url_paths: str) -> None:
        """Takes in the latest changes to some files. With a shared catalog, only the leader's sweep can do that."""
        if self.catalog.is_shared:
            self.refresher.wait_until_fresh(self.catalog, starts_a_list=True)
        else:
            scanner = Scanner(self.settings, self.folders, self.catalog)
            scanner.refresh(*map(urls.to_path, url_paths))
            scanner.finish()

    def check_rules_unchanged(self) -> None:
        """Raises Unavailable if another site swept this catalog during the request. Call it after the response."""
        if self.catalog.is_shared:
            return  # A new leader is a new release of the same site.
        self.catalog.reload_status()
        self.catalog.check_owner()
        if self._has_read_entries and self.catalog.status().rules != self.settings.rules_digest:
            raise Unavailable("two sites with different rules share this catalog: give each its own `state`")
