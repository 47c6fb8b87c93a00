"""Writes a snapshot as a mirror or a bag."""

import os
import tempfile
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from modoai.exceptions import UsageError
from modoai.harvester.archive import staging
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.mirror import Mirror
from modoai.harvester.archive.staging import Staged
from modoai.harvester.archive.versioned.entries import IndexEntry
from modoai.harvester.archive.versioned.snapshot import Snapshot
from modoai.harvester.store.manifest import NO_SOURCE, ArchivedFile
from modoai.harvester.store.store import Store

_BATCH = 500


class Restored(NamedTuple):
    files: int
    lost: list[str]
    """The URLs whose bytes are damaged."""


def restore(snapshot: Snapshot, mirror: Mirror, progress: Callable[[int], None]) -> Restored:
    if mirror.path.exists() and not (mirror.path.is_dir() and not any(mirror.path.iterdir())):
        raise UsageError(f"{mirror.path} is not an empty folder: name a new one")
    if snapshot.folder.path.resolve() in mirror.path.parents:
        raise UsageError(f"{mirror.path} is inside the archive: name another folder")
    files, restored, lost = snapshot.files(), 0, []
    # A mirror needs a manifest to give each file its name, so it gets a store for the time of the restore.
    with tempfile.TemporaryDirectory() as scratch, Store(Path(scratch), create=True) as store, mirror.opened(store):
        while batch := list(islice(files, _BATCH)):
            paths = {entry.url: _stage(snapshot, entry, mirror.staging(store)) for entry in batch}
            lost += [url for url, path in paths.items() if not path]
            staged = [_for_mirror(entry, path) for entry in batch if (path := paths[entry.url])]
            mirror.put(mirror.manifest(store), staged)
            restored += len(staged)
            progress(len(batch))
    return Restored(restored, lost)


def _stage(snapshot: Snapshot, entry: IndexEntry, folder: Path) -> str | None:
    with open(path := staging.new_path(folder), "wb") as output:
        if not snapshot.copy_payload(entry, output):
            return None
    os.utime(path, (entry.details.modified, entry.details.modified))
    return path


def _for_mirror(entry: IndexEntry, path: str) -> tuple[ArchivedFile, Staged]:
    url, details = entry.url, entry.details
    file = DidlFile(url, details.mime, (), details.modified, details.size, entry.sha256, None)
    return ArchivedFile(NO_SOURCE, url, url, "", 0, details.size, entry.sha256, details.modified), Staged(file, path)
