"""Decides when a page has to be requested again."""

import zlib

from modoai.harvester.records import ListedUrl
from modoai.harvester.store.pages import KnownPage

RECHECK_SECONDS = 7 * 86_400
"""A page is requested at least this often, whatever its list says."""


def is_due(listed: ListedUrl, page: KnownPage, now: float) -> bool:
    is_unlisted = listed.version is None
    if is_unlisted and page.is_gone:
        return False
    if listed.version != page.version or listed.version == "" or page.checked < listed.settled:
        return True
    if page.target and not page.is_gone:  # A temporary redirect may end without a new date in the list.
        return True
    # Each URL has a wait of its own, so that the pages of one harvest do not all fall due on one day.
    wait = RECHECK_SECONDS * (1 - zlib.crc32(listed.url.encode()) / 2**33)
    if is_unlisted or page.is_gone:
        # The list and the server disagree, as they may during a deploy. So the wait starts short, and doubles.
        wait = min(wait, page.checked - page.since)
    return not 0 <= now - page.checked < wait  # A clock that was set back must not put the request off.
