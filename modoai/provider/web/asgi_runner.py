"""Runs an ASGI app without a server: on an event loop in a thread, between its startup and its shutdown."""

import asyncio
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from modoai.exceptions import ModoaiError
from modoai.provider.web.asgi_client import RunningApp
from modoai.provider.web.asgi_subrequest import Subrequests
from modoai.provider.web.interfaces import AsgiApp, AsgiMessage

SHUTDOWN_SECONDS = 10


@contextmanager
def running(app: AsgiApp) -> Iterator[RunningApp]:
    """Raises ModoaiError if the app reports that its startup has failed."""
    started: Future[RunningApp] = Future()
    stop = asyncio.Event()
    thread = threading.Thread(target=asyncio.run, args=[_run(app, started, stop)], name="modoai-app", daemon=True)
    thread.start()
    result = started.result()
    try:
        yield result
    finally:
        with suppress(RuntimeError):  # The loop is closed.
            result.loop.call_soon_threadsafe(stop.set)
        thread.join(SHUTDOWN_SECONDS)


async def _run(app: AsgiApp, started: Future[RunningApp], stop: asyncio.Event) -> None:
    state: dict[str, Any] = {}
    result = RunningApp(app, asyncio.get_running_loop(), state, Subrequests())
    events = ["lifespan.startup"]

    async def receive() -> AsgiMessage:
        if events:
            return {"type": events.pop()}
        await stop.wait()
        return {"type": "lifespan.shutdown"}

    async def send(message: AsgiMessage) -> None:
        if message["type"] == "lifespan.startup.complete":
            started.set_result(result)
        elif message["type"] == "lifespan.startup.failed":
            reason = message.get("message", "").strip().rpartition("\n")[2]
            started.set_exception(ModoaiError(f"the app failed to start: {reason}"))

    try:
        await app({"type": "lifespan", "asgi": {"version": "3.0"}, "state": state}, receive, send)
    except (ModoaiError, SystemExit) as error:  # Starlette makes its middleware, ours included, in this call.
        if not started.done():
            started.set_exception(ModoaiError(f"the app failed to start: {error}"))
    except Exception:
        pass  # That is how an app says that it has no lifespan.
    if not started.done():
        started.set_result(result)
    if not started.exception():
        await stop.wait()
