"""Sends requests to one website, as politely as it asks for."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from urllib3 import BaseHTTPResponse

from modoai.harvester.errors import HarvestError, LoginDropped, TransientError
from modoai.harvester.http.connection import Connection, redirect_target
from modoai.harvester.http.responses import status_error
from modoai.harvester.http.robots import Robots, RobotsCache
from modoai.harvester.web import sitemap
from modoai.harvester.web.origins import OwnOrigins
from modoai.harvester.web.sitemap import NotAList, Sitemap
from modoai.protocol.headers import INCOMPLETE

MAX_REDIRECTS = 5

Task = TypeVar("Task")
Result = TypeVar("Result")


class Site:
    """`connection` is the first of those to the site, and belongs to the caller."""

    def __init__(self, url: str, connection: Connection, robots: RobotsCache) -> None:
        self.url = url
        self.origins = OwnOrigins(url)
        self.options = connection.options
        self._connections = [connection]
        self._robots = robots
        self._robots_by_root: dict[str, Robots] = {}
        self._robots_lock = threading.Lock()

    def close(self) -> None:
        for connection in self._connections[1:]:
            connection.close()

    @property
    def has_delay(self) -> bool:
        return self._connections[0].delay > 0

    def robots(self, url: str) -> Robots:
        """Returns the rules for one of the site's URLs. Raises HarvestError if they cannot be read."""
        root = url[: f"{url}/".index("/", len("https://"))]
        if root not in self._robots_by_root:
            with self._robots_lock:
                self._robots_by_root[root] = self._robots.of(url)
        return self._robots_by_root[root]

    @contextmanager
    def get(self, connection: Connection, url: str, headers: Mapping[str, str]) -> Iterator[BaseHTTPResponse]:
        """Sends one request. If the answer asks us to wait, all connections do."""
        try:
            with connection.get_once(url, headers) as response:
                yield response
        except TransientError as error:
            for each in self._connections:
                if each is not connection and error.retry_after:
                    each.pause(min(error.retry_after, self.options.max_wait))
            raise

    def map(self, work: Callable[[Connection, Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """Does the tasks on all connections side by side, and returns the results in the order of the tasks."""
        count = 1 if self.has_delay else min(self.options.connections, len(tasks))
        while len(self._connections) < count:
            self._connections.append(Connection(self.url, self.options))
        results: dict[int, Result] = {}
        errors: list[BaseException] = []
        waiting = enumerate(tasks)

        def run(connection: Connection) -> None:
            try:
                for number, task in waiting:
                    if errors:
                        return
                    results[number] = work(connection, task)
            except BaseException as error:
                errors.append(error)

        # The threads are daemons, so that Ctrl-C does not wait for them.
        threads = [threading.Thread(target=run, args=[each], daemon=True) for each in self._connections[:count]]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        if errors:
            raise errors[0]
        return [results[number] for number in range(len(tasks))]

    def read_list(self, url: str, *, retries: bool = True) -> tuple[Sitemap, str]:
        """Returns the document at a URL, and its address after redirects. Raises NotAList if there is none."""

        def attempt() -> tuple[Sitemap, str]:
            with self.follow(url) as response:
                if response.status != 200:
                    raise (HarvestError if response.status == 401 else NotAList)(str(status_error(response)))
                content = response.read(sitemap.MAX_BYTES + 1, decode_content=True)
                response.read(1, decode_content=True)  # Only this notices a body that ends before its stated length.
            document = sitemap.read(content)
            if INCOMPLETE in response.headers:
                document.problem = "the site cannot judge some of its files just now"
            return document, response.url or url

        return self._connections[0].with_retries(attempt) if retries else attempt()

    @contextmanager
    def follow(self, url: str) -> Iterator[BaseHTTPResponse]:
        """Requests a URL, and follows redirects within the site. Only the source's own address may lead elsewhere."""
        may_move = url == self.url
        for _ in range(1 + MAX_REDIRECTS):
            if not self.robots(url).allows(url):
                raise NotAList(f"{self.robots(url).url} forbids us to fetch {url}")
            with self.get(self._connections[0], url, {"Accept-Encoding": "gzip"}) as response:
                if not (location := response.get_redirect_location()):
                    yield response
                    return
            url = self._own_target(redirect_target(url, location), may_move)
        raise NotAList(f"more than {MAX_REDIRECTS} redirects")

    def _own_target(self, target: str, may_move: bool) -> str:
        if may_move and not self.origins.resolve(target, target) and target.startswith(("http://", "https://")):
            if self.options.login:
                raise LoginDropped(
                    f"a redirect leads to {target}, and the login is not sent to another origin;"
                    " if the site has moved there, harvest that address instead"
                )
            self.origins.add(target)
        if own := self.origins.resolve(target, target):
            return own
        raise NotAList(f"it redirects to {target}, which is not on the source's own origin")
