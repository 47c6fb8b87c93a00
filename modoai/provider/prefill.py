"""Fills the catalog ahead of time, so that the first harvest waits for nothing."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from modoai.extractors.choice import EXTRACTORS
from modoai.failure import Failure
from modoai.provider import disk, findings, keeper, urls
from modoai.provider.catalog import Catalog, Entry
from modoai.provider.settings import Settings
from modoai.provider.site import File, Site

_BATCH = 2000


class Scanned(NamedTuple):
    files: int
    read: int


def scan(settings: Settings, progress: Callable[[int], object]) -> Scanned:
    with Catalog(settings.state_folder()) as catalog:
        status = catalog.status()
        if status.clock and status.rules not in ("?", settings.rules):
            # What those rules exclude would enter the catalog, and leave its name in a tombstone.
            raise Failure(
                "this catalog is served under other rules: give the same with --config, or serve it once with these"
            )
        guard = keeper.Keeper(settings)
        try:
            guard.catch_up(catalog, starts_a_list=True, patience=float("inf"))
        finally:
            guard.stop()

        files = read = 0
        with ProcessPoolExecutor() as pool:
            for entries in _batches(catalog):
                unread = _unread(settings, catalog, entries)
                progress(len(entries) - len(unread))
                for (entry, _), found in zip(unread, pool.map(_extract, unread, chunksize=16), strict=True):
                    findings.keep(catalog, entry.path, entry.fingerprint, found)
                    progress(1)
                files, read = files + len(entries), read + len(unread)
        return Scanned(files, read)


def _batches(catalog: Catalog) -> Iterator[list[Entry]]:
    after = ""
    while entries := catalog.entries_by_path(after, _BATCH):
        yield entries
        after = entries[-1].path


def _unread(settings: Settings, catalog: Catalog, entries: list[Entry]) -> list[tuple[Entry, File]]:
    site = Site(settings)
    return [
        (entry, file)
        for entry in entries
        if entry.mime in EXTRACTORS
        and not entry.is_page
        and not findings.recall(catalog, entry.path, entry.fingerprint, findings.DOCUMENT)
        and isinstance(file := site.find(urls.to_path(entry.path)), File)
    ]


def _extract(work: tuple[Entry, File]) -> dict[str, str]:
    entry, file = work
    try:
        with file.open() as stream:
            content = stream.read(findings.MAX_TEXT_BYTES)
            unchanged = disk.fingerprint(os.fstat(stream.fileno())) == entry.fingerprint
    except disk.Gone:
        return {}
    return findings.extract(entry.path, entry.mime, content) if unchanged else {}
