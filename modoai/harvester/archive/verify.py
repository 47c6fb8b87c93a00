"""Finds out what kind of archive is to be checked, and checks it."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from modoai.exceptions import ModoaiError, UsageError
from modoai.harvester.archive import kinds, verify_mirror, verify_warc
from modoai.harvester.archive.checks import FileCheck
from modoai.harvester.archive.mirror import Mirror
from modoai.harvester.archive.warc import Warc
from modoai.harvester.store.manifest import Manifest, archives, last_updates
from modoai.harvester.store.store import Store
from modoai.protocol import datestamps


class NamedArchive(NamedTuple):
    kind: str
    path: Path
    known_path: Path | None
    """The path under which the store has it. That differs from `path` for a copy."""


def targets(store: Store | None, path: Path | None) -> list[NamedArchive]:
    """Returns the archive at `path`, or all that the store knows.

    If the store knows only one mirror or bag, an unknown folder is taken for a copy of it.
    """
    known = [NamedArchive(kind, each, each) for kind, each in archives(store, *kinds.KINDS)] if store else []
    if path is None:
        if not store:
            raise UsageError("name an archive, or give --store DIR to check all of a store's archives")
        # A finished WARC file is moved away to start a new one.
        if known := [each for each in known if each.kind != Warc.kind or each.path.exists()]:
            return known
        raise ModoaiError(f"{store.folder} has no mirror yet: make one with `modoai harvest --mirror DIR`")
    if named := [each for each in known if each.path == path.resolve()]:
        return named
    if path.suffix.lower() == ".wacz":
        raise UsageError(f"{path} is a WACZ file, which verify does not read: use `wacz validate -f {path}`")
    if path.is_file():
        return [NamedArchive(Warc.kind, path, None)]
    if not path.is_dir():
        raise ModoaiError(f"{path} is not a folder or a WARC file")
    if any(name == "index.cdxj" or name.endswith((".warc.gz", ".warc.gz.open")) for name in os.listdir(path)):
        return [NamedArchive(kinds.VERSIONED, path, None)]
    if not store:
        raise UsageError(
            f"{path} has no WARC files. If a harvest wrote it, give its store with --store DIR."
            " Any bag can also be checked with a BagIt tool"
        )
    mirrors = [each for each in known if each.kind not in (Warc.kind, kinds.VERSIONED)]
    if len(mirrors) != 1:
        listed = ", ".join(str(each.path) for each in mirrors) or "it has none"
        raise ModoaiError(f"verify checks this store's mirrors and bags ({listed}), and {path} is not one")
    return [mirrors[0]._replace(path=path)]


def verify(store: Store | None, target: NamedArchive, progress: Callable[[int], None]) -> Iterator[FileCheck]:
    manifest = Manifest(store, target.kind, target.known_path) if store and target.known_path else None
    if target.kind == kinds.VERSIONED:
        yield from _verify_versioned(target.path, manifest, progress)
        return
    archive = kinds.archive_at(target.kind, target.path)
    if isinstance(archive, Mirror) and manifest:
        checks = verify_mirror.verify(archive, manifest)
    else:
        checks = verify_warc.verify(target.path, Warc.complete_bytes(manifest) if manifest else 0)
    for check in checks:
        progress(1)
        yield check


def freshness(store: Store | None, target: NamedArchive) -> list[str]:
    """Returns sentences that say when the archive was last brought up to date."""
    if store and target.known_path and (updates := last_updates(store, target.kind, target.known_path)):
        return [
            f"{target.known_path} was last brought up to date from {url} at {time}"
            if time
            else f"{target.known_path} has no complete harvest of {url}"
            for url, time in updates.items()
        ]
    if target.kind != kinds.VERSIONED or not target.path.is_dir():
        return []
    from modoai.harvester.archive.versioned import captures, history
    from modoai.harvester.archive.versioned.folder import ArchiveFolder

    try:
        found = history.all_captures(ArchiveFolder(target.path))
    except ModoaiError:  # The damaged index has been reported.
        return []
    if not found:
        return [f"{target.path} has no finished capture"]
    last = f"{target.path} was last brought up to date by its capture of {datestamps.write(found[-1].time)}"
    return [last, *(f"The harvest of {url} was incomplete then" for url in captures.incomplete_sources(found))]


def _verify_versioned(path: Path, manifest: Manifest | None, progress: Callable[[int], None]) -> Iterator[FileCheck]:
    from modoai.harvester.archive.versioned import verify as versioned  # It needs an extra.
    from modoai.harvester.archive.versioned.folder import ArchiveFolder

    if path.is_dir():
        yield from versioned.verify(ArchiveFolder.existing(path), manifest, progress)
    else:
        yield FileCheck(str(path), "missing")
