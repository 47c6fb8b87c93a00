"""The output of `harvest --archive`.

The folder is the truth. The store's manifest only repeats the latest version of each file. In the manifest, a file with
an empty digest is one that has to be fetched again.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path

from modoai.exceptions import ModoaiError, UsageError
from modoai.harvester.archive import flushing
from modoai.harvester.archive.archive import Archive, ArchivedSource
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.archive.versioned import captures, entries, recovery
from modoai.harvester.archive.versioned.appending import Appender
from modoai.harvester.archive.versioned.entries import Details, IndexEntry
from modoai.harvester.archive.versioned.folder import ArchiveFolder
from modoai.harvester.archive.versioned.index import Index
from modoai.harvester.archive.versioned.state import FolderState, fingerprint
from modoai.harvester.archive.versioned.versions import Versions
from modoai.harvester.store.manifest import NO_SOURCE, ArchivedFile, Manifest
from modoai.harvester.store.store import Store


class VersionedArchive(Archive):
    kind = "archive"
    is_replayed = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._folder = ArchiveFolder(self.path)
        self._state = FolderState()
        self._resources = ExitStack()
        self._source_urls: dict[int, str] = {}
        self._is_complete: dict[str, bool] = {}
        self._has_written = False

    @contextmanager
    def opened(self, store: Store) -> Iterator[None]:
        if self.path == store.folder.resolve():
            raise UsageError(f"{self.path} is the store's own folder: give the archive another")
        if self.path.exists() and not self.path.is_dir():
            raise UsageError(f"{self.path} is a file: name a folder for the archive")
        flushing.make_folder(self.path)
        with self._folder.locked() as is_ours, self._resources:
            if not is_ours:
                raise ModoaiError(f"another harvest is writing to {self.path}: try again when it has ended")
            with super().opened(store):
                yield

    def staging(self, store: Store) -> Path:
        return self.path / ".modoai-downloads"

    def is_lost(self, store: Store) -> bool:
        return bool(FolderState.load(self.manifest(store)).fingerprints) and not self._folder.warcs()

    def is_intact(self, archived: ArchivedFile) -> bool:
        return bool(archived.sha256)

    def has(self, archived: ArchivedFile, file: DidlFile) -> bool:
        return self.is_intact(archived) and archived.sha256 == file.sha256

    def begin_source(self, manifest: Manifest, source: ArchivedSource) -> None:
        self._source_urls[source.id] = source.url
        with self.lock:
            if (key := f"{source.id} {source.login}") not in self._state.compared:
                with manifest.store.transaction():
                    self._compare(manifest, source)
                    self._state.compared.append(key)
                    self._state.save(manifest)

    def end_source(self, url: str, *, is_complete: bool) -> None:
        with self.lock:
            self._is_complete[url] = is_complete and self._is_complete.get(url, True)

    def put(self, manifest: Manifest, files: Sequence[tuple[ArchivedFile, Staged]]) -> None:
        with self._batch() as versions:
            for archived, (file, path) in files:
                versions.put(file, path, self._origin(archived))
                if path:
                    os.unlink(path)
        with manifest.store.transaction():
            for archived, _ in files:
                manifest.put(archived)
            self._state.save(manifest)

    def remove(self, manifest: Manifest, removed: Sequence[ArchivedFile]) -> None:
        with self._batch() as versions:
            for archived in removed:
                if not manifest.is_held_by_another_source(archived):
                    versions.delete(archived.url, self._origin(archived))
        with manifest.store.transaction():
            for archived in removed:
                manifest.drop(archived)
            self._state.save(manifest)

    def _begin(self, manifest: Manifest) -> None:
        self._state = FolderState.load(manifest)
        if recovery.is_as_left(self._folder, self._state):
            return
        if self._folder.index_file.exists() and not (self._index.filenames() or self._folder.warcs()):
            raise ModoaiError(f"{self.path} has an index that modoai did not write, so it is not touched")
        recovery.recover(self._folder, self._index, self._state)
        with manifest.store.transaction():
            for archived in list(manifest.of_source(NO_SOURCE, "")):
                self._check(manifest, archived)
            self._state.save(manifest)

    def _end(self, manifest: Manifest) -> None:
        """A harvest that has found nothing new is no capture, unless it completes an incomplete one."""
        has_records = self._has_written and self._appender.has_records()
        if has_records or any(map(self._is_complete.get, self._incomplete_sources())):
            self._appender.finish(self._is_complete)
            self._folder.write_index(self._index)
            for name in (*self._appender.closed, self._folder.index_file.name):
                self._state.fingerprints[name] = fingerprint(self.path / name)
        for name in self._folder.open_warcs():
            (self.path / name).unlink()  # It has no finished batch.
        self._state.open_lengths = {}
        self._state.save(manifest)

    @cached_property
    def _index(self) -> Index:
        """It is read only when it is needed, so that a harvest which finds nothing is quick."""
        index = self._resources.enter_context(closing(self._folder.read_index()))
        for name, offsets in self._state.damaged.items():
            index.set_damaged(name, offsets)
        return index

    @cached_property
    def _appender(self) -> Appender:
        return Appender(self._folder, self._index)

    @contextmanager
    def _batch(self) -> Iterator[Versions]:
        self._has_written = True
        with self._appender.batch():
            yield Versions(self._folder, self._index, self._appender)
        self._state.open_lengths = {self._appender.filename: self._appender.length}

    def _incomplete_sources(self) -> list[str]:
        if not self._folder.index_file.exists():
            return []
        found = self._folder.search_index_file(entries.url_of("capture"))
        return captures.incomplete_sources(captures.from_entries(found))

    def _origin(self, archived: ArchivedFile) -> Details:
        if archived.source == NO_SOURCE:
            return Details("robots")
        identifier = "" if archived.identifier == archived.url else archived.identifier
        return Details(source=self._source_urls[archived.source], user=archived.user, identifier=identifier)

    def _compare(self, manifest: Manifest, source: ArchivedSource) -> None:
        """Makes the manifest list the source's files in the archive, and marks those that must be fetched again."""
        for archived in list(manifest.of_source(source.id, source.login)):
            self._check(manifest, archived)
        # Without a checkpoint, a full list follows, and that shows which of the files still exist.
        gets_full_list = not manifest.has_checkpoint(source.id, source.login)
        for entry in self._index.live():
            details = entry.details
            if (details.source, details.user) == (source.url, source.login) and not manifest.get(source.id, entry.url):
                sha256 = entry.sha256 if gets_full_list and self._index.is_intact(entry) else ""
                owner = details.identifier or entry.url, source.login, 0
                manifest.put(ArchivedFile(source.id, entry.url, *owner, details.size, sha256, details.modified))

    def _check(self, manifest: Manifest, archived: ArchivedFile) -> None:
        latest = self._index.latest(archived.url)
        is_sound = latest and latest.sha256 == archived.sha256 and self._is_whole(latest)
        if not is_sound:
            manifest.put(archived._replace(sha256=""))

    def _is_whole(self, entry: IndexEntry) -> bool:
        """Whether a file's record and that of its public address are intact."""
        found = [entry, self._index.latest(entry.details.address)] if entry.details.address else [entry]
        return all(each and self._index.is_intact(each) for each in found)
