"""Serves the static site over ASGI, when no app is wrapped."""

from concurrent.futures import ThreadPoolExecutor

from modoai.provider.web import asgi_request
from modoai.provider.web.asgi_response import send_response
from modoai.provider.web.interfaces import Receive, Scope, Send
from modoai.provider.web.static import StaticSite

THREADS = 16
"""A thread is in use only while a file is read, and not while a slow client takes it."""


class AsgiStaticSite:
    def __init__(self, site: StaticSite) -> None:
        self._site = site
        self._threads = ThreadPoolExecutor(THREADS, "modoai-static")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            await send_response(self._site, asgi_request.to_environ(scope), self._threads, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        elif scope["type"] == "lifespan":
            for _ in ("startup", "shutdown"):
                event = await receive()
                await send({"type": f"{event['type']}.complete"})
