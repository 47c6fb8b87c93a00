"""Puts a packed file on the disk under a passing name, and checks it against its digest."""

import hashlib
import io
import os
from collections.abc import Iterable
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from pybase64 import b64decode

from modoai.harvester.archive.package import Packed
from modoai.harvester.connection import CHUNK_BYTES, Connection, HarvestError, refusal

_numbers = count()


class Mismatch(HarvestError):
    """The file is not what its package says. Most often it has changed since it was packed."""


class Staged(NamedTuple):
    file: Packed
    """With its true size and digest."""
    path: str | None
    """None if the archive has these bytes already."""


def stage(file: Packed, folder: Path, connection: Connection) -> Staged:
    if file.sha256 == "":
        raise Mismatch("its package has no digest: it kept changing, or the repository cannot read it")
    path = f"{folder}/{next(_numbers)}"
    try:
        if file.base64 is None:
            return connection.persist(partial(_download, file, path, connection))
        return _write(file, path, [_decode(file.base64)])
    except BaseException:
        Path(path).unlink(missing_ok=True)
        raise


def _decode(text: str) -> bytes:
    try:
        return b64decode(text, validate=True)  # By far the quicker way, but it allows no line breaks.
    except ValueError:
        try:
            return b64decode("".join(text.split()), validate=True)
        except ValueError:
            raise Mismatch("its base64 is damaged") from None


def _download(file: Packed, path: str, connection: Connection) -> Staged:
    with connection.get(file.url, encoding="identity", stay_home=True) as response:
        if response.status != 200:
            raise Mismatch(str(refusal(response)).partition(";")[0])
        file = file._replace(headers=file.headers or tuple(response.headers.items()))
        return _write(file, path, response.stream(CHUNK_BYTES, decode_content=False))


def _write(file: Packed, path: str, chunks: Iterable[bytes]) -> Staged:
    digest, size = hashlib.sha256(), 0
    with open(path, "wb", io.DEFAULT_BUFFER_SIZE) as staged:  # A stated buffer spares a check for a terminal.
        for chunk in chunks:
            size += len(chunk)
            if file.size is not None and size > file.size:
                raise Mismatch(f"it has more than the {file.size} bytes that its package states")
            digest.update(chunk)
            staged.write(chunk)
    if file.sha256 not in (None, sha256 := digest.hexdigest()):
        raise Mismatch("its bytes do not match its SHA-256")
    os.utime(path, (file.modified, file.modified))
    return Staged(file._replace(size=size, sha256=sha256, base64=None), path)
