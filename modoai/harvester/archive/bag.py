"""A BagIt bag (RFC 8493): a mirror in `data/`, with manifests."""

import hashlib
import os
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from modoai import __version__
from modoai.exceptions import ModoaiError, printable
from modoai.harvester.archive import flushing
from modoai.harvester.archive.mirror import Mirror
from modoai.harvester.store.manifest import Manifest

_TAG_FILES = ("bagit.txt", "bag-info.txt", "manifest-sha256.txt", "tagmanifest-sha256.txt", "urls.txt")


class Bag(Mirror):
    kind = "bag"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.root = f"{self.path}/data"

    def _allows(self, name: str) -> bool:
        """Also refuses names that BagIt readers disagree on: with escapes, outer spaces or other Unicode forms than
        NFC.
        """
        is_plain = name.isprintable() and "%" not in name and name == name.strip()
        return super()._allows(name) and is_plain and unicodedata.is_normalized("NFC", name)

    def _begin(self, manifest: Manifest) -> None:
        is_new = manifest.state is None and not any(manifest)
        if is_new and (any(self.unexpected_paths(manifest)) or any((self.path / name).exists() for name in _TAG_FILES)):
            raise ModoaiError(
                f"{self.path} has a bag that this store did not write, so it is not touched: name a new folder"
            )
        super()._begin(manifest)
        manifest.state = "begun"

    def _end(self, manifest: Manifest) -> None:
        super()._end(manifest)
        info = {
            "Bag-Software-Agent": f"modoai {__version__}",
            "Bagging-Date": datetime.now(UTC).date(),
            "Payload-Oxum": f"{sum(each.size for each in manifest)}.{sum(1 for _ in manifest)}",
        }
        tag_files: dict[str, Iterable[str]] = {
            "bagit.txt": ["BagIt-Version: 1.0", "Tag-File-Character-Encoding: UTF-8"],
            "bag-info.txt": [f"{label}: {value}" for label, value in info.items()],
            "manifest-sha256.txt": (f"{each.sha256}  data/{each.path}" for each in manifest),
            "urls.txt": (f"{printable(each.url)}\tdata/{each.path}" for each in manifest),
        }
        self._write("tagmanifest-sha256.txt", [f"{self._write(*each)}  {each[0]}" for each in tag_files.items()])
        flushing.flush([self.path])
        if (unexpected := next(self.unexpected_paths(manifest), None)) is not None:
            raise ModoaiError(
                f"the bag is not valid, since {printable(f'{self.root}/{unexpected}')} is not a site's: move it out"
            )
        if missing := next((each for each in manifest if not self._status(each.path)), None):
            raise ModoaiError(f"the bag is not valid, since it lacks {missing.url}: harvest that source into it")

    def _write(self, name: str, lines: Iterable[str]) -> str:
        """Writes a tag file atomically, and returns its SHA-256."""
        draft = self.path / ".modoai-draft"
        with draft.open("w+b") as file:
            file.writelines(f"{line}\n".encode() for line in lines)
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        flushing.flush([draft])
        os.replace(draft, self.path / name)
        return digest
