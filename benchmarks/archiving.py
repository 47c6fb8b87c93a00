"""Captures a site with `--archive`, against wget's WARC file. Looks up one URL in a large archive."""

import os
import statistics
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import crawler, sites
from benchmarks.measure import Row, duration, faster, seconds, smaller
from modoai.harvester.archive.versioned import entries, names
from modoai.harvester.archive.versioned.entries import Details, IndexEntry
from modoai.harvester.archive.warc_writing import digest_field
from modoai.provider.scan.refresher import STALE_SECONDS

ROUNDS = 3
URLS, VERSIONS = 100_000, 10


def run(scratch: Path) -> Iterator[Row]:
    site, state = sites.copy_of(sites.linux_doc(), scratch / "site"), scratch / "state"
    sites.run("scan", site, "--state", state)
    with sites.served(site, state) as (endpoint, _), crawler.nginx(site, scratch) as home:
        rounds = [one_round(endpoint, home, scratch / f"round{number}") for number in range(ROUNDS)]
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        yield faster("A first `--archive`", ours, "`wget -r --warc-file`", theirs, 1)

        archive = scratch / "round0/archive"
        first, before = size_of(archive), sites.digests(site)
        yield smaller(
            "Its size, with the index", first, "wget's", (scratch / "round0/wget.warc.gz").stat().st_size, None
        )
        first_time = sites.run("history", "--archive", archive).split()[0]
        sites.redeploy(site)
        time.sleep(STALE_SECONDS)
        sites.run("harvest", "--store", scratch / "round0/store")
    assert sites.restored(archive) == sites.digests(site) and sites.restored(archive, "--as-of", first_time) == before
    growth = size_of(archive) / first - 1
    added = f"{(size_of(archive) - first) / 1e6:.2f} MB"
    yield Row("A capture after a redeploy with 1% edited", added, "", f"adds {growth:.1%}", "< 2%", growth < 0.02)
    yield look_up(scratch / "large")


def one_round(endpoint: str, home: str, folder: Path) -> tuple[float, float]:
    os.sync()
    ours = seconds(
        partial(sites.run, "harvest", endpoint, "--store", folder / "store", "--archive", folder / "archive")
    )
    os.sync()
    command = ["wget", "-q", "-r", "--no-proxy", "-P", folder / "wget", "--warc-file", folder / "wget", home]
    return ours, seconds(partial(subprocess.run, command))


def size_of(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir())


def look_up(folder: Path) -> Row:
    """Only the index is made, since `history` reads no WARC file."""
    folder.mkdir()
    digest, details = digest_field("00" * 32), Details(change="updated", size=1, mime="text/html")
    with (folder / names.INDEX).open("w") as index:
        for number in range(URLS):
            url = f"http://example.org/{number:06}.html"
            line = IndexEntry(url, 0, names.new(1, 0), number, 1, "response", digest, details).line()
            times = (entries.timestamp(day * 86_400) for day in range(VERSIONS))
            index.writelines(line.replace(entries.timestamp(0), each, 1) for each in times)
    history = partial(sites.run, "history", f"http://example.org/{URLS // 3:06}.html", "--archive", folder)
    assert len(history().splitlines()) == VERSIONS
    taken = statistics.median(seconds(history) for _ in range(5))
    return Row(f"`history` of one URL among {URLS * VERSIONS:,} records", duration(taken), "", "", "< 1 s", taken < 1)
