"""Brings an archive's index up to date after a crash, damage, or a harvest with another store."""

import os

from modoai.harvester.archive.versioned import entries, names, scanning
from modoai.harvester.archive.versioned.appending import Appender
from modoai.harvester.archive.versioned.folder import ArchiveFolder
from modoai.harvester.archive.versioned.index import Index
from modoai.harvester.archive.versioned.state import FolderState, fingerprint
from modoai.logs import log


def is_as_left(folder: ArchiveFolder, state: FolderState) -> bool:
    return not folder.open_warcs() and fingerprints(folder) == state.fingerprints


def fingerprints(folder: ArchiveFolder) -> dict[str, str]:
    own = (name for name in folder.names() if name == names.INDEX or names.is_warc(name))
    return {name: fingerprint(folder.path / name) for name in own}


def recover(folder: ArchiveFolder, index: Index, state: FolderState) -> None:
    """Reads each WARC file that is not as we left it, and closes the open one. Updates `index` and `state`."""
    now = fingerprints(folder)
    trusts_index = now.get(names.INDEX) == state.fingerprints.get(names.INDEX)
    indexed = index.filenames()
    for name in sorted({*indexed, *folder.warcs()}):
        if not (trusts_index and name in indexed and name in now and now[name] == state.fingerprints.get(name)):
            _scan(folder, index, state, name)
    folder.check_format(index.of_url(entries.url_of("warcinfo")))
    for name in folder.open_warcs():
        _close_interrupted(folder, index, state, name)
    if index.filenames():
        folder.write_index(index)
    state.fingerprints, state.open_lengths, state.compared = fingerprints(folder), {}, []


def _scan(folder: ArchiveFolder, index: Index, state: FolderState, name: str) -> None:
    offsets = [each.entry.offset for each in scanning.scan(index, folder.path / name).damage]
    if offsets and offsets != state.damaged.get(name):
        log.warning("%s has damaged or missing records: %d", folder.path / name, len(offsets))
    state.damaged.pop(name, None)
    if offsets:
        state.damaged[name] = offsets


def _close_interrupted(folder: ArchiveFolder, index: Index, state: FolderState, open_name: str) -> None:
    """Keeps the records that the manifest has. Of another store's file, it keeps those before the first broken one."""
    path, name = folder.path / open_name, names.closed(open_name)
    if name in state.open_lengths:
        os.truncate(path, min(state.open_lengths[name], path.stat().st_size))
    if damage := scanning.scan(index, path).damage:
        os.truncate(path, damage[0].entry.offset)
        index.remove_file(name)
        scanning.scan(index, path)
    found = list(index.in_file(name))
    folder.check_format(found)
    if not found:
        path.unlink()
    elif found[-1].details.role == "capture":
        path.rename(folder.path / name)
    else:
        appender = Appender(folder, index)
        appender.resume(name, path.stat().st_size)
        appender.finish({}, is_late=True)
