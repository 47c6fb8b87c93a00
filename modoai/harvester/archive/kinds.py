"""The kinds of archive, by the names of their flags and settings."""

from importlib import import_module
from pathlib import Path

from modoai.harvester.archive.archive import Archive

VERSIONED = "archive"
_CLASSES = {
    "mirror": ("mirror", "Mirror"),
    "warc": ("warc", "Warc"),
    "bag": ("bag", "Bag"),
    VERSIONED: ("versioned.archive", "VersionedArchive"),
}
KINDS = tuple(_CLASSES)


def archive_at(kind: str, path: Path) -> Archive:
    """Loads only the code for this kind, for a quick start."""
    module, name = _CLASSES[kind]
    archive: Archive = getattr(import_module(f"modoai.harvester.archive.{module}"), name)(path)
    return archive
