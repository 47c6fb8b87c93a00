"""Fills the catalog ahead of time, so that the first harvest waits for nothing. This is `modoai scan`."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from modoai.exceptions import ModoaiError
from modoai.filters.caller import Caller
from modoai.provider.access.rules import Access
from modoai.provider.access.visibility import CheckedEntry
from modoai.provider.addresses import PublicAddresses
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry
from modoai.provider.catalog.writer import UNKNOWN_RULES
from modoai.provider.content.extraction import ExtractorTable
from modoai.provider.content.reader import ContentReader
from modoai.provider.content.resource import SiteResource
from modoai.provider.endpoint import Endpoint
from modoai.provider.files import disk
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree
from modoai.provider.scan import backfill
from modoai.provider.settings import Settings

_BATCH_FILES = 32


class ScanTotals(NamedTuple):
    files: int
    read: int
    """How many of the files had their text extracted."""


def scan(settings: Settings, progress: Callable[[int], object], *, with_sections: bool = False) -> ScanTotals:
    """With `with_sections`, it also prepares the format `text`."""
    folders = SiteFolders(settings)
    sweep_and_hash(settings, folders)
    queue = _EntryQueue()
    # A thread mostly waits for its child process, so threads are enough to keep the cores busy.
    threads = 1 + (os.cpu_count() or 1)
    with ThreadPoolExecutor(threads) as pool:
        try:
            shares = list(
                pool.map(lambda _: _read_files(settings, folders, queue, progress, with_sections), range(threads))
            )
        finally:
            queue.close()
    return ScanTotals(sum(share.files for share in shares), sum(share.read for share in shares))


def sweep_and_hash(settings: Settings, folders: SiteFolders) -> None:
    """Brings the catalog up to date, however long that takes, and gives every file its digest."""
    with Catalog(folders.state(), settings.shared_catalog) as catalog:
        status = catalog.status()
        if status.clock and status.rules not in (UNKNOWN_RULES, settings.rules_digest):
            # The files that the served rules exclude would enter the catalog.
            raise ModoaiError(
                "this catalog is served under other rules: give the same with --config, or serve it once with these"
            )
        refresher = Endpoint(settings, folders).refresher
        try:
            refresher.wait_until_fresh(catalog, starts_a_list=True, timeout=math.inf)
            if folders.digests.wait_for_background():  # The sweep could not tell yet whether these files changed.
                refresher.wait_until_fresh(catalog, starts_a_list=True, timeout=math.inf)
            backfill.fill_digests(settings, folders, catalog, math.inf)
        finally:
            refresher.stop()


class _EntryQueue:
    """Hands the catalog's entries to the threads, one batch at a time."""

    def __init__(self) -> None:
        self._after = ""
        self._is_closed = False
        self._lock = threading.Lock()

    def take(self, catalog: Catalog) -> list[Entry]:
        with self._lock:
            entries = [] if self._is_closed else catalog.entries_by_path(self._after, _BATCH_FILES)
            if entries:
                self._after = entries[-1].path
        return entries

    def close(self) -> None:
        self._is_closed = True


def _read_files(
    settings: Settings, folders: SiteFolders, queue: _EntryQueue, progress: Callable[[int], object], with_sections: bool
) -> ScanTotals:
    def hash_large_file(resource: SiteResource) -> None:
        # A small file goes into its DIDL package by value, and is hashed then.
        if resource.size > settings.inline_limit:
            resource.detected_type()
            resource.size_and_sha256()

    files = 0
    tree = FileTree(settings, folders)
    addresses = PublicAddresses(settings, tree, settings.base_url, has_app=False)
    with (
        Catalog(folders.state(), settings.shared_catalog) as catalog,
        ContentReader(
            settings,
            ExtractorTable(settings),
            catalog,
            tree,
            Caller(),
            addresses,
            hashing_seconds=math.inf,
            ocr_seconds=math.inf,
        ) as reader,
    ):
        while batch := queue.take(catalog):
            reader.prefetch([entry.cache_key for entry in batch])
            resources = [
                SiteResource(CheckedEntry(each, Access.FULL), "", reader, with_sections=with_sections)
                for each in batch
                if not each.is_page
            ]
            finish_extraction = SiteResource.text if with_sections else SiteResource.summary
            for step in (SiteResource.start_extraction, SiteResource.head, finish_extraction, hash_large_file):
                for resource in resources:
                    with suppress(disk.Gone):
                        step(resource)
            files += len(batch)
            progress(len(batch))
        return ScanTotals(files, reader.runner.files_read)
