"""Lets a thread wait for work that runs on the event loop."""

import asyncio
from collections.abc import AsyncIterable, Iterable
from contextvars import Context

from modoai.exceptions import Unavailable
from modoai.filters import deadline
from modoai.provider.settings import Page
from modoai.provider.web.base_middleware import AsyncPages

POLL_SECONDS = 0.05
"""How often a waiting thread calls `check_worth_waiting`."""


def check_worth_waiting(loop: asyncio.AbstractEventLoop) -> None:
    """Raises Unavailable if the loop has stopped, and TimeoutError if this thread's time limit has passed."""
    if not loop.is_running():
        raise Unavailable("the server's event loop has stopped")
    if deadline.has_passed():
        raise TimeoutError


def list_pages(pages: AsyncPages, loop: asyncio.AbstractEventLoop | None) -> list[Page]:
    """Runs an async `pages` callable on the loop, which the app's database connections belong to."""
    if loop is None:
        raise Unavailable("the server's event loop has not started")
    check_worth_waiting(loop)
    future = Context().run(asyncio.run_coroutine_threadsafe, _collect(pages), loop)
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


async def _collect(pages: AsyncPages) -> list[Page]:
    result = pages()
    if isinstance(result, AsyncIterable):
        return [page async for page in result]
    listed: Iterable[Page] = await result
    return await asyncio.to_thread(list, listed)  # It may be a generator that blocks.
