"""Loads a site's app by its name, so that a command can ask it what the running endpoint would."""

import gc
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any
from urllib.parse import unquote, urlsplit

from modoai.exceptions import Unavailable, UsageError
from modoai.filters.app_client import AppClient
from modoai.provider.settings import Settings
from modoai.provider.web import asgi_request, asgi_runner, asgi_stack, interfaces
from modoai.provider.web.asgi_client import AsgiClient, RunningApp
from modoai.provider.web.asgi_middleware import AsgiMiddleware
from modoai.provider.web.base_middleware import BaseMiddleware
from modoai.provider.web.middleware import ModOAI
from modoai.provider.web.wsgi_client import WsgiClient

MOST_OBJECTS = 100_000
"""The search for the middleware ends after this many objects."""
_WSGI_SERVER = {"wsgi.version": (1, 0), "wsgi.multithread": True, "wsgi.multiprocess": False, "wsgi.run_once": False}


@dataclass(frozen=True)
class LoadedApp:
    _app: Any
    """A WSGI app, or a RunningApp."""
    _middleware: BaseMiddleware[Any] | None
    fault: str = ""
    """Why the endpoint would answer every request with 503, because of the place of the ModOAI in an ASGI app."""

    @property
    def settings(self) -> Settings | None:
        """The settings of the ModOAI in the app, or None if it has none."""
        return self._middleware._settings if self._middleware else None

    def client(self, site_url: str, address: str, headers: Mapping[str, str]) -> AppClient:
        """Returns a client that asks the app as the endpoint at `site_url` would, for a caller with these headers."""
        url = urlsplit(site_url)
        root_path = unquote(url.path).rstrip("/")
        fields = {"host": url.netloc, **{name.lower(): value for name, value in headers.items()}}
        scope = {
            "method": "GET",
            "scheme": url.scheme,
            "root_path": root_path,
            "path": root_path + "/",
            "headers": [(name.encode(), value.encode()) for name, value in fields.items()],
            "client": (address, 0),
            "server": (url.hostname, url.port or (443 if url.scheme == "https" else 80)),
        }
        middleware = self._middleware
        base_url = self.settings.base_url if self.settings else None
        if isinstance(self._app, RunningApp) and not isinstance(middleware, ModOAI):
            if isinstance(middleware, AsgiMiddleware) and not middleware._lifespan_layers:
                scope["app_root_path"] = ""  # It is mounted, so the URL's path is the mount's and not the server's.
            return AsgiClient(self._app, scope, base_url)
        app = middleware._app if isinstance(middleware, ModOAI) else self._app
        return WsgiClient(app, asgi_request.to_environ(scope) | _WSGI_SERVER, base_url)


@contextmanager
def load(name: str) -> Iterator[LoadedApp]:
    """Imports the app `module:name`. An ASGI app is started, and is shut down when the `with` block ends.

    As for gunicorn, `module` alone means `module:application`.

    Raises:
        UsageError: The app cannot be imported.
        ModoaiError: Its startup failed.
    """
    app = _import(name)
    if interfaces.is_asgi(app):
        with asgi_runner.running(app) as running:
            yield _describe_asgi(running)
    else:
        yield LoadedApp(app, _find_middleware(app))


def _describe_asgi(running: RunningApp) -> LoadedApp:
    middleware = _find_middleware(running.app)
    if middleware is None and (added := _find(running.app, _is_added_middleware)):
        # A mounted app gets no lifespan event, so Starlette has not yet made its middleware.
        return LoadedApp(running, added.cls(running.app, *added.args, **added.kwargs), asgi_stack.IN_MOUNTED_APP)
    if not isinstance(middleware, AsgiMiddleware):
        return LoadedApp(running, middleware)
    if not middleware._lifespan_layers and running.state:
        return LoadedApp(running, middleware, asgi_stack.MOUNTED_WITH_STATE)
    try:
        asgi_stack.outermost_app({}, (), middleware._lifespan_layers)
    except Unavailable as fault:
        return LoadedApp(running, middleware, str(fault))
    return LoadedApp(running, middleware)


def _is_added_middleware(item: Any) -> bool:
    """Whether `item` is what Starlette's `add_middleware` keeps of a call with one of our classes."""
    kind = type(item)
    is_added = (kind.__module__, kind.__name__) == ("starlette.middleware", "Middleware")
    return is_added and isinstance(item.cls, type) and issubclass(item.cls, BaseMiddleware)


def _import(name: str) -> Any:
    module, _, attributes = (name if ":" in name else f"{name}:application").partition(":")
    if not module or not attributes:
        raise UsageError(f"{name!r} does not name an app: write it as module:name, such as mysite.wsgi:application")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        app = reduce(getattr, attributes.split("."), import_module(module))
    except (Exception, SystemExit) as error:
        reason = str(error).partition("\n")[0]
        raise UsageError(f"the app {name} cannot be loaded: {type(error).__name__}: {reason}") from None
    if not (interfaces.is_asgi(app) or interfaces.accepts(app, 2)):
        raise UsageError(f"{name} is neither a WSGI app nor an ASGI app")
    return app


def _find_middleware(app: object) -> BaseMiddleware[Any] | None:
    found: BaseMiddleware[Any] | None = _find(app, lambda item: issubclass(type(item), BaseMiddleware))
    return found


def _find(app: object, is_wanted: Callable[[Any], bool]) -> Any:
    """Returns the nearest wanted object among those that `app` refers to, or None."""
    waiting, seen = deque([app]), {id(app)}
    while waiting and len(seen) < MOST_OBJECTS:
        item = waiting.popleft()
        if is_wanted(item):
            return item
        for each in _references(item):
            if id(each) not in seen:
                seen.add(id(each))
                waiting.append(each)
    return None


def _references(item: Any) -> Iterable[object]:
    """Runs none of the object's own code. Even `isinstance` would, for a proxy such as Flask's `request`."""
    kind = type(item)
    if issubclass(kind, type | ModuleType):
        return ()
    if kind is FunctionType:
        named = [item.__globals__.get(name) for name in item.__code__.co_names]
        return [*named, *(item.__closure__ or ())]
    return gc.get_referents(item)
