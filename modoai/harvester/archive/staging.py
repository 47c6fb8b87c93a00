"""Writes a package's file to disk under a temporary name, and checks it against its digest."""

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
from urllib3 import BaseHTTPResponse

from modoai.harvester.archive import decoding
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.responses import status_error
from modoai.protocol.attachments import PageParts

_numbers = count()


class Mismatch(HarvestError):
    """The file differs from what its package states. Usually it changed after the package was made."""


class Staged(NamedTuple):
    file: DidlFile
    """The file, with its real size and digest."""
    path: str | None
    """The temporary file, or None if the archive already has these bytes."""


class _SizeAndDigest(NamedTuple):
    size: int
    sha256: str


def new_path(folder: Path) -> str:
    return f"{folder}/{next(_numbers)}"


def copy(staged: Staged, folder: Path) -> Staged:
    assert staged.path
    return staged._replace(path=shutil.copy2(staged.path, new_path(folder)))


def stage(file: DidlFile, folder: Path, connection: Connection, attached: PageParts | None) -> Staged:
    """Takes the bytes from the package, from the parts that came with its page, or else from the file's URL."""
    if file.sha256 == "":
        raise Mismatch("its package has no digest: it kept changing, or the repository cannot read it")
    path = new_path(folder)
    try:
        if file.base64 is not None:
            return _checked(file, path, _write(path, [_decode(file.base64)]))
        if attached and file.sha256 and file.sha256 in attached:
            return _checked(file, path, _write(path, attached.chunks(file.sha256)))
        return connection.with_retries(partial(_download, file, path, connection))
    except BaseException:
        Path(path).unlink(missing_ok=True)
        raise


def _decode(text: str) -> bytes:
    try:
        return b64decode(text, validate=True)  # This is much faster, but it allows no line breaks.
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
            raise Mismatch(str(status_error(response)).partition(";")[0])
        return receive(file, response, path, connection)


def receive(file: DidlFile, response: BaseHTTPResponse, path: str, connection: Connection) -> Staged:
    """Writes the file that a response has to `path`, without the compression that it had for the transfer."""
    max_bytes = connection.options.max_bytes
    file = file._replace(headers=file.headers or tuple(response.headers.items()))
    codings = decoding.declared(response)
    written = _write(path, _limited(connection.stream(response), file, max_bytes, is_coded=bool(codings)))
    try:
        return _checked(file, path, _undo_codings(file, path, written, codings, max_bytes))
    except decoding.Undecodable as error:
        raise Mismatch(str(error)) from None


def _undo_codings(
    file: DidlFile, path: str, written: _SizeAndDigest, codings: list[str], max_bytes: int
) -> _SizeAndDigest:
    """Decodes the bytes at `path` until they are the file itself.

    If there is a digest, a match with it ends the decoding.
    """
    for undone in range(decoding.MAX_CODINGS + 1):
        if not codings or written.sha256 == file.sha256:
            return written
        coding = decoding.next_coding(file, path, codings, undone)
        if coding is None or (file.sha256 is None and decoding.is_mislabelled(file, path, coding)):
            return written
        decoded = Path(f"{path}.decoded")
        try:
            written = _write(str(decoded), _limited(decoding.decode(path, coding), file, max_bytes, is_coded=True))
            decoded.replace(path)
        finally:
            decoded.unlink(missing_ok=True)
    raise HarvestError(f"it was compressed more than {decoding.MAX_CODINGS} times")


def _limited(chunks: Iterable[bytes], file: DidlFile, max_bytes: int, *, is_coded: bool) -> Iterator[bytes]:
    """Yields the chunks. Raises an error past the file's stated size, or past `max_bytes` if no size is stated."""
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


def _write(path: str, chunks: Iterable[bytes]) -> _SizeAndDigest:
    digest = hashlib.sha256()
    size = 0
    # With an explicit buffer size, `open` skips its check for a terminal.
    with open(path, "wb", io.DEFAULT_BUFFER_SIZE) as staged:
        for chunk in chunks:
            size += len(chunk)
            digest.update(chunk)
            staged.write(chunk)
    return _SizeAndDigest(size, digest.hexdigest())


def _checked(file: DidlFile, path: str, written: _SizeAndDigest) -> Staged:
    if file.size is not None and written.size > file.size:
        raise _longer_than_stated(file)
    if file.sha256 not in (None, written.sha256):
        raise Mismatch("its bytes do not match its SHA-256")
    os.utime(path, (file.modified, file.modified))
    return Staged(file._replace(size=written.size, sha256=written.sha256, base64=None), path)


def _longer_than_stated(file: DidlFile) -> Mismatch:
    return Mismatch(f"it has more than the {file.size} bytes that its package states")
