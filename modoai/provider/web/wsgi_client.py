"""Sends in-process GET requests to a WSGI app."""

import io
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any
from urllib.parse import unquote
from wsgiref.types import WSGIApplication, WSGIEnvironment

from modoai.filters.app_client import Headers, Result
from modoai.provider.web.base_client import BaseClient


class WsgiClient(BaseClient):
    """The `AppClient` for a WSGI app."""

    def __init__(self, app: WSGIApplication, request: WSGIEnvironment, base_url: str | None) -> None:
        super().__init__(request, base_url)
        self._app = app

    def get(self, url_path: str, judge: Callable[[int, Headers, Iterable[bytes]], Result]) -> Result:
        path, _, query = url_path.partition("?")
        environ = self._environ.copy()
        environ["PATH_INFO"] = unquote(path, "latin-1")
        environ["QUERY_STRING"] = query
        environ["wsgi.input"] = io.BytesIO()
        environ["REQUEST_URI"] = environ["RAW_URI"] = self.script + url_path
        started: list[tuple[str, Headers]] = []
        written: list[bytes] = []

        def start_response(status: str, headers: Headers, exc_info: Any = None) -> Any:
            started.append((status, headers))
            return written.append

        result = self._app(environ, start_response)
        try:
            chunks = iter(result)
            while not started:  # A generator calls start_response only once it runs.
                written.append(next(chunks))
            status, headers = started[-1]
            return judge(int(status[:3]), headers, chain(written, chunks))
        finally:
            if hasattr(result, "close"):
                result.close()
