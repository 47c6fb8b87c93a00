"""A web server's listings of its folders. fsspec's own reading of them loses names such as `httpd.txt` and `it's`."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from urllib.parse import quote, unquote, urljoin

from selectolax.lexbor import LexborHTMLParser

from modoai.provider.files.remote.backend import (
    CHUNK_BYTES,
    Chunks,
    Kind,
    Listing,
    RemoteStat,
    means_absence,
    range_header,
    skipping,
)

_REQUESTS_AT_ONCE = 4


class Web:
    lists_dotfiles = False

    def __init__(self, system: Any, top: str, query: str) -> None:
        self._system, self._top, self._query = system, top, query and f"?{query}"

    def touch(self) -> None:
        self._system.info(self._locate("") + self._query)

    def listing(self, folder: str) -> Listing:
        """The links of a folder's page that lead straight into it. A file takes a HEAD request of its own."""
        here = self._locate(folder)
        links = LexborHTMLParser(b"".join(self.chunks(folder, 0))).css("a[href]")
        names = sorted({name for link in links if (name := _name_in(here, link.attributes["href"] or ""))})
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            found = pool.map(self._describe, [folder + name for name in names])
            return [(name.rstrip("/"), each) for name, each in zip(names, found, strict=True)]

    def facts(self, path: str) -> RemoteStat:
        return self._facts(path, self._system.info(self._locate(path) + self._query))

    def chunks(self, path: str, offset: int) -> Chunks:
        headers = {**self._system.kwargs["headers"], **range_header(offset)}
        # Any size spares a HEAD request, and a stream ignores it.
        with self._system.open(self._locate(path) + self._query, block_size=0, size=1, headers=headers) as file:
            yield from skipping(0 if file.r.status == 206 else offset, iter(partial(file.read, CHUNK_BYTES), b""))

    def _describe(self, path: str) -> RemoteStat | Kind:
        if path.endswith("/"):
            return Kind.FOLDER
        try:
            info = self._system.info(self._locate(path) + self._query)
            return Kind.FOLDER if info["url"].endswith("/") else self._facts(path, info)
        except Exception as error:
            if means_absence(error):
                return Kind.SPECIAL
            raise

    def _facts(self, path: str, info: dict[str, Any]) -> RemoteStat:
        if info["size"] is not None:
            return RemoteStat.of(info)
        digest, size = hashlib.sha256(), 0
        for chunk in self.chunks(path, 0):
            digest.update(chunk)
            size += len(chunk)
        return RemoteStat(size, None, digest.hexdigest())

    def _locate(self, path: str) -> str:
        return f"{self._top}/{quote(path, errors='surrogateescape')}"


def _name_in(folder_url: str, link: str) -> str | None:
    try:
        target = urljoin(folder_url, link.partition("#")[0])
    except ValueError:
        return None
    here, there = (unquote(url, errors="surrogateescape") for url in (folder_url, target))
    name = there.removeprefix(here)
    return name if "?" not in target and there.startswith(here) and "/" not in name[:-1] else None
