"""What the store remembers of an archive's folder, so that a harvest notices what happened to it in between."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from modoai.harvester.store.manifest import Manifest


@dataclass
class FolderState:
    fingerprints: dict[str, str] = field(default_factory=dict)
    """Of the index file and each closed WARC file, as they were when we last wrote or read them."""
    damaged: dict[str, list[int]] = field(default_factory=dict)
    """The offsets of the damaged records in each WARC file."""
    open_lengths: dict[str, int] = field(default_factory=dict)
    """How many bytes of the open WARC file are in the manifest."""
    compared: list[str] = field(default_factory=list)
    """The sources and logins whose part of the manifest is known to agree with the archive."""

    @classmethod
    def load(cls, manifest: Manifest) -> "FolderState":
        return cls(**manifest.state or {})

    def save(self, manifest: Manifest) -> None:
        manifest.state = asdict(self)


def fingerprint(path: Path) -> str:
    """Changes whenever the file is written. `verify` makes it change for a damaged file."""
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
