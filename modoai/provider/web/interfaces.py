"""The types of ASGI, and how to tell an ASGI app from a WSGI app."""

import inspect
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

Scope = MutableMapping[str, Any]
AsgiMessage = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[AsgiMessage]]
Send = Callable[[AsgiMessage], Awaitable[None]]
AsgiApp = Callable[[Scope, Receive, Send], Awaitable[None]]


def is_async(value: object) -> bool:
    """Whether calling `value` runs an `async def`."""
    return callable(value) and any(
        inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function)
        for function in (value, type(value).__call__)
    )


def is_asgi(app: object) -> bool:
    """Whether `app` is certainly an ASGI app."""
    return is_async(app) or (accepts(app, 3) and not accepts(app, 2))


def is_wsgi(app: object) -> bool:
    """Whether `app` is certainly a WSGI app. A plain function that takes any number of arguments may be either."""
    return not is_async(app) and accepts(app, 2) and not accepts(app, 3)


def accepts(app: Any, arguments: int) -> bool:
    """Whether `app` can be called with this number of arguments."""
    try:
        inspect.signature(app, follow_wrapped=False).bind(*[None] * arguments)
    except (TypeError, ValueError):
        return False
    return True
