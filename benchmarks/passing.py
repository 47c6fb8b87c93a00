"""What the middleware adds to a request that is not its own."""

from collections.abc import Iterator
from pathlib import Path
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.test import create_environ

from benchmarks.measure import Row, side_by_side
from modoai import ModOAI

CALLS = 200_000


def bare(environ: WSGIEnvironment, start_response: StartResponse | None) -> list[bytes]:
    return []


def run(scratch: Path) -> Iterator[Row]:
    environ = create_environ("/docs/page.html")

    def call(app: WSGIApplication) -> None:
        for _ in range(CALLS):
            app(environ, None)

    wrapped = ModOAI(bare, scratch)
    ours, alone = (time / CALLS * 1e6 for time in side_by_side(lambda: call(wrapped), lambda: call(bare)))
    added = ours - alone
    yield Row(
        "Another request",
        f"{ours:.2f} µs",
        f"the app alone: {alone:.2f} µs",
        f"{added:.2f} µs more",
        "< 2 µs",
        added < 2,
    )
