"""WebDAV, on webdav4's client. Its own paths go unescaped, so that `#`, `?` and `%20` in a name lead astray."""

from typing import Any
from urllib.parse import quote, unquote, urlsplit

from webdav4.multistatus import Response, parse_multistatus_response  # type: ignore[import-untyped]

from modoai.provider.files.remote.backend import CHUNK_BYTES, Chunks, Kind, Listing, RemoteStat, range_header, skipping


class WebDav:
    lists_dotfiles = False

    def __init__(self, system: Any, top: str) -> None:
        self._http = system.client.http
        self._top = f"{str(system.client.base_url).rstrip('/')}/{quote(top.strip('/'))}".rstrip("/")

    def touch(self) -> None:
        self._find("", depth=0)

    def listing(self, folder: str) -> Listing:
        found = self._find(folder, depth=1)
        # Behind a proxy the paths may start otherwise than ours, but the folder's own is the shortest.
        own = min((path for path, _ in found), key=len, default="")
        return [(path.rpartition("/")[2], each) for path, each in found if path != own]

    def facts(self, path: str) -> RemoteStat:
        for _, found in self._find(path, depth=0):
            if isinstance(found, RemoteStat):
                return found
        raise FileNotFoundError(path)

    def chunks(self, path: str, offset: int) -> Chunks:
        headers = {"Accept-Encoding": "identity", **range_header(offset)}
        with self._http.stream("GET", self._locate(path), headers=headers, follow_redirects=True) as response:
            response.raise_for_status()
            yield from skipping(0 if response.status_code == 206 else offset, response.iter_raw(CHUNK_BYTES))

    def _find(self, path: str, depth: int) -> list[tuple[str, RemoteStat | Kind]]:
        answer = self._http.request("PROPFIND", self._locate(path), headers={"Depth": str(depth)})
        answer.raise_for_status()
        # webdav4's own table of the responses keeps only one of `a` and `a/`.
        responses = map(Response, parse_multistatus_response(answer).tree.findall(".//{DAV:}response"))
        return [
            (unquote(urlsplit(each.href).path, errors="surrogateescape").rstrip("/"), _describe(each))
            for each in responses
        ]

    def _locate(self, path: str) -> str:
        return f"{self._top}/{quote(path, errors='surrogateescape')}"


def _describe(response: Any) -> RemoteStat | Kind:
    known = response.properties
    if known.collection:
        return Kind.FOLDER
    if known.content_length is None:
        return Kind.SPECIAL
    return RemoteStat.of({"size": known.content_length, "modified": known.modified, "etag": known.etag})
