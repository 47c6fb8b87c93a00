"""The ZIP file around an Office, OpenDocument or EPUB document."""

import posixpath
import zipfile
import zlib
from io import BytesIO
from urllib.parse import unquote

from modoai.extractors import tree
from modoai.extractors.document import Unreadable

MAX_UNPACKED = 200_000_000
"""The most bytes that are unpacked from one file, in all its parts. Pictures are not read, so they do not count."""
MAX_RATIO = 200
"""A file that unpacks to more than this many times its size is refused as a ZIP bomb."""
ALWAYS_UNPACKED = 10_000_000
"""`MAX_RATIO` does not apply up to this many unpacked bytes."""

_OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


class Package:
    def __init__(self, content: bytes) -> None:
        if content.startswith(_OLE):
            is_encrypted = "EncryptedPackage".encode("utf-16-le") in content
            raise Unreadable("encrypted" if is_encrypted else "it is in Office's old binary format, which is not read")
        try:
            self._zip = zipfile.ZipFile(BytesIO(content))
        except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
            raise Unreadable("damaged: it is not a whole ZIP file") from error
        # Office's part names ignore case, and some writers use backslashes.
        self._parts = {part.filename.replace("\\", "/").lower(): part for part in self._zip.infolist()}
        self._limit = self._remaining_bytes = min(MAX_UNPACKED, max(ALWAYS_UNPACKED, MAX_RATIO * len(content)))

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._parts

    def read(self, name: str) -> bytes:
        part = self._parts.get(name.lower())
        if part is None:
            raise Unreadable(f"damaged: it has no {name}")
        if part.flag_bits & 1:
            raise Unreadable("encrypted")
        # These formats allow no other method, and zipfile cannot bound what the others unpack.
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Unreadable(f"damaged: {name} is packed by an unknown method")
        self._remaining_bytes -= part.file_size
        if self._remaining_bytes < 0:
            raise Unreadable(f"too large: it unpacks to more than {self._limit // 1_000_000} MB")
        try:
            with self._zip.open(part) as stream:
                # Reading a fixed size protects us from a part that is larger than it declares.
                return stream.read(part.file_size + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
            raise Unreadable(f"damaged: {name} cannot be unpacked") from error

    def tree(self, name: str) -> tree.Element:
        return tree.parse(self.read(name))


def resolve(source: str, link: str) -> str:
    """Returns the name of the part that a link in the part `source` leads to."""
    return posixpath.normpath(posixpath.join("/", posixpath.dirname(source), unquote(link))).lstrip("/")
