"""Fetches the next pages of a list in a thread, while the caller works on earlier pages."""

import queue
import threading
from collections.abc import Callable

from modoai.harvester.oai.parser import ResponsePage

PAGES = 8
"""How many pages may wait. Some pages are slow for the repository and some are slow for us; a queue evens that out."""


class Prefetcher:
    """Fetches `url` and the pages after it, one request at a time, until the list ends or a request fails."""

    def __init__(self, url: str, url_of: Callable[[str], str], fetch: Callable[[str], ResponsePage]) -> None:
        self.next_url: str | None = url
        self._url_of = url_of
        self._fetch = fetch
        self._fetched = queue.Queue[ResponsePage | BaseException](PAGES)
        self._stopping = False
        self._thread = threading.Thread(target=self._run, args=[url], name="modoai-download", daemon=True)
        self._thread.start()

    def take(self) -> ResponsePage:
        """Returns the page at `next_url`, or raises the error that its request met. No page follows an error."""
        self.next_url = None
        page = self._fetched.get()
        if isinstance(page, BaseException):
            raise page
        if page.token:
            self.next_url = self._url_of(page.token)
        return page

    def stop(self) -> None:
        """Stops the thread. Waits for a request in progress, because the next source may be on the same host."""
        self._stopping = True
        self.next_url = None
        while not self._fetched.empty():
            self._fetched.get()
        self._thread.join()

    def _run(self, url: str | None) -> None:
        try:
            while url and not self._stopping:
                page = self._fetch(url)
                url = self._url_of(page.token) if page.token else None
                self._fetched.put(page)
        except BaseException as error:
            self._fetched.put(error)
