"""The WSGI middleware. It passes the site's own requests on, and answers those for the mount."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, cast
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from modoai.exceptions import UsageError
from modoai.provider import options
from modoai.provider.pages import Pages
from modoai.provider.settings import Settings
from modoai.provider.web import interfaces
from modoai.provider.web.base_middleware import AsyncPages, BaseMiddleware
from modoai.provider.web.slots import count_workers
from modoai.provider.web.static import StaticSite
from modoai.provider.web.wsgi_client import WsgiClient


class ModOAI(BaseMiddleware[WSGIApplication]):
    """Makes a WSGI site an OAI-PMH repository. `__init__` explains the options. For ASGI, see `modoai.asgi`."""

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if self._joins_other_servers:
            self._join_other_servers()
        route = self._routes.get(environ.get("PATH_INFO", ""))
        if route is None:
            self._throttle.site_requests[0] += 1
            return self._app(environ, start_response)
        workers = count_workers(environ, start_response)
        response = self._respond(environ, route, workers, partial(WsgiClient, self._app, environ))
        return (response or self._app)(environ, start_response)

    def _sync_pages(self, pages: Pages | AsyncPages | None) -> Pages | None:
        if interfaces.is_async(pages):
            raise UsageError("pages: an async function needs the ASGI middleware, `from modoai.asgi import ModOAI`")
        return cast(Pages | None, pages)

    def _route_key(self, path: str) -> str:
        return os.fsencode(path).decode("latin-1")

    def _wrap(self, app: WSGIApplication | None) -> WSGIApplication:
        if interfaces.is_asgi(app):
            raise UsageError("app: this is an ASGI app, so use `from modoai.asgi import ModOAI`")
        return StaticSite(self._settings, self._folders) if app is None else app


def settings_for(arguments: Mapping[str, Any]) -> Settings:
    """Returns the settings that `ModOAI` would make of these arguments, for commands that serve nothing."""
    return options.check({**(ModOAI.__init__.__kwdefaults__ or {}), **arguments})
