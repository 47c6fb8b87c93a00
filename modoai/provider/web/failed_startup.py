"""Stops the server if `add_middleware` was given the wrong class or a wrong option.

Starlette makes its middleware when the lifespan event arrives. uvicorn takes an exception there to mean that the app
has no lifespan, starts all the same, and then answers 500 to every request.
"""

import inspect
import sys
from abc import ABCMeta
from typing import Any

from modoai.exceptions import UsageError
from modoai.logs import log
from modoai.provider.web.interfaces import Receive, Scope, Send


class FailedStartup:
    """An ASGI app that takes the place of a middleware which could not be made."""

    def __init__(self, message: str) -> None:
        self._message = message

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await receive()
            await send({"type": "lifespan.startup.failed", "message": self._message})
        raise UsageError(self._message)


class MiddlewareType(ABCMeta):
    """Gives Starlette a FailedStartup in place of the error. Every other caller gets the error.

    This is a metaclass because `__init__` can neither return another object nor see a misspelt option.
    """

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        try:
            return super().__call__(*arguments, **options)
        except (UsageError, TypeError) as error:
            if sys._getframe(1).f_code.co_name != "build_middleware_stack":
                raise
            message = f"ModOAI cannot start: {error}"
            log.error("%s", message)  # Without a lifespan event, the server cannot be told.
            return FailedStartup(message)

    @property
    def __signature__(cls) -> inspect.Signature:
        """Has `help` show the options of the class, and not the arguments of `__call__` above."""
        signature = inspect.signature(inspect.getattr_static(cls, "__init__"))
        return signature.replace(parameters=list(signature.parameters.values())[1:])
