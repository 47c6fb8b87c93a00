"""Lets a thread wait for work that runs on the event loop."""

import asyncio
from collections.abc import AsyncIterable, Awaitable, Iterable
from contextvars import Context

from modoai.exceptions import Unavailable
from modoai.filters import deadline
from modoai.provider.pages import Page

POLL_SECONDS = 0.05
"""How often a waiting thread calls `check_worth_waiting`."""


def check_worth_waiting(loop: asyncio.AbstractEventLoop) -> None:
    """Raises Unavailable if the loop has stopped, and TimeoutError if this thread's time limit has passed."""
    if not loop.is_running():
        raise Unavailable("the server's event loop has stopped")
    if deadline.has_passed():
        raise TimeoutError


def list_pages(
    result: Iterable[Page] | Awaitable[Iterable[Page]] | AsyncIterable[Page], loop: asyncio.AbstractEventLoop | None
) -> Iterable[Page]:
    """Takes what the `pages` callable returned. If that is async, it runs on the loop, like the app's own queries."""
    if not isinstance(result, Awaitable | AsyncIterable):
        return result
    if loop is None:
        raise Unavailable("the server's event loop has not started")
    check_worth_waiting(loop)
    future = Context().run(asyncio.run_coroutine_threadsafe, _collect(result), loop)
    try:
        while True:
            try:
                return future.result(POLL_SECONDS)
            except TimeoutError:
                if future.done():
                    return future.result()
            check_worth_waiting(loop)
    finally:
        if loop.is_running():
            future.cancel()


async def _collect(result: Awaitable[Iterable[Page]] | AsyncIterable[Page]) -> Iterable[Page]:
    return await result if isinstance(result, Awaitable) else [page async for page in result]
