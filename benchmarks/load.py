"""What is left for the site's own visitors, beside four harvesters or four crawlers."""

import os
import re
import shlex
import signal
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from benchmarks import crawler, crowd, sites
from benchmarks.measure import Row

SECONDS, ROUNDS, GUESTS = 4, 7, 4


def run(scratch: Path) -> Iterator[Row]:
    site = sites.linux_doc()
    sites.run("scan", site, "--state", scratch / "state")
    cores = sorted(os.sched_getaffinity(0))
    with on(cores[:1]), sites.served(site, scratch / "state") as (endpoint, _), on(cores[1:] or cores):
        home, folders = endpoint.removesuffix("modoai"), [scratch / f"guest{number}" for number in range(GUESTS)]
        harvest = [*sites.MODOAI, "harvest", endpoint, "--store", "store"]
        guests = [], [crawler.wget_command(home, Path("."))], [harvest], [[*harvest, "--mirror", "mirror"]]
        rounds = [[throughput(home, guest * GUESTS, folders) for guest in guests] for _ in range(ROUNDS)]
    alone, crawled, *harvested = map(statistics.median, zip(*rounds, strict=True))
    for job, left in zip(("word counts", "`--mirror`"), harvested, strict=True):
        figures = f"{left:,.0f} requests/s", f"beside four crawls: {crawled:,.0f}; alone: {alone:,.0f}"
        yield Row(f"Beside four harvests of {job}", *figures, f"{left / crawled:.2f} times", "≥ 1", left >= crawled)
    yield from crowd.rows(scratch)


@contextmanager
def on(cores: Sequence[int]) -> Iterator[None]:
    """Where the processes run that are started meanwhile. The server and its callers each stand for a machine."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def throughput(home: str, commands: Sequence[Sequence[str]], folders: Sequence[Path]) -> float:
    """Each guest starts afresh whenever it has finished. It takes no time that wrk could use."""
    guests = [
        subprocess.Popen(
            [
                *("chrt", "--idle", "0"),
                "sh",
                "-c",
                f'while :; do rm -rf "$0"; mkdir "$0"; cd "$0"; {shlex.join(command)}; cd /; done',
                folder,
            ],
            stdout=subprocess.DEVNULL,
            process_group=0,
        )
        for command, folder in zip(commands, folders, strict=False)
    ]
    try:
        time.sleep(2)
        report = subprocess.check_output(["wrk", "-t1", "-c8", f"-d{SECONDS}s", f"{home}index.html"], text=True)
    finally:
        for guest in guests:
            os.killpg(guest.pid, signal.SIGKILL)
            guest.wait()
    assert "Non-2xx" not in report
    return float(re.search(r"Requests/sec:\s*(\S+)", report)[1])
