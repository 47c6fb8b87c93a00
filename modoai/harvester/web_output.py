"""Compares one output with what is known of a website's pages, and gives it the records that it lacks."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from modoai.extractors.summary import Extracted
from modoai.harvester import basis
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.packages import Packages
from modoai.harvester.errors import HarvestError
from modoai.harvester.harvest import Harvest, SourceRun
from modoai.harvester.job import DEFAULT_PREFIX, HarvestJob
from modoai.harvester.outputs import Destination, Output
from modoai.harvester.records import NO_METADATA, ListedUrl, Record
from modoai.harvester.store.pages import HeldVersion, KnownPage, Pages
from modoai.harvester.store.store import Checkpoint
from modoai.harvester.web import formats
from modoai.logs import log
from modoai.protocol import datestamps

INDEX_FORMATS = ("text", "tf_basic")


class Update(NamedTuple):
    """A page as it is now known. `file` is given if its bytes have just been fetched."""

    listed: ListedUrl
    page: KnownPage
    file: DidlFile | None = None
    extracted: Extracted = Extracted()


def open_harvest(
    run: SourceRun, job: HarvestJob, destination: Destination, packages: Packages, pages: Pages
) -> "WebHarvest":
    is_archive = isinstance(destination, Archive)
    if job.period:
        raise HarvestError("it has no OAI-PMH, so it cannot be asked for a period: leave out --from and --until")
    if not is_archive and job.prefix not in (None, DEFAULT_PREFIX, NO_METADATA):
        raise HarvestError(f"it has no OAI-PMH, so its only formats are {DEFAULT_PREFIX} and {NO_METADATA}")
    arguments = run.list_arguments(job, destination is None, INDEX_FORMATS)
    return WebHarvest(run, job, run.open_output(job, arguments, destination, packages), pages, is_archive=is_archive)


class WebHarvest(Harvest):
    """Call `look_up` for each batch of URLs, before the other methods are asked about them.

    In its checkpoint, `list_run` is the earliest run whose records are still good. For `--urls`, it is the first run
    whose changes have not been printed.
    """

    def __init__(self, run: SourceRun, job: HarvestJob, output: Output, pages: Pages, *, is_archive: bool) -> None:
        super().__init__(run, job, output)
        self.is_archive = is_archive
        self.checks_all = job.reconcile
        self._has_words = output.keeps_records and self.key.prefix == DEFAULT_PREFIX
        self._pages = pages
        self._held: dict[str, HeldVersion] = {}
        self._damaged = set(output.damaged())
        if self._damaged:
            log.warning("fetching files again that are missing or changed here: %d", len(self._damaged))
        stored = run.store.checkpoint(self.key)
        if stored.list_run is None or not basis.is_unchanged(stored.basis, run.basis):
            stored = Checkpoint(run.basis, list_run=run.id if output.keeps_records else 0)
            if not (self._has_new_password and self.doubts_login):
                self._save(stored)
        self._checkpoint = stored
        self.pending.clear()  # This run finds them again, if they still hold.

    def look_up(self, urls: Sequence[str]) -> None:
        if self.output.keeps_records:
            self._held = self._pages.held_versions(self.key, self._checkpoint.list_run or 0, urls)

    def needs_request(self, url: str, page: KnownPage) -> bool:
        """Whether the output needs the page's bytes, or a fresh answer before it deletes the page."""
        if page.is_gone:
            return url in self._held
        return (self.is_archive or self._has_words) and self._is_behind(url, page)

    def needs_words(self, url: str, page: KnownPage | None) -> bool:
        """`page` is None for a page whose bytes are new."""
        return self._has_words and (page is None or self._is_behind(url, page))

    def write(self, updates: Sequence[Update]) -> None:
        if records := [self._record(each) for each in updates if self._is_behind(each.listed.url, each.page)]:
            self._write(records)

    def finish(self, *, has_ended: bool, has_failed: bool) -> list[str]:
        """Returns why files could not be written."""
        self.has_ended = has_ended
        if not has_failed and not self._failures:
            first_run = self._checkpoint.list_run if self.output.keeps_records else self._run.id + 1
            self._succeed(replace(self._checkpoint, since=datestamps.write(int(time.time())), list_run=first_run))
        return self._failures

    def _is_behind(self, url: str, page: KnownPage) -> bool:
        if not self.output.keeps_records:
            is_new = page.run >= (self._checkpoint.list_run or 0)
            return is_new and not page.is_gone and self._covers(url, page)
        held = self._held.get(url)
        if page.is_gone:
            return held is not None
        wanted = HeldVersion(page.datestamp, page.sha256 if self.is_archive else None)
        return (held != wanted or url in self._damaged) and self._covers(url, page)

    def _covers(self, url: str, page: KnownPage) -> bool:
        return not self.key.set_spec or self.key.covers(formats.header(url, page).sets)

    def _record(self, update: Update) -> Record:
        record = formats.header(update.listed.url, update.page)
        if record.deleted or not (self.is_archive or self._has_words):
            return record
        assert update.file
        if self.is_archive:
            return formats.package(record, update.file)
        return formats.dublin_core(record, update.file, update.extracted, self.key.index_prefix)
