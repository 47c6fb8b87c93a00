"""How long a visitor waits while many harvesters run, on two sync workers with default options."""

import shutil
import statistics
import subprocess
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from pathlib import Path

from benchmarks import sites, wrapped
from benchmarks.measure import Row

HARVESTERS, SIDE_BY_SIDE, SECONDS, ROUNDS = 30, 4, 15, 3


def rows(scratch: Path) -> Iterator[Row]:
    """Yields the rows of this benchmark. linux-doc must already be scanned into `scratch / "state"`."""
    site, state = sites.linux_doc(), scratch / "state"
    call = f"site({str(site)!r}, {str(state)!r}"
    with (
        wrapped.served(f"{call})", 2, scratch / "log") as (endpoint, _),
        wrapped.served(f"{call}, harvest_requests=1000)", 2, scratch / "log") as (unlimited, _),
    ):
        rounds = [[harvest(url, scratch, 1)[0] for url in (endpoint, unlimited)] for _ in range(ROUNDS + 1)]
        ours, theirs = map(statistics.median, zip(*rounds[1:], strict=True))
        seconds, finished = harvest(endpoint, scratch, SIDE_BY_SIDE)
        quiet, crowded, stalled = median_wait(endpoint, 0), *(median_wait(url) for url in (endpoint, unlimited))
    peer = f"with no harvester: {quiet:.0f} ms; with no limit: {stalled:,.0f} ms"
    work = f"A visitor's median wait beside {HARVESTERS} harvesters"
    yield Row(work, f"{crowded:.0f} ms", peer, "", "< 50 ms", crowded < 50)
    figures = f"{ours:.2f} s", f"with no limit: {theirs:.2f} s", f"{ours / theirs:.2f} times as long"
    yield Row("A lone harvest", *figures, "≤ 1.2", ours <= 1.2 * theirs)
    work = f"{SIDE_BY_SIDE} harvests side by side"
    yield Row(work, f"{seconds:.2f} s", "", f"{finished} finish", f"all {SIDE_BY_SIDE}", finished == SIDE_BY_SIDE)


def harvest(endpoint: str, scratch: Path, number: int) -> tuple[float, int]:
    """Runs first harvests side by side. Gives the seconds until the last ends, and how many succeed."""
    shutil.rmtree(stores := scratch / "stores", ignore_errors=True)
    started = time.monotonic()
    commands = [[*sites.MODOAI, "harvest", endpoint, "--urls", "--store", stores / str(each)] for each in range(number)]
    processes = [subprocess.Popen(each, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for each in commands]
    finished = sum(process.wait() == 0 for process in processes)
    return time.monotonic() - started, finished


def median_wait(endpoint: str, harvesters: int = HARVESTERS) -> float:
    """Returns a visitor's median wait in milliseconds.

    Meanwhile each harvester requests the first page of a list again and again, and obeys `Retry-After`.
    """
    end, waits = time.monotonic() + SECONDS, []

    def keep_harvesting() -> None:
        while time.monotonic() < end:
            try:
                get(f"{endpoint}?verb=ListRecords&metadataPrefix=oai_dc")
            except urllib.error.HTTPError as refusal:
                with refusal:
                    time.sleep(int(refusal.headers["Retry-After"]))

    threads = [threading.Thread(target=keep_harvesting) for _ in range(harvesters)]
    for thread in threads:
        thread.start()
    while time.monotonic() < end:
        time.sleep(0.02)
        started = time.monotonic()
        get(endpoint.removesuffix("modoai") + "index.html")
        waits.append(time.monotonic() - started)
    for thread in threads:
        thread.join()
    return 1000 * statistics.median(waits)


def get(url: str) -> None:
    with urllib.request.urlopen(url, timeout=120) as response:
        response.read()
