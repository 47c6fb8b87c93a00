"""Compares the time for a whole page of results with that of a release which had no snippets."""

import itertools
import random
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from werkzeug.test import create_environ

from benchmarks import release, sites, stub_repository
from benchmarks.measure import Row, duration, seconds, slower, within
from modoai import Portal

QUERIES = (
    *("memory barriers", "page table", "usb driver", "power management", "network device", "scheduler latency"),
    *("file system journal", "interrupt handler", "spinlock", "dma mapping api", "kernel module parameters"),
    *("virtual machine", "device tree bindings", "tracing events", "huge pages", "security keys", "block layer"),
)
WARM_UP_QUERIES = ("clock source", "sound card", "patch review", "graphics buffer", "serial console")
RECORDS = 100_000
_ENVIRON = create_environ()


def run(scratch: Path) -> Iterator[Row]:
    released = release.unpack(scratch / "released")
    with sites.served(sites.linux_doc(), scratch / "state") as (url, _):
        peak = sites.peak_megabytes("harvest", url, "--store", scratch / "store", "--index", "text")
        release.run(released, "harvest", url, "--store", scratch / "old store")
    with page_timer(release.PROJECT, scratch / "store") as new, page_timer(released, scratch / "old store") as old:
        first_times = medians_of_new_queries(new, old)
        ours, theirs = medians_of_times(new, old)
    yield slower("A page of ten hits with snippets, on linux-doc", ours, "The release without them", theirs, 3)
    yield slower("The same, for a query that is new", first_times[0], "The release without them", first_times[1], 3)
    yield within("Harvesting and indexing linux-doc's text", peak, 400)

    words = [*{word: None for query in QUERIES for word in query.split()}, *(f"word{n}" for n in range(50_000))]
    rng, shares = random.Random(1), list(itertools.accumulate(1 / (rank + 20) for rank in range(len(words))))

    def describe(number: int) -> tuple[str, str]:
        return tuple(" ".join(rng.choices(words, cum_weights=shares, k=length)) for length in (6, 80))

    with stub_repository.answering(stub_repository.papers(RECORDS, describe)) as url:
        sites.run("harvest", url, "--store", scratch / "large")
    with page_timer(release.PROJECT, scratch / "large") as timer:
        (large,) = medians_of_times(timer)
    work = f"A page of ten hits, on {RECORDS:,} made-up abstracts"
    yield Row(work, duration(large), "", f"{large / ours:.2f} times as long as on linux-doc")


@contextmanager
def page_timer(code: Path, store: Path) -> Iterator[Callable[[str], float]]:
    # With -P, the script's folder is not searched for modules. Its files would hide those of the standard library.
    command = [sys.executable, "-P", Path(__file__).with_name("page_timer.py"), store]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes, **release.running_code_in(code)) as process:

        def time_page(query: str) -> float:
            print(query, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield time_page


def render(portal: Portal, query: str) -> None:
    page = b"".join(portal(_ENVIRON | {"QUERY_STRING": f"q={query.replace(' ', '+')}"}, lambda *response: None))
    assert page.count(b'class="title"') == 10


def medians(*works: Callable[[str], object]) -> list[float]:
    return medians_of_times(*(lambda query, work=work: seconds(partial(work, query)) for work in works))


def medians_of_times(*timers: Callable[[str], float]) -> list[float]:
    """The timers take turns, so that load on the machine affects all alike. The first round does not count."""
    rounds = [[list(map(timer, QUERIES)) for timer in timers] for _ in range(21)]
    return [statistics.median(itertools.chain(*column)) for column in zip(*rounds[1:], strict=True)]


def medians_of_new_queries(*timers: Callable[[str], float]) -> list[float]:
    for timer, query in itertools.product(timers, WARM_UP_QUERIES):
        timer(query)
    times = [[timer(query) for timer in timers] for query in QUERIES]
    return list(map(statistics.median, zip(*times, strict=True)))
