"""A WARC 1.1 file, to which each harvest appends what has changed.

The store keeps the length of the file's complete records. After a crash, the bytes past that length are cut off and
harvested again. If the last run ended normally, such bytes were written by another program, and are never cut off.
"""

import hashlib
import re
import time
import uuid
from base64 import b32encode
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple
from urllib.parse import quote

from isal import igzip

from modoai import __version__
from modoai.exceptions import ModoaiError
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.http.connection import CHUNK_BYTES
from modoai.harvester.store.manifest import ArchivedFile, Manifest
from modoai.harvester.store.store import Store
from modoai.protocol import datestamps

_FIELDS = "application/warc-fields"
_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_LINE_BREAK = re.compile(r"[\r\n]")
_START_BYTES = 200
"""How many bytes at the file's start identify it. They include the first record's random id."""


class _WarcState(NamedTuple):
    length: int = 0
    start: str = ""
    is_open: bool = True
    """Whether a run has begun and not ended."""


class Warc(Archive):
    kind = "warc"

    def staging(self, store: Store) -> Path:
        return self.path.with_name(f".{self.path.name[:100]}.modoai-{store.id[:8]}")

    def is_intact(self, archived: ArchivedFile) -> bool:
        return True

    def has(self, archived: ArchivedFile, file: DidlFile) -> bool:
        return (archived.sha256, archived.modified) == (file.sha256, file.modified)

    def put(self, manifest: Manifest, files: Sequence[tuple[ArchivedFile, Staged]]) -> None:
        with self._appending(manifest) as output:
            for archived, (file, path) in files:
                if path is not None:
                    fields = {
                        "WARC-Target-URI": _uri(file.url),
                        "WARC-Payload-Digest": _digest_field(bytes.fromhex(archived.sha256)),
                    }
                    self._write(
                        output, "response", "application/http;msgtype=response", fields, partial(_response, file, path)
                    )
                    Path(path).unlink()
                manifest.put(archived)

    def remove(self, manifest: Manifest, removed: Sequence[ArchivedFile]) -> None:
        with self._appending(manifest) as output:
            for archived in removed:
                fields = {"WARC-Target-URI": _uri(archived.url)}
                self._write(output, "metadata", _FIELDS, fields, lambda: [b"status: deleted\r\n"])
                manifest.drop(archived)

    def _begin(self, manifest: Manifest) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.touch()
        length, start, is_open = _WarcState(*manifest.state or (0, "", False))
        if (size := self.path.stat().st_size) and (length or not is_open):
            if size < length or (size > length and not is_open) or self._start() != start:
                raise self._modified_error()
            manifest.state = _WarcState(length, start)
            return
        with manifest.store.transaction():
            manifest.clear()
            manifest.state = _WarcState()
        about = f"software: modoai {__version__}\r\nformat: WARC File Format 1.1\r\n"
        about += "description: Responses as their OAI-PMH repositories packed them\r\n"
        with self._appending(manifest) as output:
            self._write(output, "warcinfo", _FIELDS, {}, lambda: [about.encode()])

    def _end(self, manifest: Manifest) -> None:
        with self._appending(manifest):
            pass
        manifest.state = _WarcState(*manifest.state)._replace(is_open=False)

    def _modified_error(self) -> ModoaiError:
        return ModoaiError(f"{self.path} is not as this store left it, so it is not touched: name a new WARC file")

    @contextmanager
    def _appending(self, manifest: Manifest) -> Iterator[BinaryIO]:
        """Opens the file after its last complete record, and saves the new length when the block ends."""
        with manifest.store.transaction():
            with self.path.open("r+b") as output:
                if (size := output.seek(0, 2)) < (length := _WarcState(*manifest.state).length):
                    raise self._modified_error()
                if size > length:
                    output.truncate(output.seek(length))
                yield output
                length = output.tell()
            manifest.state = _WarcState(length, self._start())

    def _start(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.sha256(file.read(_START_BYTES)).hexdigest()

    def _write(
        self, output: BinaryIO, kind: str, mime: str, fields: Mapping[str, str], block: Callable[[], Iterable[bytes]]
    ) -> None:
        digest = hashlib.sha256()
        length = 0
        for chunk in block():
            digest.update(chunk)
            length += len(chunk)
        header = {
            "WARC-Type": kind,
            "WARC-Record-ID": f"<{uuid.uuid4().urn}>",
            "WARC-Date": datestamps.write(int(time.time())),
            **fields,
            "WARC-Block-Digest": _digest_field(digest.digest()),
            "Content-Type": mime,
            "Content-Length": str(length),
        }
        # Each record is a gzip member of its own, so that a reader can start at any.
        is_compressed = self.path.suffix == ".gz"
        with igzip.IGzipFile("", "wb", 2, output) if is_compressed else nullcontext(output) as member:  # type: ignore[no-untyped-call]
            member.write(_header_block("WARC/1.1", header.items()))
            member.writelines(block())
            member.write(b"\r\n\r\n")


def _response(file: DidlFile, path: str) -> Iterator[bytes]:
    """Yields the HTTP response for a file.

    It has the original headers, except those about length, chunking and coding.
    """
    headers = [
        (name, str(file.size) if name.lower() == "content-length" else value)
        for name, value in file.headers or [("Content-Type", file.mime), ("Content-Length", "")]
        if _HEADER_NAME.fullmatch(name) and name.lower() not in ("transfer-encoding", "content-encoding")
    ]
    yield _header_block("HTTP/1.1 200 OK", headers)
    with open(path, "rb") as payload:
        yield from iter(partial(payload.read, CHUNK_BYTES), b"")


def _header_block(first: str, fields: Iterable[tuple[str, str]]) -> bytes:
    lines = [first, *(f"{name}: {_LINE_BREAK.sub(' ', value)}" for name, value in fields), "", ""]
    return "\r\n".join(lines).encode("latin-1", "backslashreplace")


def _uri(url: str) -> str:
    return quote(url, safe="%/:?#[]@!$&'()*+,;=")


def _digest_field(digest: bytes) -> str:
    return f"sha256:{b32encode(digest).decode()}"
