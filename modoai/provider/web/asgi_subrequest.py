"""One in-process request to an ASGI app. The app runs on the event loop, and a thread reads its response."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar
from queue import Empty, SimpleQueue

from modoai.filters.app_client import Headers
from modoai.provider.web.event_loop import POLL_SECONDS, check_worth_waiting
from modoai.provider.web.interfaces import AsgiApp, AsgiMessage, Scope

MOST_AT_ONCE = 10
"""How many sub-requests may be in the app. That leaves visitors most of Starlette's 40 threads for sync endpoints."""
READ_AHEAD_BYTES = 256 * 1024
LEAST_MESSAGE_BYTES = 1024
"""A shorter message counts as this long, so that an endless stream of empty ones is held back too."""
SECONDS_TO_STOP = 0.25
"""How long an app has to react to `http.disconnect` before it is cancelled. Django cleans up only in that way."""
SECONDS_AFTER_RESPONSE = 30
"""How long an app may go on after a complete response, as it does for background tasks."""

is_subrequest = ContextVar("modoai_is_subrequest", default=False)


class Subrequests:
    """Starts the sub-requests of one site, and limits their number."""

    def __init__(self) -> None:
        self._free = threading.Semaphore(MOST_AT_ONCE)

    @contextmanager
    def open(self, app: AsgiApp, scope: Scope, loop: asyncio.AbstractEventLoop) -> Iterator["Subrequest"]:
        """Starts a request. When the `with` block ends, the app is stopped unless its response is complete."""
        check_worth_waiting(loop)
        while not self._free.acquire(timeout=POLL_SECONDS):
            check_worth_waiting(loop)
        request = Subrequest(app, scope, loop, self._free)
        try:
            # The context is empty, so that nothing which a middleware knows about the harvester can reach the app.
            loop.call_soon_threadsafe(request.start, context=Context())
            yield request
        finally:
            with suppress(RuntimeError):  # The loop is closed.
                loop.call_soon_threadsafe(request.stop)


class Subrequest:
    """`read_head` and `read_body` are for the thread. All other methods run on the loop."""

    def __init__(self, app: AsgiApp, scope: Scope, loop: asyncio.AbstractEventLoop, free: threading.Semaphore) -> None:
        self._app = app
        self._scope = scope
        self._loop = loop
        self._free = free
        self._messages: SimpleQueue[AsgiMessage | Exception | None] = SimpleQueue()
        """None asks the thread to set `_may_send`, once it has read all that came before."""
        self._unread_bytes = 0
        self._may_send = asyncio.Event()
        self._is_over = asyncio.Event()
        self._has_received = False
        self._is_complete = False

    def read_head(self) -> tuple[int, Headers]:
        message = self._next("http.response.start")
        fields = message.get("headers", ())
        return message["status"], [(name.decode("latin-1"), value.decode("latin-1")) for name, value in fields]

    def read_body(self) -> Iterator[bytes]:
        while True:
            message = self._next("http.response.body")
            yield bytes(message.get("body", b""))
            if not message.get("more_body"):
                return

    def _next(self, kind: str) -> AsgiMessage:
        while True:
            check_worth_waiting(self._loop)
            try:
                message = self._messages.get(timeout=POLL_SECONDS)
            except Empty:
                continue
            if message is None:
                self._loop.call_soon_threadsafe(self._may_send.set)
            elif isinstance(message, Exception):
                raise message
            elif message["type"] == kind:
                return message
            else:
                raise RuntimeError(f"the app sent {message['type']} in place of {kind}")

    def start(self) -> None:
        is_subrequest.set(True)
        self._task = self._loop.create_task(self._run())
        self._task.add_done_callback(lambda task: self._free.release())

    def stop(self) -> None:
        self._is_over.set()
        self._may_send.set()
        if not self._task.done():
            timer = self._loop.call_later(SECONDS_TO_STOP, self._cancel)
            self._task.add_done_callback(lambda task: timer.cancel())

    def _cancel(self) -> None:
        timer = self._loop.call_later(SECONDS_AFTER_RESPONSE if self._is_complete else 0, self._task.cancel)
        self._task.add_done_callback(lambda task: timer.cancel())

    async def _run(self) -> None:
        fault: Exception = RuntimeError("the response was not finished")
        try:
            await self._app(self._scope, self._receive, self._send)
        except Exception as error:
            fault = error
        except SystemExit as error:
            fault = RuntimeError(f"exit({error})")
        finally:
            self._messages.put(fault)  # After a complete response, the thread does not read this far.

    async def _receive(self) -> AsgiMessage:
        if not self._has_received:
            self._has_received = True
            return {"type": "http.request", "body": b"", "more_body": False}
        await self._is_over.wait()
        return {"type": "http.disconnect"}

    async def _send(self, message: AsgiMessage) -> None:
        has_more = message.get("more_body", False)
        if self._is_over.is_set() and has_more:
            raise asyncio.CancelledError  # An OSError would appear in the site's error reports.
        self._messages.put(dict(message))
        if has_more:
            self._unread_bytes += max(len(message.get("body", b"")), LEAST_MESSAGE_BYTES)
            if self._unread_bytes >= READ_AHEAD_BYTES:
                self._unread_bytes = 0
                self._may_send.clear()
                self._messages.put(None)
                await self._may_send.wait()
        elif message["type"] == "http.response.body":
            self._is_complete = True
            self._is_over.set()
