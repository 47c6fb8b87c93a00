"""Lists and reads a WebDAV server.

We build the requests ourselves and send them with webdav4's HTTP client. webdav4 does not escape paths, so it asks for
the wrong file if a name contains `#`, `?` or `%20`.
"""

from typing import Any
from urllib.parse import quote, unquote, urlsplit

from webdav4.multistatus import Response, parse_multistatus_response  # type: ignore[import-untyped]

from modoai.provider.files.remote.backend import (
    CHUNK_BYTES,
    Chunks,
    EntryKind,
    FolderEntries,
    RemoteStat,
    range_header,
    skip_bytes,
)


class WebDavBackend:
    lists_dotfiles = False

    def __init__(self, filesystem: Any, root_path: str) -> None:
        self._http = filesystem.client.http
        self._root_url = f"{str(filesystem.client.base_url).rstrip('/')}/{quote(root_path.strip('/'))}".rstrip("/")

    def check_reachable(self) -> None:
        self._propfind("", depth=0)

    def list_folder(self, folder: str) -> FolderEntries:
        entries = self._propfind(folder, depth=1)
        # The answer includes the folder itself. A proxy may change the start of paths, so we take the shortest.
        folder_path = min((path for path, _ in entries), key=len, default="")
        return [(path.rpartition("/")[2], each) for path, each in entries if path != folder_path]

    def stat(self, path: str) -> RemoteStat:
        for _, entry in self._propfind(path, depth=0):
            if isinstance(entry, RemoteStat):
                return entry
        raise FileNotFoundError(path)

    def chunks(self, path: str, offset: int) -> Chunks:
        headers = {"Accept-Encoding": "identity", **range_header(offset)}
        with self._http.stream("GET", self._locate(path), headers=headers, follow_redirects=True) as response:
            response.raise_for_status()
            yield from skip_bytes(0 if response.status_code == 206 else offset, response.iter_raw(CHUNK_BYTES))

    def _propfind(self, path: str, depth: int) -> list[tuple[str, RemoteStat | EntryKind]]:
        answer = self._http.request("PROPFIND", self._locate(path), headers={"Depth": str(depth)})
        answer.raise_for_status()
        # We read the XML tree, because webdav4's dictionary of responses keeps only one of `a` and `a/`.
        responses = map(Response, parse_multistatus_response(answer).tree.findall(".//{DAV:}response"))
        return [
            (unquote(urlsplit(each.href).path, errors="surrogateescape").rstrip("/"), _describe(each))
            for each in responses
        ]

    def _locate(self, path: str) -> str:
        return f"{self._root_url}/{quote(path, errors='surrogateescape')}"


def _describe(response: Any) -> RemoteStat | EntryKind:
    properties = response.properties
    if properties.collection:
        return EntryKind.FOLDER
    if properties.content_length is None:
        return EntryKind.SPECIAL
    return RemoteStat.of({"size": properties.content_length, "modified": properties.modified, "etag": properties.etag})
