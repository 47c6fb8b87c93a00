"""Checks a mirror or a bag against the digests in the store."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from modoai.exceptions import ModoaiError
from modoai.harvester.archive.bag import Bag
from modoai.harvester.archive.mirror import Mirror
from modoai.harvester.store.manifest import ArchivedFile, Manifest, archives
from modoai.harvester.store.store import Store

_KINDS = {kind.kind: kind for kind in (Mirror, Bag)}
INTACT = "intact"


class FileCheck(NamedTuple):
    path: str
    status: str
    url: str | None = None


def verify(store: Store, folder: Path | None) -> Iterator[FileCheck]:
    """Checks the files of one mirror or bag, or of all that the store knows.

    If the store knows only one, an unknown `folder` is checked as a copy of it.
    """
    known = archives(store, *_KINDS)
    if not known:
        raise ModoaiError(f"{store.folder} has no mirror yet: make one with `modoai harvest --mirror DIR`")
    chosen = [(kind, path) for kind, path in known if folder is None or path == folder.resolve()]
    if not chosen and len(known) > 1:
        names = ", ".join(str(path) for _, path in known)
        raise ModoaiError(f"verify checks this store's mirrors and bags ({names}), and {folder} is not one")
    if folder and not chosen and not folder.is_dir():
        raise ModoaiError(f"{folder} is not a folder: name a mirror or a bag, or use `warcio check` for a WARC file")
    for kind, path in chosen or known:
        yield from _compare(_KINDS[kind](folder or path), Manifest(store, kind, path))


def _compare(mirror: Mirror, manifest: Manifest) -> Iterator[FileCheck]:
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
