"""Checks a mirror or a bag against the digests in the store."""

import hashlib
import os
from collections.abc import Iterator

from modoai.harvester.archive.checks import INTACT, FileCheck
from modoai.harvester.archive.mirror import Mirror
from modoai.harvester.store.manifest import ArchivedFile, Manifest


def verify(mirror: Mirror, manifest: Manifest) -> Iterator[FileCheck]:
    for archived in manifest:
        yield FileCheck(f"{mirror.root}/{archived.path}", _check(mirror, archived), archived.url)
    for path in mirror.unexpected_paths(manifest):
        yield FileCheck(f"{mirror.root}/{path}", "unreadable" if f"/{path}".endswith("/") else "unexpected")


def _check(mirror: Mirror, archived: ArchivedFile) -> str:
    file = f"{mirror.root}/{archived.path}"
    if not os.path.isfile(file) or os.path.islink(file) or not mirror.has_no_symlink_parent(archived.path):
        return "missing"
    try:
        with open(file, "rb") as stream:
            return INTACT if hashlib.file_digest(stream, "sha256").hexdigest() == archived.sha256 else "changed"
    except OSError:
        return "unreadable"
