"""Repeats the experiment of the mod_oai paper, which compares harvesting with crawling."""

import gzip
import os
import shutil
import statistics
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks import crawler, relay, sites
from benchmarks.measure import Row, duration, faster, seconds, smaller

FIRST, EDITED, UNCHANGED = "First `--mirror`", "`--mirror`, a quarter edited", "`--mirror`, nothing changed"
URLS, INDEX = "`--urls`", "A searchable index"
TARGETS = {FIRST: 1.5, EDITED: 3, UNCHANGED: 15, URLS: 15, INDEX: 10}
ROUNDS, ROUND_TRIP = 5, 0.02


def run(scratch: Path) -> Iterator[Row]:
    site, state = sites.copy_of(sites.linux_doc(), scratch / "site"), scratch / "state"
    scan(site, state)
    with sites.served(site, state) as (endpoint, _), crawler.nginx(site, scratch) as home:
        rounds = [one_round(site, state, endpoint, home, scratch / f"round{number}") for number in range(ROUNDS)]
        ours, theirs = (
            {job: statistics.median(each[side][job] for each in rounds) for job in rounds[0][side]} for side in (0, 1)
        )
        crawled = scratch / "round0/wget"
        indexing = seconds(partial(crawler.index_pages, crawled, scratch / "whoosh"))
        theirs |= {URLS: theirs[FIRST], INDEX: theirs[FIRST] + indexing}
        for job, target in TARGETS.items():
            yield faster(job, ours[job], peer_of(job), theirs[job], target)

        for number, job in enumerate((FIRST, URLS, INDEX)):
            with sites.served(site, scratch / f"cold{number}") as (cold, _):
                taken = harvest(job, cold, scratch / f"from-cold{number}")
            yield faster(f"{job}, with no catalog yet", taken, peer_of(job), theirs[job], None)

        far, far_peer = remote_harvests(site, endpoint, scratch / "far"), remote_crawls(site, home, scratch)
    far_peer |= {URLS: far_peer[FIRST], INDEX: (far_peer[FIRST][0] + indexing, *far_peer[FIRST][1:])}
    for job in TARGETS:
        (own, *traffic), (other, *peers_traffic) = far[job], far_peer[job]
        mine, peers = (f"{requests:,} requests, {sent / 1000:,.0f} kB" for requests, sent in (traffic, peers_traffic))
        yield Row(
            f"{job}, 20 ms away",
            f"{duration(own)}; {mine}",
            f"{duration(other)}; {peers}",
            f"{other / own:.1f} times as fast",
        )
    packed = sum(len(gzip.compress(file.read_bytes(), 6)) for file in sites.files_in(crawled))
    yield smaller("The bytes for that index", far[INDEX][2], "what wget fetched, gzipped", packed, 0.25)


def scan(site: Path, state: Path) -> None:
    sites.run("scan", site, "--state", state)


def peer_of(job: str) -> str:
    return "wget, lxml and Whoosh" if job == INDEX else "wget"


def harvest(job: str, endpoint: str, folder: Path) -> float:
    flags = {URLS: ["--urls"], INDEX: ["--index", "tf_basic"]}.get(job, ["--mirror", folder / "mirror"])
    return seconds(partial(sites.run, "harvest", endpoint, "--store", folder / "store", *flags))


def edit_a_quarter(site: Path) -> None:
    """Edits every fourth file. It makes each ten seconds newer, since wget compares whole seconds."""
    for file in sites.files_in(site)[::4]:
        later = file.stat().st_mtime + 10
        sites.edit(file)
        os.utime(file, (later, later))


def one_round(site: Path, state: Path, endpoint: str, home: str, folder: Path) -> tuple[dict[str, float], ...]:
    ours, theirs = {}, {}
    for job in (FIRST, UNCHANGED, EDITED):
        if job == EDITED:
            edit_a_quarter(site)
        os.sync()
        ours[job] = harvest(job, endpoint, folder)
        os.sync()
        theirs[job] = seconds(partial(crawler.wget, home, folder / "wget"))
    assert sites.mirror_equals_site(folder / "mirror", site)
    scan(site, state)
    return ours | {job: harvest(job, endpoint, folder / job) for job in (URLS, INDEX)}, theirs


def remote_harvests(site: Path, endpoint: str, folder: Path) -> dict[str, tuple[float, int, int]]:
    found = {}
    with relay.relayed(endpoint, ROUND_TRIP) as far:
        for job in (URLS, INDEX, FIRST, UNCHANGED, EDITED):
            if job == EDITED:
                edit_a_quarter(site)
            found[job] = harvest(job, far.url, folder / job if job in (URLS, INDEX) else folder), *far.take_counts()
    return found


def remote_crawls(site: Path, home: str, scratch: Path) -> dict[str, tuple[float, int, int]]:
    """Times the crawls over a slow link. They run at once, since each takes minutes and mostly waits."""
    crawler.wget(home, scratch / EDITED)
    edit_a_quarter(site)
    crawler.wget(home, shutil.copytree(scratch / EDITED, scratch / UNCHANGED))
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        relays = {job: stack.enter_context(relay.relayed(home, ROUND_TRIP)) for job in (FIRST, EDITED, UNCHANGED)}
        times = {
            job: pool.submit(seconds, partial(crawler.wget, far.url, scratch / job)) for job, far in relays.items()
        }
        return {job: (times[job].result(), *far.take_counts()) for job, far in relays.items()}
