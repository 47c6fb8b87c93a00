"""Compares the time for a whole page of results with that of Whoosh's query alone."""

import itertools
import random
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from werkzeug.test import create_environ
from whoosh import analysis, fields, index, qparser

from benchmarks import sites, stub_repository
from benchmarks.measure import Row, duration, faster, seconds
from modoai import Portal
from modoai.extractors import html

QUERIES = (
    *("memory barriers", "page table", "usb driver", "power management", "network device", "scheduler latency"),
    *("file system journal", "interrupt handler", "spinlock", "dma mapping api", "kernel module parameters"),
    *("virtual machine", "device tree bindings", "tracing events", "huge pages", "security keys", "block layer"),
)
RECORDS = 100_000
_ENVIRON = create_environ()


def run(scratch: Path) -> Iterator[Row]:
    with sites.served(sites.linux_doc(), scratch / "state") as (url, _):
        sites.run("harvest", url, "--store", scratch / "store")
    pages = whoosh_index(scratch / "whoosh")
    parser, searcher = qparser.QueryParser("text", pages.schema, group=qparser.OrGroup), pages.searcher()
    ours, theirs = medians(
        partial(render, Portal(scratch / "store")), lambda query: searcher.search(parser.parse(query))
    )
    yield faster("A page of results with facets, on linux-doc", ours, "Whoosh, the bare query", theirs, 1)

    words = [*{word: None for query in QUERIES for word in query.split()}, *(f"word{n}" for n in range(50_000))]
    rng, shares = random.Random(1), list(itertools.accumulate(1 / (rank + 20) for rank in range(len(words))))

    def describe(number: int) -> tuple[str, str]:
        return tuple(" ".join(rng.choices(words, cum_weights=shares, k=length)) for length in (6, 80))

    with stub_repository.answering(stub_repository.papers(RECORDS, describe)) as url:
        sites.run("harvest", url, "--store", scratch / "large")
    (large,) = medians(partial(render, Portal(scratch / "large")))
    yield Row(f"The same, on {RECORDS:,} made-up abstracts", duration(large), "", f"{large / ours:.2f} times as long")


def whoosh_index(folder: Path) -> index.Index:
    """Indexes only the HTML pages, which are half of the records in our index."""
    folder.mkdir()
    made = index.create_in(folder, fields.Schema(text=fields.TEXT(analysis.StemmingAnalyzer(), phrase=False)))
    with made.writer(limitmb=512) as writer:
        for page in sites.linux_doc().rglob("*.html"):
            writer.add_document(text=html.extract(page.read_bytes()).text)
    return made


def render(portal: Portal, query: str) -> None:
    page = b"".join(portal(_ENVIRON | {"QUERY_STRING": f"q={query.replace(' ', '+')}"}, lambda *response: None))
    assert page.count(b'class="title"') == 10


def medians(*works: Callable[[str], object]) -> list[float]:
    timings = [[seconds(partial(work, query)) for work in works] for _ in range(6) for query in QUERIES]
    return [statistics.median(column) for column in zip(*timings[len(QUERIES) :], strict=True)]
