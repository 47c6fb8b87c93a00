"""Reads the site's own `robots.txt` (RFC 9309), as a crawler would get it."""

from collections.abc import Iterable
from functools import cached_property
from urllib.parse import urlsplit

from protego import Protego

from modoai.exceptions import Unavailable
from modoai.filters import answer, content_encoding, deadline
from modoai.filters.app_client import AppClient, Headers
from modoai.filters.caller import Caller
from modoai.provider import routes, urls
from modoai.provider.addresses import PublicAddresses
from modoai.provider.files import disk
from modoai.provider.files.file import File
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings

MAX_BYTES = 512_000
MAX_REDIRECTS = 5


class RobotsTxt:
    """Serves one request. `client` asks the wrapped app, and is None if there is none."""

    def __init__(
        self, settings: Settings, tree: FileTree, addresses: PublicAddresses, client: AppClient | None
    ) -> None:
        self._timeout = settings.app_timeout
        self._tree = tree
        self._addresses = addresses
        self._client = client

    def disallows(self, url_path: str) -> bool:
        """Whether the rules for all crawlers forbid a URL path. Raises Unavailable if the app fails on the file."""
        return self._rules is not None and not self._rules.can_fetch(url_path, "*")

    @cached_property
    def _rules(self) -> Protego | None:
        if urlsplit(self._addresses.site_url or "").path:
            return None  # Crawlers read only the file at the top of the host, which is outside this site.
        content = self._from_app(self._client.anonymous()) if self._client else None
        content = self._from_disk() if content is None else content
        return Protego.parse(content[:MAX_BYTES].decode("utf-8-sig", "replace")) if content else None

    def _from_app(self, client: AppClient) -> bytes | None:
        """Returns None if the app has no such file. A server in front of it may still have one."""
        url: str | None = routes.ROBOTS
        for _ in range(1 + MAX_REDIRECTS):
            if url is None:
                break
            (outcome,) = deadline.map_within(self._timeout, lambda path: client.get(path, _read), [url])
            if isinstance(outcome, Exception):
                raise Unavailable(f"the sitemap needs robots.txt, and the app raised {outcome!r} for it")
            status, location, content = outcome
            if status == 429 or status >= 500:
                raise Unavailable(f"the sitemap needs robots.txt, and the app answers {status} for it")
            if status not in answer.REDIRECTS:
                return None if status == 404 or content.lstrip().startswith(b"<") else content
            url = self._addresses.resolve(location, url)
        return None

    def _from_disk(self) -> bytes:
        file = self._tree.find(urls.to_path(routes.ROBOTS))
        try:
            return file.read_start(MAX_BYTES) if isinstance(file, File) and file.audience.admits(Caller()) else b""
        except disk.Gone:
            raise Unavailable("robots.txt was replaced while the sitemap was written") from None


def _read(status: int, headers: Headers, body: Iterable[bytes]) -> tuple[int, str, bytes]:
    """Returns the status, the `Location` header and, for status 200, the content."""
    content = b""
    if status == 200:
        for chunk in content_encoding.decode(headers, body) if content_encoding.is_declared(headers) else body:
            content += chunk
            if len(content) >= MAX_BYTES:
                break
    return status, answer.header(headers, "location"), content
