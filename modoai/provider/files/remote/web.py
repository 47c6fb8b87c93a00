"""Lists and reads a web server that has an index page for each folder.

We parse those pages ourselves, because fsspec loses names such as `httpd.txt` and `it's`.
"""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from urllib.parse import quote, unquote, urljoin

from selectolax.lexbor import LexborHTMLParser

from modoai.provider.files.remote.backend import (
    CHUNK_BYTES,
    Chunks,
    EntryKind,
    FolderEntries,
    RemoteStat,
    is_missing_or_refused,
    range_header,
    skip_bytes,
)

_REQUESTS_AT_ONCE = 4


class WebBackend:
    lists_dotfiles = False

    def __init__(self, filesystem: Any, root_path: str, query: str) -> None:
        self._filesystem = filesystem
        self._root_path = root_path
        self._query = f"?{query}" if query else ""

    def check_reachable(self) -> None:
        self._filesystem.info(self._locate("") + self._query)

    def list_folder(self, folder: str) -> FolderEntries:
        """Returns the folder's direct children that its index page links to. Each file costs one HEAD request."""
        folder_url = self._locate(folder)
        links = LexborHTMLParser(b"".join(self.chunks(folder, 0))).css("a[href]")
        names = sorted({name for link in links if (name := _child_name(folder_url, link.attributes["href"] or ""))})
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            entries = pool.map(self._describe, [folder + name for name in names])
            return [(name.rstrip("/"), each) for name, each in zip(names, entries, strict=True)]

    def stat(self, path: str) -> RemoteStat:
        return self._stat_from_info(path, self._filesystem.info(self._locate(path) + self._query))

    def chunks(self, path: str, offset: int) -> Chunks:
        headers = {**self._filesystem.kwargs["headers"], **range_header(offset)}
        # Given a size, fsspec sends no HEAD request. The value does not matter, since a stream ignores it.
        with self._filesystem.open(self._locate(path) + self._query, block_size=0, size=1, headers=headers) as file:
            yield from skip_bytes(0 if file.r.status == 206 else offset, iter(partial(file.read, CHUNK_BYTES), b""))

    def _describe(self, path: str) -> RemoteStat | EntryKind:
        if path.endswith("/"):
            return EntryKind.FOLDER
        try:
            info = self._filesystem.info(self._locate(path) + self._query)
            return EntryKind.FOLDER if info["url"].endswith("/") else self._stat_from_info(path, info)
        except Exception as error:
            if is_missing_or_refused(error):
                return EntryKind.SPECIAL
            raise

    def _stat_from_info(self, path: str, info: dict[str, Any]) -> RemoteStat:
        """If the server gave no length, this downloads the file to find its size and a digest to use as its tag."""
        if info["size"] is not None:
            return RemoteStat.of(info)
        digest = hashlib.sha256()
        size = 0
        for chunk in self.chunks(path, 0):
            digest.update(chunk)
            size += len(chunk)
        return RemoteStat(size, None, digest.hexdigest())

    def _locate(self, path: str) -> str:
        return f"{self._root_path}/{quote(path, errors='surrogateescape')}"


def _child_name(folder_url: str, link: str) -> str | None:
    """Returns the name of the folder's direct child that the link points to, or None if it points elsewhere."""
    try:
        target = urljoin(folder_url, link.partition("#")[0])
    except ValueError:
        return None
    parent = unquote(folder_url, errors="surrogateescape")
    child = unquote(target, errors="surrogateescape")
    name = child.removeprefix(parent)
    return name if "?" not in target and child.startswith(parent) and "/" not in name[:-1] else None
