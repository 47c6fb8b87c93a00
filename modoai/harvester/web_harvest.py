"""Harvests a website by its lists of URLs. Each page is requested once, for all the outputs that need it."""

import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from modoai.extractors.page_head import HTML_TYPES
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.packages import Packages
from modoai.harvester.discovery import Website
from modoai.harvester.harvest import Plan, SourceRun, raise_if_any
from modoai.harvester.http.robots import RobotsCache
from modoai.harvester.records import ListedUrl
from modoai.harvester.store.pages import KnownPage, Pages
from modoai.harvester.web import freshness, page_state
from modoai.harvester.web.extraction import Content, PageExtractor
from modoai.harvester.web.fetching import Failed, Fetched, Fetcher, Outcome, PageGone, PageRequest
from modoai.harvester.web.listing import SiteLists
from modoai.harvester.web.site import MAX_REDIRECTS, Site
from modoai.harvester.web_output import Update, WebHarvest, open_harvest
from modoai.logs import log

MAX_WARNINGS = 10
_PAGES_AT_ONCE, _PAGES_AT_ONCE_WITH_DELAY = 250, 10


def harvest(run: SourceRun, website: Website, robots: RobotsCache, plan: Plan) -> None:
    """Raises HarvestError if a list or a page could not be read."""
    destinations = [each for _, listed in plan for each in listed]
    packages = run.packages(website.url, lambda url: None, destinations)
    pages = Pages(run.store, run.source_id, run.connection.options.login)
    harvests = [open_harvest(run, job, each, packages, pages) for job, listed in plan for each in listed]
    archive = next((each for each in destinations if isinstance(each, Archive)), None)
    with ExitStack() as stack:
        site = stack.enter_context(closing(Site(website.url, run.connection, robots)))
        own_folder = run.store.folder / f"downloads-{run.source_id}"
        folder = archive.staging(run.store) if archive else stack.enter_context(_emptied(own_folder))
        fetcher = Fetcher(site, folder, pages, is_confirmed=any(job.is_confirmed for job, _ in plan))
        extraction = stack.enter_context(closing(PageExtractor()))
        site.robots(website.url)
        listing = SiteLists(site, website.listing)
        _Pass(run, site, listing, pages, harvests, fetcher, extraction, packages).run()


@contextmanager
def _emptied(folder: Path) -> Iterator[Path]:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class _Pass:
    """Goes once through all the URLs that a site lists, and then through those that it listed before."""

    def __init__(
        self,
        run: SourceRun,
        site: Site,
        listing: SiteLists,
        pages: Pages,
        harvests: Sequence[WebHarvest],
        fetcher: Fetcher,
        extraction: PageExtractor,
        packages: Packages,
    ) -> None:
        self._run = run
        self._site = site
        self._listing = listing
        self._pages = pages
        self._harvests = harvests
        self._fetcher = fetcher
        self._extraction = extraction
        self._packages = packages
        self._failures: list[str] = []
        self._warnings = 0
        self._checks_all = any(each.checks_all for each in harvests)

    def run(self) -> None:
        for urls in self._listing.urls():
            self._pages.add_listed(urls, replace=True)
        self._run.progress(0, self._pages.count_listed())
        self._go_through_list()
        if not self._listing.failures:
            self._pages.add_unlisted()
            self._go_through_list()
        if self._warnings > MAX_WARNINGS:
            log.warning(
                "%s: %d more warnings are hidden; --verbose shows them", self._site.url, self._warnings - MAX_WARNINGS
            )
        failures = [*self._listing.failures, *self._failures]
        if stop_reason := self._fetcher.stop_reason:
            failures = [f"the harvest has stopped early: {stop_reason}"]
        elif self._listing.failures:
            failures[0] += ". Nothing is deleted"
        for each in self._harvests:
            failures += each.finish(has_ended=not self._listing.failures and not stop_reason, has_failed=bool(failures))
        raise_if_any(failures)

    def _go_through_list(self) -> None:
        for batch in self._pages.batches():
            for each in self._harvests:
                each.look_up([listed.url for listed, _ in batch])
            due, known = self._split(batch)
            self._write(known)
            self._run.progress(len(known), 0)
            size = _PAGES_AT_ONCE_WITH_DELAY if self._site.has_delay else _PAGES_AT_ONCE
            for start in range(0, len(due), size):
                self._request(due[start : start + size])
                if self._fetcher.stop_reason:
                    return

    def _split(self, batch: Sequence[tuple[ListedUrl, KnownPage | None]]) -> tuple[list[PageRequest], list[Update]]:
        """Returns the pages that need a request, and those that do not."""
        due, known = [], []
        now = time.time()
        for listed, page in batch:
            url = listed.url
            if page is None:
                due.append(PageRequest(listed, {}))
            elif self._checks_all or any(each.needs_request(url, page) for each in self._harvests):
                due.append(PageRequest(listed, {}, page))
            elif freshness.is_due(listed, page, now) or not (page.is_gone or self._site.robots(url).allows(url)):
                validators = {"If-None-Match": page.etag, "If-Modified-Since": page.last_modified}
                headers = {name: each for name, each in validators.items() if each}
                due.append(PageRequest(listed, headers, page))
            else:
                known.append(Update(listed, page))
        return due, known

    def _request(self, due: Sequence[PageRequest]) -> None:
        now = time.time()
        outcomes = self._fetcher.fetch(due)
        contents = [self._start_extraction(each.known, outcome) for each, outcome in zip(due, outcomes, strict=True)]
        updates = []
        for (listed, _, before), outcome, wait in zip(due, outcomes, contents, strict=True):
            if isinstance(outcome, Failed):
                self._failures.append(f"{listed.url} cannot be fetched: {outcome.reason}")
                if not self._fetcher.stop_reason:
                    self._warn(self._failures[-1])
                continue
            content = wait()
            page = page_state.updated_page(outcome, content.digest, listed, before, now, self._run.id)
            if page.run == self._run.id:
                self._explain(listed, outcome, content)
            if isinstance(outcome, Fetched):
                self._packages.add(listed.url, outcome.download)
                updates.append(Update(listed, page, outcome.download.file, content.extracted))
            else:
                updates.append(Update(listed, page))
        self._pages.save((each.listed.url, each.page) for each in updates)
        self._write(updates)
        self._packages.clear()
        self._run.progress(len(due), 0)

    def _start_extraction(self, before: KnownPage | None, outcome: Outcome) -> Callable[[], Content]:
        """Has the file read if an output needs its words, or if only its main content can tell whether it changed."""
        if not isinstance(outcome, Fetched):
            return Content
        file = outcome.download.file
        has_other_bytes = before is None or (before.sha256, before.mime) != (file.sha256, file.mime)
        is_needed = any(each.needs_words(file.url, None if has_other_bytes else before) for each in self._harvests)
        if has_other_bytes and file.mime in HTML_TYPES:
            # The first copy of a static page is not read for archives alone. That would take longer than all the rest.
            is_static = bool(outcome.etag or outcome.last_modified)
            is_needed |= not (before is None and is_static and all(each.is_archive for each in self._harvests))
        return self._extraction.submit(outcome) if is_needed else Content

    def _explain(self, listed: ListedUrl, outcome: Outcome, content: Content) -> None:
        if isinstance(outcome, PageGone):
            is_replaced = bool(outcome.target) and self._listing.covers(outcome.target)
            if listed.version is not None and not is_replaced:
                self._warn(f"{listed.url} is listed, but left out: {outcome.reason}")
        elif content.extracted.problem:
            self._warn(f"{listed.url} has no words in its record: {content.extracted.problem}")

    def _warn(self, message: str) -> None:
        self._warnings += 1
        (log.warning if self._warnings <= MAX_WARNINGS else log.info)("%s", message)

    def _write(self, updates: Sequence[Update]) -> None:
        moved = [each for each in updates if each.page.is_gone and each.page.target]
        self._list_targets([each for each in moved if each.listed.version is not None])
        if self._listing.failures:
            updates = [each for each in updates if not each.page.is_gone]
        for each in self._harvests:
            each.write(updates)

    def _list_targets(self, moved: Sequence[Update]) -> None:
        """A listed URL that has moved, as from `/guide` to `/guide/`, stands for its new address."""
        targets = [
            listed._replace(url=page.target, redirects=listed.redirects + 1)
            for listed, page, *_ in moved
            if listed.redirects < MAX_REDIRECTS and self._listing.covers(page.target)
        ]
        if targets:
            self._pages.add_listed(targets, replace=False)
