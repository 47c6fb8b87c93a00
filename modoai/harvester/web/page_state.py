"""Works out what is known of a page after a request, and whether that is a change."""

from modoai.harvester.records import ListedUrl
from modoai.harvester.store.pages import KnownPage
from modoai.harvester.web.fetching import BANNED, Fetched, PageGone, Unchanged
from modoai.protocol import datestamps


def updated_page(
    outcome: Fetched | Unchanged | PageGone,
    content: str,
    listed: ListedUrl,
    before: KnownPage | None,
    now: float,
    run: int,
) -> KnownPage:
    """`content` is the digest of a fetched web page's main content, or "" if it was not read."""
    old = before or KnownPage(None, now, now, "", run)
    page = old._replace(version=listed.version, checked=now)
    if isinstance(outcome, PageGone):
        # A version that no list has makes the page due in every run, which costs no request while the ban lasts.
        version = BANNED if outcome.reason == BANNED else listed.version
        page = KnownPage(version, now, old.since, old.datestamp, old.run, mime=old.mime, target=outcome.target)
    elif isinstance(outcome, Fetched):
        file = outcome.download.file
        content = content or (old.content if file.sha256 == old.sha256 else "")
        page = page._replace(sha256=file.sha256 or "", content=content, mime=file.mime, target=outcome.target)
        page = page._replace(etag=outcome.etag, last_modified=outcome.last_modified)
    if (page.version, page.is_gone) != (old.version, old.is_gone):
        page = page._replace(since=now)
    if before is None or _is_change(old, page):
        earliest = datestamps.first_second(old.datestamp) + 1 if old.datestamp else 0
        page = page._replace(datestamp=datestamps.write(max(int(now), earliest)), run=run)
    return page


def _is_change(old: KnownPage, new: KnownPage) -> bool:
    has_same_content = old.sha256 == new.sha256 or (old.content != "" and old.content == new.content)
    return not has_same_content or old.mime != new.mime
