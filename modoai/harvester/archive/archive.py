"""The base class of a mirror, a bag and a WARC file."""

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
    """A place where files are saved. All threads of a run share it, and must hold `lock` for `put` and `remove`."""

    kind: str

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.lock = threading.Lock()

    def manifest(self, store: Store) -> Manifest:
        return Manifest(store, self.kind, self.path)

    @contextmanager
    def opened(self, store: Store) -> Iterator[None]:
        """Prepares the archive for a run, and finishes it afterwards."""
        manifest = self.manifest(store)
        staging = self.staging(store)
        self._begin(manifest)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield
        except ModoaiError:
            self._end(manifest)  # Finish this archive even if the error came from another one.
            raise
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        self._end(manifest)

    @abstractmethod
    def staging(self, store: Store) -> Path:
        """Returns the folder for temporary files.

        It is on the archive's disk, so that a file can be renamed into place.
        """

    @abstractmethod
    def is_intact(self, archived: ArchivedFile) -> bool:
        """Whether the file is still in the archive unchanged, as far as one can tell without reading it."""

    @abstractmethod
    def has(self, archived: ArchivedFile, file: DidlFile) -> bool:
        """Whether the archive already has the bytes of `file`, so that they need not be fetched."""

    @abstractmethod
    def put(self, manifest: Manifest, files: Sequence[tuple[ArchivedFile, Staged]]) -> None: ...

    @abstractmethod
    def remove(self, manifest: Manifest, removed: Sequence[ArchivedFile]) -> None: ...

    @abstractmethod
    def _begin(self, manifest: Manifest) -> None: ...

    @abstractmethod
    def _end(self, manifest: Manifest) -> None: ...
