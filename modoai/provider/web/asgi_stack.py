"""Finds the outermost ASGI app, so that a sub-request skips none of the middleware around ours.

ASGI does not tell a middleware what is around it. Starlette puts its app into the scope. A middleware that was wrapped
around the app by hand shows only in the call stack: in that of this task, or of a task that waits for this one.
"""

import asyncio
import inspect
from collections.abc import Iterator
from itertools import takewhile
from types import FrameType
from typing import Any, NamedTuple, cast

from modoai.exceptions import Unavailable
from modoai.provider.web.interfaces import AsgiApp, Scope

_SERVERS = ("uvicorn", "hypercorn", "daphne", "granian", "gunicorn", "starlette.testclient")
_REPAIR = "wrap the app that the server runs, as in `app = ModOAI(app, root=...)`"
IN_MOUNTED_APP = f"ModOAI is in a mounted app, and cannot ask the app around that about a file: {_REPAIR}"
MOUNTED_WITH_STATE = f"ModOAI is mounted, and cannot tell the lifespan state from a request's state: {_REPAIR}"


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
        if _scope_in(frame):
            layers.append(_layer(frame))
    return tuple(layers)


def layers_in_other_tasks(scope: Scope) -> tuple[Layer, ...]:
    """Returns the layers that `current_layers` lacks because the call has moved to another task, the outermost last.

    A task does not know which task started it. So this looks for the tasks whose first layer has the same request.
    """
    current = asyncio.current_task()
    if current is None or _is_started_by_server(current):
        return ()
    layers: list[Layer] = []
    entrances: dict[int, Layer] = {}
    servers_entrance = None
    for task in asyncio.all_tasks() - {current}:
        first = next(filter(_scope_in, _frames(task)), None)
        if first is None or not _is_same_request(_scope_in(first), scope):
            continue
        layers += map(_layer, filter(_scope_in, _frames(task)))
        entrance = _layer(first)
        if _is_started_by_server(task):
            servers_entrance = entrance
        elif entrance.app is not None or not _is_in(first, "starlette"):  # `BaseHTTPMiddleware` starts such a task.
            entrances[id(entrance.app)] = entrance
    if servers_entrance:
        return (*layers, servers_entrance)
    if len(entrances) > 1:  # It is not known which of them is the outermost.
        return (*layers, Layer(" and ".join(sorted(each.name for each in entrances.values())), None))
    return (*layers, *entrances.values())


def outermost_app(scope: Scope, request_layers: tuple[Layer, ...], lifespan_layers: tuple[Layer, ...]) -> AsgiApp:
    """Returns the app at which the request entered. Raises Unavailable if there is one that cannot be reached.

    `lifespan_layers` is empty if no lifespan event has arrived. Otherwise it is the better source, since middleware
    seldom moves those events to another task.
    """
    framework_app: Any = scope.get("app")
    if "router" in scope and scope["router"] is not getattr(framework_app, "router", None):
        raise Unavailable(IN_MOUNTED_APP)
    if "router" in scope and not lifespan_layers and scope.get("state"):
        raise Unavailable(MOUNTED_WITH_STATE)
    for layers in (lifespan_layers, request_layers):
        if layers and (framework_app is None or any(layer.app is framework_app for layer in layers)):
            name, app = layers[-1]
            if app is None:
                raise Unavailable(f"ModOAI is inside `{name}`, and cannot send requests through that: {_REPAIR}")
            return app
    return cast(AsgiApp, framework_app)


def _scope_in(frame: FrameType) -> Scope:
    """Returns the scope that a coroutine, other than a server's, was given or closes over. Otherwise it is empty."""
    code = frame.f_code
    if not code.co_flags & inspect.CO_COROUTINE or _is_in(frame, *_SERVERS):
        return {}
    variables = frame.f_locals
    values = [variables.get(name) for name in (*code.co_varnames[: code.co_argcount], *code.co_freevars)]
    return next((each for each in values if isinstance(each, dict) and each.get("type") in ("http", "lifespan")), {})


def _layer(frame: FrameType) -> Layer:
    owner = frame.f_locals.get("self")
    is_owners_call = getattr(type(owner).__call__, "__code__", None) is frame.f_code
    return Layer(frame.f_code.co_qualname, owner if is_owners_call else None)


def _is_same_request(one: Scope, other: Scope) -> bool:
    """A copy of a scope still has the very same list of headers."""
    return one is other or ("headers" in one and one["headers"] is other.get("headers"))


def _frames(task: asyncio.Task[Any]) -> Iterator[FrameType]:
    """Yields the frames of a waiting task from the outside in. For the running task, it yields only the first."""
    coroutine: object = task.get_coro()
    while frame := getattr(coroutine, "cr_frame", None):
        yield frame
        coroutine = getattr(coroutine, "cr_await", None)


def _is_started_by_server(task: asyncio.Task[Any]) -> bool:
    before_first_layer = takewhile(lambda frame: not _scope_in(frame), _frames(task))
    return any(_is_in(frame, *_SERVERS) for frame in before_first_layer)


def _is_in(frame: FrameType, *modules: str) -> bool:
    """Whether the frame's code is in one of these modules or packages."""
    name = f"{frame.f_globals.get('__name__')}."
    return any(name.startswith(f"{module}.") for module in modules)
