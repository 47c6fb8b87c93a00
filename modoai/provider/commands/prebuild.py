"""Fills the catalog ahead of time, so that the first harvest waits for nothing."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from modoai.exceptions import ModoaiError
from modoai.filters.caller import Caller
from modoai.provider.access.visibility import Access, CheckedEntry, Visibility
from modoai.provider.catalog.catalog import Catalog, Entry
from modoai.provider.content.resource import Resource
from modoai.provider.content.runner import ExtractionRunner
from modoai.provider.files import disk
from modoai.provider.scan import refresher
from modoai.provider.settings import Settings

_BATCH = 32


class Scanned(NamedTuple):
    files: int
    read: int


def scan(settings: Settings, progress: Callable[[int], object]) -> Scanned:
    _sweep(settings)
    # A thread mostly waits, for its sandbox, so threads do keep the cores busy.
    threads, entries = 1 + (os.cpu_count() or 1), _Entries()
    with ThreadPoolExecutor(threads) as pool:
        try:
            shares = list(pool.map(lambda _: _read_share(settings, entries, progress), range(threads)))
        finally:
            entries.close()
    return Scanned(*map(sum, zip(*shares, strict=True)))


def _sweep(settings: Settings) -> None:
    with Catalog(settings.state_folder()) as catalog:
        status = catalog.status()
        if status.clock and status.rules not in ("?", settings.rules):
            # What those rules exclude would enter the catalog, and leave its name in a tombstone.
            raise ModoaiError(
                "this catalog is served under other rules: give the same with --config, or serve it once with these"
            )
        guard = refresher.Refresher(settings)
        try:
            guard.catch_up(catalog, starts_a_list=True, patience=float("inf"))
        finally:
            guard.stop()


class _Entries:
    """Deals the catalog's entries out to threads."""

    def __init__(self) -> None:
        self._after, self._closed, self._dealing = "", False, threading.Lock()

    def take(self, catalog: Catalog) -> list[Entry]:
        with self._dealing:
            entries = [] if self._closed else catalog.entries_by_path(self._after, _BATCH)
            self._after = entries[-1].path if entries else self._after
        return entries

    def close(self) -> None:
        self._closed = True


def _read_share(settings: Settings, entries: _Entries, progress: Callable[[int], object]) -> Scanned:
    files = 0
    with (
        Catalog(settings.state_folder()) as catalog,
        ExtractionRunner(settings, Visibility(settings, catalog, Caller(), None)) as desk,
    ):
        while batch := entries.take(catalog):
            desk.findings.expect([entry.path for entry in batch])
            resources = [Resource(CheckedEntry(entry, Access.FULL), "", desk) for entry in batch if not entry.is_page]
            _for_each(resources, Resource.submit)
            _for_each(resources, Resource.summary)
            _for_each(resources, _take_fixity)
            files += len(batch)
            progress(len(batch))
        return Scanned(files, desk.performed)


def _for_each(resources: list[Resource], step: Callable[[Resource], object]) -> None:
    for resource in resources:
        with suppress(disk.Gone):
            step(resource)


def _take_fixity(resource: Resource) -> None:
    """That of a file which goes by value is left to its packing, which has to read it anyway."""
    if resource.size > resource.desk.settings.inline_limit:
        resource.detected_type()
        resource.digests("sha256")
