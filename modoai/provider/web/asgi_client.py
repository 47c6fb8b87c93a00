"""Sends in-process GET requests to an ASGI app, from a thread other than the event loop's."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote

from modoai.filters.app_client import Headers, Result
from modoai.provider.web import asgi_request
from modoai.provider.web.asgi_subrequest import Subrequests
from modoai.provider.web.base_client import BaseClient
from modoai.provider.web.interfaces import AsgiApp, Scope


@dataclass(frozen=True)
class RunningApp:
    """An ASGI app, with what a server would give it."""

    app: AsgiApp
    loop: asyncio.AbstractEventLoop
    state: Mapping[str, Any]
    """The lifespan state. It must not be a request's copy, since a middleware may have put a user into that."""
    subrequests: Subrequests


class AsgiClient(BaseClient):
    """The `AppClient` for an ASGI app."""

    def __init__(self, running: RunningApp, request: Scope, base_url: str | None) -> None:
        environ = asgi_request.to_environ(request)
        if tls := (request.get("extensions") or {}).get("tls"):
            environ["SSL_CLIENT_TLS"] = tls  # Under this name it identifies the caller, and `anonymous` drops it.
        super().__init__(environ, base_url)
        self._running = running
        self._request = request

    def get(self, url_path: str, judge: Callable[[int, Headers, Iterable[bytes]], Result]) -> Result:
        running = self._running
        with running.subrequests.open(running.app, self._scope(url_path), running.loop) as request:
            status, headers = request.read_head()
            return judge(status, headers, request.read_body())

    def _scope(self, url_path: str) -> Scope:
        """Returns a scope as a server would make it. It has none of the keys that middleware added to the request's."""
        request, environ = self._request, self._environ
        path, _, query = url_path.partition("?")
        prefix = asgi_request.path_prefix(request)
        return {
            "type": "http",
            "asgi": dict(request.get("asgi") or {"version": "3.0"}),
            "http_version": request.get("http_version", "1.1"),
            "method": "GET",
            "scheme": environ["wsgi.url_scheme"],
            # Starlette's `Mount` adds to `root_path`, and keeps the server's value in `app_root_path`.
            "root_path": request.get("app_root_path", request.get("root_path", "")),
            "path": prefix + unquote(path),
            "raw_path": (quote(prefix) + path).encode(),
            "query_string": query.encode(),
            "headers": list(asgi_request.to_headers(environ, request)),
            "client": (environ["REMOTE_ADDR"], 0) if environ["REMOTE_ADDR"] else None,
            "server": request.get("server"),
            "state": dict(self._running.state),
            "extensions": {"tls": environ["SSL_CLIENT_TLS"]} if "SSL_CLIENT_TLS" in environ else {},
        }
