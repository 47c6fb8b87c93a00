"""Checks every record of an archive, the target of each revisit, and the index."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from modoai.harvester.archive.checks import INTACT, FileCheck
from modoai.harvester.archive.verify_warc import LOST_TARGET
from modoai.harvester.archive.versioned import names, scanning
from modoai.harvester.archive.versioned.entries import IndexEntry
from modoai.harvester.archive.versioned.folder import ArchiveFolder
from modoai.harvester.archive.versioned.index import Index
from modoai.harvester.archive.versioned.state import FolderState
from modoai.harvester.store.manifest import Manifest
from modoai.protocol import datestamps


def verify(folder: ArchiveFolder, manifest: Manifest | None, progress: Callable[[int], None]) -> Iterator[FileCheck]:
    """Checks every record, the index and the list of WARC files.

    If both the newest WARC file and the index are lost, only the store's `manifest` can show that.
    """
    with folder.current_index() as index:
        is_index_sound = _has_lines(folder, index)
        filenames = index.filenames()
        for name in filenames:
            scan = scanning.scan(index, folder.path / name, progress)
            is_index_sound &= not scan.misindexed
            if scan.damage:
                _mark_for_next_harvest(folder.path / name)
            reasons = {each.entry.offset: each.reason for each in scan.damage}
            for entry in index.in_file(name):
                yield _check(folder, index, entry, reasons.get(entry.offset))
    written = FolderState.load(manifest).fingerprints if manifest else {}
    lost = [name for name in written if names.is_warc(name) and name not in filenames]
    yield from (FileCheck(str(folder.path / name), "missing") for name in lost)
    for serial in folder.missing_serials([*filenames, *lost]):
        yield FileCheck(f"{folder.path}/{serial:08}-*.warc.gz", "missing")
    if not is_index_sound:
        reason = f"it does not match the WARC files: run `modoai reindex --archive {folder.path}`"
        yield FileCheck(str(folder.index_file), "damaged", reason=reason)
    for name in folder.names():
        if not (name == names.INDEX or name.startswith(".modoai-") or names.is_warc(names.closed(name))):
            yield FileCheck(str(folder.path / name), "unexpected")


def _has_lines(folder: ArchiveFolder, index: Index) -> bool:
    """Whether the index file has just the lines that could be read from it, in their right order."""
    if not folder.index_file.exists():
        return True
    with folder.index_file.open("rb") as file:
        return all(line.encode() == file.readline() for line in index.lines()) and not file.readline()


def _check(folder: ArchiveFolder, index: Index, entry: IndexEntry, reason: str | None) -> FileCheck:
    """The files before this entry's must have been scanned."""
    path = folder.path / entry.filename
    if not reason and entry.type == "revisit":
        original = next(index.with_payload(entry.digest), None)
        reason = None if original and original.place < entry.place else LOST_TARGET
    status = INTACT if not reason else "damaged" if path.exists() else "missing"
    url = None if entry.details.role == "unknown" else entry.url
    return FileCheck(
        str(path), status, url, entry.offset, datestamps.write(entry.time), reason if path.exists() else None
    )


def _mark_for_next_harvest(path: Path) -> None:
    """Sets the file's times to what they are. That changes only its ctime, by which a harvest knows to read it.

    A failing disk changes no time of a file.
    """
    with suppress(OSError):
        status = path.stat()
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
