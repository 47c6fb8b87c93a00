"""The base class of all kinds of archive."""

import shutil
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from modoai.exceptions import ModoaiError
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.store.manifest import ArchivedFile, Manifest
from modoai.harvester.store.store import Store


class ArchivedSource(NamedTuple):
    id: int
    url: str
    login: str


class Archive(ABC):
    """A place where files are saved. All threads of a run share it, and must hold `lock` for `put` and `remove`.

    When one of these two returns, its work is on the disk, so that a checkpoint may pass it.
    """

    kind: str
    is_replayed = False
    """Whether it is for replay in a browser. Then it also gets each site's `robots.txt`."""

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

    def is_lost(self, store: Store) -> bool:
        """Whether earlier harvests wrote something here that is gone, and that no harvest can bring back."""
        return False

    def begin_source(self, manifest: Manifest, source: ArchivedSource) -> None:  # noqa: B027
        """Is called before a source is harvested with one of its logins."""

    def end_source(self, url: str, *, is_complete: bool) -> None:  # noqa: B027
        """Is called after a source has been harvested, or has failed."""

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
