"""The ASGI middleware. It passes the site's own requests on, and answers those for the mount in its own threads."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

from modoai.exceptions import UsageError
from modoai.provider import routes
from modoai.provider.pages import Pages
from modoai.provider.web import asgi_request, asgi_stack, event_loop, interfaces
from modoai.provider.web.asgi_client import AsgiClient, RunningApp
from modoai.provider.web.asgi_request import route_path
from modoai.provider.web.asgi_response import send_response
from modoai.provider.web.asgi_static import AsgiStaticSite
from modoai.provider.web.asgi_subrequest import Subrequests, is_subrequest
from modoai.provider.web.base_middleware import AsyncPages, BaseMiddleware
from modoai.provider.web.interfaces import AsgiApp, Receive, Scope, Send
from modoai.provider.web.slots import Workers
from modoai.provider.web.static import StaticSite

THREADS = 8
"""The threads for harvesting. `Slots` keeps two of them free, and those refuse further harvesters without delay."""


class AsgiMiddleware(BaseMiddleware[AsgiApp]):
    """Makes an ASGI site an OAI-PMH repository. `__init__` explains the options. `pages` may also be async."""

    _loop: asyncio.AbstractEventLoop | None = None
    _lifespan_state: Mapping[str, Any] | None = None
    _lifespan_layers: tuple[asgi_stack.Layer, ...] = ()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._joins_other_servers:
            self._loop = asyncio.get_running_loop()
            self._join_other_servers()
        if scope["type"] == "http" and not is_subrequest.get():
            if (route := self._routes.get(route_path(scope))) is not None:
                return await self._serve(route, scope, receive, send)
            self._throttle.site_requests[0] += 1
        elif scope["type"] == "lifespan":
            self._loop = asyncio.get_running_loop()
            self._lifespan_state = scope.get("state")
            self._lifespan_layers = asgi_stack.current_layers() + asgi_stack.layers_in_other_tasks(scope)
        return await self._app(scope, receive, send)

    async def _serve(self, route: str, scope: Scope, receive: Receive, send: Send) -> None:
        loop = self._loop = asyncio.get_running_loop()
        layers = asgi_stack.current_layers()
        if not self._lifespan_layers:
            layers += asgi_stack.layers_in_other_tasks(scope)
        if len(layers) > 2 or "app" in scope or len(self._lifespan_layers) > 1:  # Two are this method and `__call__`.
            self._asks_app = True  # Even a static site has to ask the middleware around it.
        is_robots = route == routes.ROBOTS
        body = await asgi_request.read_body(receive) if scope["method"] == "POST" and not is_robots else b""
        if body is None:
            return
        environ = asgi_request.to_environ(scope, body)
        subrequests = self._subrequests

        def connect(base_url: str | None) -> AsgiClient:
            app = asgi_stack.outermost_app(scope, layers, self._lifespan_layers)
            return AsgiClient(RunningApp(app, loop, self._lifespan_state or {}, subrequests), scope, base_url)

        threads = self._robots_threads if is_robots else self._harvest_threads
        response = await loop.run_in_executor(threads, self._respond, environ, route, Workers(1, THREADS), connect)
        if response is None:
            await self._app(scope, receive, send)
        else:
            await send_response(response, environ, threads, receive, send)

    @cached_property
    def _subrequests(self) -> Subrequests:
        return Subrequests()

    @cached_property
    def _harvest_threads(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(max(THREADS, (self._settings.harvest_requests or 0) + 2), "modoai-harvest")

    @cached_property
    def _robots_threads(self) -> ThreadPoolExecutor:
        """`robots.txt` is the site's own page, so it neither waits for harvesters nor makes them wait."""
        return ThreadPoolExecutor(2, "modoai-robots")

    def _sync_pages(self, pages: Pages | AsyncPages | None) -> Pages | None:
        if callable(pages):
            return lambda: event_loop.list_pages(pages(), self._loop)
        return pages

    def _route_key(self, path: str) -> str:
        return path

    def _wrap(self, app: AsgiApp | None) -> AsgiApp:
        if interfaces.is_wsgi(app):
            raise UsageError("app: this is a WSGI app, so use `from modoai import ModOAI`")
        return AsgiStaticSite(StaticSite(self._settings, self._folders)) if app is None else app
