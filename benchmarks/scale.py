"""How times and memory grow from 100,000 files to 1,000,000."""

import re
import statistics
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import urllib3

from benchmarks import sites
from benchmarks.measure import Row, duration, seconds, slower, within
from modoai.provider.catalog.catalog import Catalog

SMALL, LARGE, IN_A_FOLDER = 100_000, 1_000_000, 500
LIST = "verb=ListIdentifiers&metadataPrefix=oai_dc"


class Figures(NamedTuple):
    scan: float
    sweep: float
    pages: list[float]
    poll: float
    megabytes: float


def run(scratch: Path) -> Iterator[Row]:
    small = measure(add_files(scratch / "site", range(SMALL)), scratch / "small", SMALL)
    large = measure(add_files(scratch / "site", range(SMALL, LARGE)), scratch / "large", LARGE)
    yield slower(f"A scan of {LARGE:,} files", large.scan, f"of {SMALL:,}", small.scan, 12)
    yield slower("Their full list", sum(large.pages), f"of {SMALL:,}", sum(small.pages), 12)
    first, last = statistics.median(large.pages[:9]), statistics.median(large.pages[-10:-1])
    yield slower("A page at its end", last, "at its start", first, 1.25)
    yield slower("A poll with no change", large.poll, "a sweep", large.sweep, 0.1)
    yield within("A worker, through all that", large.megabytes, 150)

    with sites.served(scratch / "site", scratch / "unscanned") as (url, master):
        time.sleep(1)
        workers, started = sites.workers_of(master), time.monotonic()
        response = urllib3.request("GET", f"{url}?{LIST}", retries=False, timeout=60)
        outcome = f"{response.status} after {duration(time.monotonic() - started)}"
        is_met = response.status == 503 and "Retry-After" in response.headers and sites.workers_of(master) == workers
    yield Row("The first request, with no scan before", outcome, "", "", "503, and no worker killed", is_met)


def add_files(site: Path, numbers: range) -> Path:
    for number in numbers:
        folder = site / f"part{number // 20_000}/folder{number // IN_A_FOLDER}"
        if number % IN_A_FOLDER == 0:
            folder.mkdir(parents=True)
        (folder / f"file{number}.bin").touch()
    return site


def measure(site: Path, state: Path, files: int) -> Figures:
    scan = seconds(partial(sites.run, "scan", site, "--state", state))
    with sites.served(site, state) as (url, master):
        while (ready := ask(url, f"{LIST}&from=9999-01-01")) is None:
            pass
        query, pages, listed = LIST, [], 0
        while query:
            started, page = time.perf_counter(), ask(url, query)
            pages.append(time.perf_counter() - started)
            listed, token = listed + page.count("<header"), re.search(r">([^<]+)</resumptionToken>", page[-1000:])
            query = token and f"verb=ListIdentifiers&resumptionToken={token[1]}"
        assert listed == files
        since = re.search("<responseDate>(.*?)<", ready)[1]
        poll = statistics.median(seconds(partial(ask, url, f"{LIST}&from={since}")) for _ in range(21))
        with Catalog(state) as catalog:
            return Figures(scan, catalog.status().sweep_seconds, pages, poll, sites.peak_of_workers(master))


def ask(url: str, query: str) -> str | None:
    response = urllib3.request("GET", f"{url}?{query}", retries=False, timeout=60)
    return response.data.decode() if response.status == 200 else None
