"""What a mirror, a bag and a WARC file have in common."""

import shutil
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from modoai.exceptions import ModoaiError
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.store.manifest import ArchivedFile, Manifest
from modoai.harvester.store.store import Store


class Archive(ABC):
    """The threads of one harvest share it. They hold `lock` for `put` and `remove`."""

    kind: str

    def __init__(self, path: Path) -> None:
        self.path, self.lock = path.resolve(), threading.Lock()

    def manifest(self, store: Store) -> Manifest:
        return Manifest(store, self.kind, self.path)

    @contextmanager
    def opened(self, store: Store) -> Iterator[None]:
        manifest, staging = self.manifest(store), self.staging(store)
        self._begin(manifest)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield
        except ModoaiError:
            self._end(manifest)  # Another archive's fault is no reason to leave this one unfinished.
            raise
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        self._end(manifest)

    @abstractmethod
    def staging(self, store: Store) -> Path:
        """A folder on the archive's own disk."""

    @abstractmethod
    def is_intact(self, archived: ArchivedFile) -> bool:
        """As far as can be told without reading it."""

    @abstractmethod
    def has(self, archived: ArchivedFile, file: DidlFile) -> bool:
        """Whether the bytes need not be fetched."""

    @abstractmethod
    def put(self, manifest: Manifest, files: Sequence[tuple[ArchivedFile, Staged]]) -> None: ...

    @abstractmethod
    def remove(self, manifest: Manifest, lost: Sequence[ArchivedFile]) -> None: ...

    @abstractmethod
    def _begin(self, manifest: Manifest) -> None: ...

    @abstractmethod
    def _end(self, manifest: Manifest) -> None: ...
