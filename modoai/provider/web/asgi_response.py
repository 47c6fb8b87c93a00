"""Sends one of our responses, which are WSGI apps, to an ASGI client. All that may block runs in a thread."""

import asyncio
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any
from wsgiref.types import WSGIApplication, WSGIEnvironment

from werkzeug.wsgi import FileWrapper

from modoai.provider.web.interfaces import AsgiMessage, Receive, Send

CHUNK_BYTES = 256 * 1024


async def send_response(
    response: WSGIApplication, environ: WSGIEnvironment, threads: Executor, receive: Receive, send: Send
) -> None:
    """Reads the body only as fast as the client takes it, and stops when the client leaves."""
    loop = asyncio.get_running_loop()
    reader = _ResponseReader(response, environ)
    departure = None
    try:
        message = await loop.run_in_executor(threads, reader.read)
        await send(reader.start)
        await send(message)
        while message["more_body"]:
            departure = departure or loop.create_task(_wait_for_disconnect(receive))
            message = await loop.run_in_executor(threads, reader.read)
            if departure.done():
                break
            await send(message)
    finally:
        if departure:
            departure.cancel()
        if not reader.is_closed:
            threads.submit(reader.close)


async def _wait_for_disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


class _ResponseReader:
    """Turns a WSGI response into ASGI messages. `start` is set by the first `read`."""

    def __init__(self, response: WSGIApplication, environ: WSGIEnvironment) -> None:
        self._response = response
        self._environ = {**environ, "wsgi.file_wrapper": lambda file, size: FileWrapper(file, CHUNK_BYTES)}
        self._body: Iterable[bytes] = ()
        self._chunks: Iterator[bytes] | None = None
        self._lock = threading.RLock()  # A request that is cancelled asks for `close` while `read` still runs.
        self.start: AsgiMessage = {}
        self.is_closed = False

    def read(self) -> AsgiMessage:
        with self._lock:
            if self._chunks is None and not self.is_closed:
                self._body = self._response(self._environ, self._start_response)
                self._chunks = iter(self._body)
            content = b""
            for chunk in self._chunks or ():
                content += chunk
                if len(content) >= CHUNK_BYTES:
                    break
            else:
                self.close()
            return {"type": "http.response.body", "body": content, "more_body": not self.is_closed}

    def close(self) -> None:
        with self._lock:
            self.is_closed, self._chunks = True, None
            if hasattr(self._body, "close"):
                self._body.close()

    def _start_response(self, status: str, headers: list[tuple[str, str]], exc_info: Any = None) -> Any:
        # An ASGI server adds its own `Date` without looking for ours.
        fields = [(name.lower().encode(), value.encode("latin-1")) for name, value in headers if name != "Date"]
        self.start = {"type": "http.response.start", "status": int(status[:3]), "headers": fields}
