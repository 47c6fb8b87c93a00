"""What a sweep or a watcher needs, whether the catalog is one server's own or shared."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from modoai.provider.catalog import writer
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.files.folders import SiteFolders
from modoai.provider.scan.scanner import Scanner
from modoai.provider.settings import Settings


@dataclass(frozen=True)
class ScanJob:
    settings: Settings
    folders: SiteFolders
    catalog: Catalog
    stopping: threading.Event
    wait_for_request: Callable[[float], bool]
    """Waits up to that many seconds for a request that needs a fresher catalog. Returns whether one came."""
    before_fresh: Callable[[Catalog], None] = lambda catalog: None

    def scanner(self, *, skips_unchanged: bool = False) -> Scanner:
        return Scanner(self.settings, self.folders, self.catalog, skips_unchanged=skips_unchanged)

    def mark_fresh(self, since: float, sweep_seconds: float | None = None) -> None:
        """Notes that the catalog has every change made before `since`, a time that `Catalog.time` gave."""
        self.before_fresh(self.catalog)
        writer.mark_fresh(self.catalog, since, self.settings.rules_digest, sweep_seconds)
