"""Puts a packed file on the disk under a passing name, and checks it against its digest."""

import hashlib
import io
import os
import shutil
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from pybase64 import b64decode

from modoai.harvester.archive import decoding
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.responses import refusal

_numbers = count()


class Mismatch(HarvestError):
    """The file is not what its package says. Most often it has changed since it was packed."""


class Staged(NamedTuple):
    file: DidlFile
    """With its true size and digest."""
    path: str | None
    """None if the archive has these bytes already."""


class _Written(NamedTuple):
    size: int
    sha256: str


def stage(file: DidlFile, folder: Path, connection: Connection) -> Staged:
    if file.sha256 == "":
        raise Mismatch("its package has no digest: it kept changing, or the repository cannot read it")
    path = f"{folder}/{next(_numbers)}"
    try:
        if file.base64 is None:
            return connection.with_retries(partial(_download, file, path, connection))
        content = _decode(file.base64)
        return _checked(file, path, _write(path, [content]))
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


def _download(file: DidlFile, path: str, connection: Connection) -> Staged:
    max_bytes = connection.options.max_bytes
    if file.size and file.size > max_bytes and file.size > shutil.disk_usage(os.path.dirname(path)).free:
        raise HarvestError(f"its package states {file.size} bytes, for which the disk has no room")
    with connection.get_file(file.url) as response:
        if response.status != 200:
            raise Mismatch(str(refusal(response)).partition(";")[0])
        file = file._replace(headers=file.headers or tuple(response.headers.items()))
        codings = decoding.declared(response)
        written = _write(path, _capped(connection.stream(response), file, max_bytes, is_coded=bool(codings)))
    try:
        return _checked(file, path, _undo_codings(file, path, written, codings, max_bytes))
    except decoding.Undecodable as error:
        raise Mismatch(str(error)) from None


def _undo_codings(file: DidlFile, path: str, written: _Written, codings: list[str], max_bytes: int) -> _Written:
    """Decode the bytes at `path` until they are the file itself. Where there is a digest, it decides when that is."""
    for undone in range(decoding.MAX_CODINGS + 1):
        if not codings or written.sha256 == file.sha256:
            return written
        coding = decoding.next_coding(file, path, codings, undone)
        if coding is None or (file.sha256 is None and decoding.is_mislabelled(file, path, coding)):
            return written
        decoded = Path(f"{path}.decoded")
        try:
            written = _write(str(decoded), _capped(decoding.decode(path, coding), file, max_bytes, is_coded=True))
            decoded.replace(path)
        finally:
            decoded.unlink(missing_ok=True)
    raise HarvestError(f"it was compressed more than {decoding.MAX_CODINGS} times")


def _capped(chunks: Iterable[bytes], file: DidlFile, max_bytes: int, *, is_coded: bool) -> Iterator[bytes]:
    """Stops at the file's stated size, or else at `max_bytes`."""
    limit = max_bytes if file.size is None else file.size
    if is_coded and file.size is not None:
        limit += limit // 8 + 1000  # Compression makes some files longer.
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > limit:
            if file.size is None:
                raise HarvestError(f"it is longer than max_bytes ({max_bytes}), and its package states no size")
            raise _longer_than_stated(file)
        yield chunk


def _write(path: str, chunks: Iterable[bytes]) -> _Written:
    digest, size = hashlib.sha256(), 0
    with open(path, "wb", io.DEFAULT_BUFFER_SIZE) as staged:  # A stated buffer spares a check for a terminal.
        for chunk in chunks:
            size += len(chunk)
            digest.update(chunk)
            staged.write(chunk)
    return _Written(size, digest.hexdigest())


def _checked(file: DidlFile, path: str, written: _Written) -> Staged:
    if file.size is not None and written.size > file.size:
        raise _longer_than_stated(file)
    if file.sha256 not in (None, written.sha256):
        raise Mismatch("its bytes do not match its SHA-256")
    os.utime(path, (file.modified, file.modified))
    return Staged(file._replace(size=written.size, sha256=written.sha256, base64=None), path)


def _longer_than_stated(file: DidlFile) -> Mismatch:
    return Mismatch(f"it has more than the {file.size} bytes that its package states")
