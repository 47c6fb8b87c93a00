"""Finds the outermost ASGI app, so that a sub-request skips none of the middleware around ours.

ASGI does not tell a middleware what is around it. Starlette puts its app into the scope. A middleware that was wrapped
around the app by hand shows only in the call stack.
"""

import inspect
from types import FrameType
from typing import Any, NamedTuple, cast

from modoai.exceptions import Unavailable
from modoai.provider.web.interfaces import AsgiApp, Scope

_SERVERS = ("uvicorn", "hypercorn", "daphne", "granian", "gunicorn")
_REPAIR = "wrap the app that the server runs, as in `app = ModOAI(app, root=...)`"


class Layer(NamedTuple):
    """An ASGI app that the current call has passed through."""

    name: str
    app: AsgiApp | None
    """The object whose `__call__` is running. It is None for a plain function, which the call stack does not hold."""


def current_layers() -> tuple[Layer, ...]:
    """Returns the layers from the inside out. The list ends early if a layer has moved the call to another task."""
    layers = []
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if _is_layer(frame):
            owner = frame.f_locals.get("self")
            is_owners_call = getattr(type(owner).__call__, "__code__", None) is frame.f_code
            layers.append(Layer(frame.f_code.co_qualname, owner if is_owners_call else None))
    return tuple(layers)


def outermost_app(scope: Scope, request_layers: tuple[Layer, ...], lifespan_layers: tuple[Layer, ...]) -> AsgiApp:
    """Returns the app at which the request entered. Raises Unavailable if there is one that cannot be reached.

    `lifespan_layers` is empty if no lifespan event has arrived. Otherwise it is the better source, since middleware
    passes those events on within one task.
    """
    framework_app: Any = scope.get("app")
    if "router" in scope and scope["router"] is not getattr(framework_app, "router", None):
        raise Unavailable(f"ModOAI is in a mounted app, and cannot ask the app around that about a file: {_REPAIR}")
    if "router" in scope and not lifespan_layers and scope.get("state"):
        raise Unavailable(f"ModOAI is mounted, and cannot tell the lifespan state from a request's state: {_REPAIR}")
    for layers in (lifespan_layers, request_layers):
        if layers and (framework_app is None or any(layer.app is framework_app for layer in layers)):
            name, app = layers[-1]
            if app is None:
                raise Unavailable(f"ModOAI is inside `{name}`, and cannot send requests through that: {_REPAIR}")
            return app
    return cast(AsgiApp, framework_app)


def _is_layer(frame: FrameType) -> bool:
    """Whether the frame is a coroutine, other than a server's, that was given a scope or closes over one."""
    code = frame.f_code
    if not code.co_flags & inspect.CO_COROUTINE or frame.f_globals.get("__name__", "").partition(".")[0] in _SERVERS:
        return False
    variables = frame.f_locals
    values = [variables.get(name) for name in (*code.co_varnames[: code.co_argcount], *code.co_freevars)]
    return any(isinstance(value, dict) and value.get("type") in ("http", "lifespan") for value in values)
