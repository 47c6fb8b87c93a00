"""Compares a site's sitemap with what an endpoint has been told, and tells it the difference."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from typing import TextIO

from modoai.harvester.errors import HarvestError
from modoai.harvester.http import robots
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.options import Options
from modoai.harvester.indexnow import endpoint, key
from modoai.harvester.indexnow.endpoint import IndexNowEndpoint
from modoai.harvester.indexnow.key import KeyFile
from modoai.harvester.indexnow.public_site import PublicSite
from modoai.harvester.store.notified import NotifiedUrls, UrlChange
from modoai.harvester.store.store import Store
from modoai.harvester.web.listing import SiteLists
from modoai.harvester.web.origins import OwnOrigins
from modoai.logs import log

_SAME_DEPLOY_SECONDS = 120
_OPTIONS = Options(retry_for=30, max_wait=120)
"""A deploy waits for the command, so it has less patience than a harvest."""


@dataclass
class NotifyReport:
    counts: Counter[str] = field(default_factory=Counter)
    """How many URLs the endpoint has accepted, by their kind of change."""
    errors: list[str] = field(default_factory=list)
    is_key_pending: bool = False


def notify(store: Store, site_url: str, site_key: str, endpoint_url: str, dry_run_to: TextIO | None) -> NotifyReport:
    """With `dry_run_to`, the URLs are printed there, and nothing is sent or saved.

    Raises HarvestError if the site has no key file or no sitemap.
    """
    url = OwnOrigins(site_url).resolve(site_url, site_url) or site_url
    report = NotifyReport()
    with closing(Connection(url, _OPTIONS)) as connection:
        site = PublicSite(url, connection, robots.RobotsCache(connection))
        key_file = key.find_file(site_key, site.folder, _OPTIONS)
        notified = NotifiedUrls(store, url.rstrip("/"), endpoint_url)
        listing = SiteLists(site, site.find_sitemap())
        without_time = 0
        for urls in listing.urls():
            notified.add_listed(urls)
            without_time += sum(each.settled > time.time() + _SAME_DEPLOY_SECONDS for each in urls)
        if without_time:
            effect = "a further change is sent only once that date moves"
            log.warning("%s: some URLs (%d) have a recent lastmod with no time, so %s", url, without_time, effect)
        report.errors += [f"{failure}. No URL is reported as gone" for failure in listing.failures]
        changes = _allowed(notified.changes(with_gone=not listing.failures), site, key_file)
        if dry_run_to:
            dry_run_to.writelines(f"{change.url}\n" for change in changes)
        else:
            _send(changes, endpoint_url, key_file, notified, report)
    return report


def _allowed(changes: Iterator[UrlChange], site: PublicSite, key_file: KeyFile) -> Iterator[UrlChange]:
    """Leaves out the key file, and what search engines may not fetch. Such a change waits until the ban is lifted."""
    own = OwnOrigins(site.url)  # The site's own origins have grown if its sitemap has redirected to another host.
    left_out = Counter[str]()
    for change in changes:
        if not own.resolve(change.url, site.url):
            left_out["they are on another host"] += 1
        elif not site.robots(change.url).allows(change.url, robots.ANY_AGENT):
            left_out["robots.txt forbids them"] += 1
        elif not change.url.endswith(f"/{key_file.key}.txt"):
            yield change
    for reason, count in left_out.items():
        log.warning("%s: some URLs (%d) are not sent, because %s", site.url, count, reason)


def _send(
    changes: Iterator[UrlChange], url: str, key_file: KeyFile, notified: NotifiedUrls, report: NotifyReport
) -> None:
    with closing(IndexNowEndpoint(url, key_file, _OPTIONS)) as receiver:
        while batch := list(islice(changes, endpoint.MAX_URLS)):
            try:
                receiver.submit([change.url for change in batch])
            except HarvestError as error:
                report.errors.append(f"{url} has not taken the URLs: {error}. The next run sends them again")
                break
            notified.save(batch)
            report.counts.update(change.kind for change in batch)
        report.is_key_pending = receiver.is_key_pending
