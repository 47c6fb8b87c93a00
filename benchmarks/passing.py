"""What the middleware adds to a request that is not its own."""

import asyncio
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from werkzeug.test import create_environ

from benchmarks.measure import Row, side_by_side
from modoai import ModOAI, asgi

CALLS = 200_000


def bare_wsgi(environ: WSGIEnvironment, start_response: StartResponse | None) -> list[bytes]:
    return []


async def bare_asgi(scope: object, receive: object, send: object) -> None:
    pass


def call_wsgi(app: Any) -> None:
    environ = create_environ("/docs/page.html")
    for _ in range(CALLS):
        app(environ, None)


def call_asgi(app: Any) -> None:
    scope = {"type": "http", "root_path": "/site", "path": "/site/docs/page.html"}  # A root_path is the slower case.

    async def calls() -> None:
        for _ in range(CALLS):
            await app(scope, None, None)

    asyncio.run(calls())


def run(scratch: Path) -> Iterator[Row]:
    yield compare("Another request, WSGI", call_wsgi, ModOAI(bare_wsgi, scratch), bare_wsgi)
    yield compare("Another request, ASGI", call_asgi, asgi.ModOAI(bare_asgi, scratch), bare_asgi)


def compare(work: str, call: Callable[[Any], None], wrapped: object, bare: object) -> Row:
    ours, alone = (time / CALLS * 1e6 for time in side_by_side(lambda: call(wrapped), lambda: call(bare)))
    added = ours - alone
    return Row(work, f"{ours:.2f} µs", f"the app alone: {alone:.2f} µs", f"{added:.2f} µs more", "< 2 µs", added < 2)
