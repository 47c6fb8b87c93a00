"""Lets a modoai site tell us that its catalog has gone back in time.

Each request has the latest date that the catalog has given us. A catalog that was restored from a backup since then
does not know that date, and says so.
"""

from collections.abc import Callable
from dataclasses import dataclass

from modoai.harvester.oai.parser import RECORD_VERBS, ResponsePage
from modoai.protocol.errors import NoRecordsMatch
from modoai.protocol.headers import LAST_SEEN


@dataclass
class LastSeen:
    catalog_id: str | None = None
    """The catalog that gave the date. Without one, the repository is not a modoai site, and no date is kept."""
    date: str | None = None
    save: Callable[[str], None] = lambda date: None
    """Stores a date durably."""

    @property
    def headers(self) -> dict[str, str]:
        return {LAST_SEEN: self.date} if self.date else {}

    def note_received(self, page: ResponsePage) -> None:
        """Makes the next request send this page's date, even if the page still waits in the prefetcher.

        If that request sent an earlier date, a restore between the two pages could pass unnoticed. After a
        restore, the old date stays, so that the site reports the restore again if this page is never used.
        """
        if not page.restored and (date := self._date_of(page)):
            self.date = max(date, self.date or "")

    def note_used(self, page: ResponsePage) -> None:
        """Saves the page's date. Call it before anything of the page is stored, so that no crash can lose the date."""
        if date := self._date_of(page):
            self.save(date)

    def _date_of(self, page: ResponsePage) -> str | None:
        """An empty list counts too, because it moves a checkpoint. Other answers may not be dated by the catalog."""
        is_about_records = page.verb in RECORD_VERBS or isinstance(page.error, NoRecordsMatch)
        return page.response_date if self.catalog_id and is_about_records else None
