"""Fetches a list's next pages, one at a time, while earlier ones are worked on."""

import queue
import threading
from collections.abc import Callable

from modoai.harvester.http.connection import Connection
from modoai.harvester.http.download import Download

PAGES = 8
"""Some pages are more work for the repository, and some for us. This many even that out."""


class Prefetcher:
    def __init__(self, connection: Connection, url: str, following: Callable[[Download], str | None]) -> None:
        self.next_url: str | None = url
        self._connection, self._following = connection, following
        self._fetched = queue.Queue[tuple[Download, str | None] | BaseException](PAGES)
        self._stopping = False
        self._thread = threading.Thread(target=self._fetch, args=[url], name="modoai-download", daemon=True)
        self._thread.start()

    def take(self) -> Download:
        """The page at `next_url`. Nothing follows a fault."""
        fetched, self.next_url = self._fetched.get(), None
        if isinstance(fetched, BaseException):
            raise fetched
        download, self.next_url = fetched
        return download

    def stop(self) -> None:
        """Waits for a page that is on its way, since the next source may be on this host."""
        self._stopping, self.next_url = True, None
        while not self._fetched.empty():
            self._fetched.get()
        self._thread.join()

    def _fetch(self, url: str | None) -> None:
        try:
            while url and not self._stopping:
                download = Download(self._connection, url)
                self._fetched.put((download, url := self._following(download)))
        except BaseException as error:
            self._fetched.put(error)
