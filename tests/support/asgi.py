"""Lets the tests that are written for WSGI run against the ASGI middleware, and runs apps under uvicorn."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from http import HTTPStatus
from urllib.parse import quote, unquote_to_bytes

import uvicorn
from werkzeug import Request
from werkzeug.test import create_environ, run_wsgi_app

from modoai.asgi import ModOAI
from tests.support.servers import eventually


@cache
def shared_loop():
    loop = asyncio.new_event_loop()
    loop.set_default_executor(ThreadPoolExecutor(64))
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


class ThroughAsgi:
    """Takes the place of the WSGI middleware. The ASGI middleware does the work, and has the other attributes."""

    def __init__(self, app, **options):
        self.middleware = ModOAI(None if app is None else as_asgi(app), **options)

    def __getattr__(self, name):
        return getattr(self.middleware, name)

    def __call__(self, environ, start_response):
        request = Request(environ)
        path = (environ["SCRIPT_NAME"] + environ["PATH_INFO"]).encode("latin-1")
        scope = {
            "type": "http",
            "method": request.method,
            "scheme": request.scheme,
            "root_path": request.root_path,
            "path": path.decode(errors="replace"),
            "raw_path": quote(path).encode(),
            "query_string": request.query_string,
            "headers": [(name.lower().encode(), value.encode("latin-1")) for name, value in request.headers],
            "client": (request.remote_addr or "", 1),
            "server": request.server,
        }
        unread, sent = [{"type": "http.request", "body": request.get_data()}], []

        async def receive():
            return unread.pop() if unread else await asyncio.Future()

        async def send(message):
            sent.append(message)

        asyncio.run_coroutine_threadsafe(self.middleware(scope, receive, send), shared_loop()).result()
        start, *bodies = sent
        assert [bool(body.get("more_body")) for body in bodies] == [True] * (len(bodies) - 1) + [False]
        headers = [(name.decode().title(), value.decode("latin-1")) for name, value in start["headers"]]
        start_response(f"{start['status']} {HTTPStatus(start['status']).phrase}", headers)
        return [body["body"] for body in bodies if body["body"]]


def as_asgi(wsgi_app):
    async def app(scope, receive, send):
        root_path = scope["root_path"].encode()
        environ = create_environ(method=scope["method"], data=(await receive())["body"] or None)
        environ["SCRIPT_NAME"] = root_path.decode("latin-1")
        environ["PATH_INFO"] = unquote_to_bytes(scope["raw_path"]).removeprefix(root_path).decode("latin-1")
        environ["QUERY_STRING"] = scope["query_string"].decode("latin-1")
        environ["REMOTE_ADDR"], environ["wsgi.url_scheme"] = (scope["client"] or [""])[0], scope["scheme"]
        for name, value in scope["headers"]:
            environ["HTTP_" + name.decode().upper().replace("-", "_")] = value.decode("latin-1")
        body, status, headers = await asyncio.to_thread(run_wsgi_app, wsgi_app, environ)
        try:
            fields = [(name.encode(), value.encode("latin-1")) for name, value in headers]
            await send({"type": "http.response.start", "status": int(status[:3]), "headers": fields})
            chunks = iter(body)
            while (chunk := await asyncio.to_thread(next, chunks, None)) is not None:
                await send({"type": "http.response.body", "body": chunk, "more_body": True})
            await send({"type": "http.response.body", "body": b""})
        finally:
            if hasattr(body, "close"):
                body.close()

    return app


@contextmanager
def under_uvicorn(app, **options):
    """Runs a real uvicorn in a thread, and gives its URL."""
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=5, **options))
    with socket.socket(proto=socket.IPPROTO_TCP) as listener:
        listener.bind(("127.0.0.1", 0))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            eventually(lambda: server.started)
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()
