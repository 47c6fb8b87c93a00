"""The cost of a poll with no change, on a site with many dynamic pages that each have a `lastmod`."""

import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from werkzeug import Request, Response
from werkzeug.test import Client

from benchmarks.measure import Row, duration, side_by_side
from modoai import ModOAI

PAGES = 100_000
RENDER_SECONDS = 0.04


def run(scratch: Path) -> Iterator[Row]:
    first = datetime(2024, 1, 1, tzinfo=UTC)
    stories = [(number, first + timedelta(minutes=number)) for number in range(PAGES)]
    waited_for = []

    def listed() -> list[tuple[str, datetime]]:
        return [(f"/news/story-{number}/", updated) for number, updated in stories]

    @Request.application
    def render(request: Request) -> Response:
        if not any(thread.name == "modoai-recheck" for thread in threading.enumerate()):
            waited_for.append(request.path)
        time.sleep(RENDER_SECONDS)
        return Response(request.path)

    (scratch / "public").mkdir()
    client = Client(ModOAI(render, scratch / "public", state=scratch / "state", pages=listed))

    def poll() -> None:
        assert "noRecordsMatch" in client.get("/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc&from=2025-01-01").text

    ours, alone = side_by_side(poll, listed)
    assert not waited_for
    peer = f"the `pages` callable alone: {duration(alone)}"
    work = f"A poll with no change, {PAGES:,} dated pages"
    yield Row(work, duration(ours), peer, f"{ours / alone:.1f} times as long", "< 1 s", ours < 1)
