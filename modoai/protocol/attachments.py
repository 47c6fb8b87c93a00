"""A page of DIDL records with its files attached, so that their bytes need not go through base64 and XML.

A harvester asks for it by naming `MEDIA_TYPE` in `Accept`. The response is then a ZIP file. It has the usual OAI-PMH
response, in which the packages give their files only by reference, and each file under its SHA-256 digest. Its members
are not compressed, since the whole response is.
"""

import io
import weakref
from collections.abc import Iterator, Mapping
from typing import IO
from zipfile import ZIP_STORED, BadZipFile, ZipFile, ZipInfo

MEDIA_TYPE = "application/vnd.modoai.page+zip"
_MAX_GROWTH, _MAX_GROWN_BYTES = 8, 8_000_000
_RESPONSE = "response.xml"
_CHUNK_BYTES = 1 << 18


class DamagedZip(Exception):
    pass


def counted_size(files: Mapping[str, bytes], page_bytes: int) -> int:
    """Returns how much the files count toward `page_bytes`.

    They cost both ends much less work than XML does. So they may make a page 8 times as large, up to 8 MB.
    """
    growth = min(max(_MAX_GROWN_BYTES // page_bytes, 1), _MAX_GROWTH)
    return sum(map(len, files.values())) // growth


def write(response: bytes, files: Mapping[str, bytes]) -> bytes:
    """`files` has the bytes of each file by its digest."""
    output = io.BytesIO()
    with ZipFile(output, "w") as package:
        for name, content in {_RESPONSE: response, **files}.items():
            package.writestr(ZipInfo(name), content)
    return output.getvalue()


class AttachedFiles:
    """Reads what `write` has written. All methods raise DamagedZip if it is something else."""

    def __init__(self, body: IO[bytes]) -> None:
        weakref.finalize(self, body.close)
        try:
            self._package = ZipFile(body)
        except (BadZipFile, ValueError, NotImplementedError) as error:
            raise DamagedZip(error) from None
        if any(each.compress_type != ZIP_STORED or each.flag_bits & 1 for each in self._package.infolist()):
            raise DamagedZip("a member is compressed or encrypted")  # It could be far longer than the response.
        self._names = set(self._package.namelist())

    def __contains__(self, sha256: object) -> bool:
        return sha256 in self._names

    def response(self) -> Iterator[bytes]:
        return self.chunks(_RESPONSE)

    def chunks(self, name: str) -> Iterator[bytes]:
        try:
            with self._package.open(name) as member:
                while chunk := member.read(_CHUNK_BYTES):
                    yield chunk
        except (BadZipFile, EOFError, KeyError, ValueError, NotImplementedError) as error:
            raise DamagedZip(error) from None
