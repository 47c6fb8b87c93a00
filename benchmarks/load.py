"""The request rate that the site's own visitors get while four harvesters or four crawlers run."""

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

SECONDS, ROUNDS, CLIENTS = 4, 7, 4


def run(scratch: Path) -> Iterator[Row]:
    site = sites.linux_doc()
    sites.run("scan", site, "--state", scratch / "state")
    cores = sorted(os.sched_getaffinity(0))
    with on_cores(cores[:1]), sites.served(site, scratch / "state") as (endpoint, _), on_cores(cores[1:] or cores):
        home, folders = endpoint.removesuffix("modoai"), [scratch / f"client{number}" for number in range(CLIENTS)]
        harvest = [*sites.MODOAI, "harvest", endpoint, "--store", "store"]
        clients = (
            [],
            [crawler.wget_command(home, Path("."))],
            [[*harvest, "--index", "tf_basic"]],
            [[*harvest, "--mirror", "mirror"]],
        )
        rounds = [[throughput(home, client * CLIENTS, folders) for client in clients] for _ in range(ROUNDS)]
    alone, crawled, *harvested = map(statistics.median, zip(*rounds, strict=True))
    for job, left in zip(("word counts", "`--mirror`"), harvested, strict=True):
        figures = f"{left:,.0f} requests/s", f"beside four crawls: {crawled:,.0f}; alone: {alone:,.0f}"
        yield Row(f"Beside four harvests of {job}", *figures, f"{left / crawled:.2f} times", "≥ 1", left >= crawled)
    yield from crowd.rows(scratch)


@contextmanager
def on_cores(cores: Sequence[int]) -> Iterator[None]:
    """Pins the processes started inside the block to these cores, as if server and clients had separate machines."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def throughput(home: str, commands: Sequence[Sequence[str]], folders: Sequence[Path]) -> float:
    """Returns the requests per second that wrk gets while the commands run in a loop.

    The commands run at idle priority, so they take no processor time from wrk.
    """
    clients = [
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
        for client in clients:
            os.killpg(client.pid, signal.SIGKILL)
            client.wait()
    assert "Non-2xx" not in report
    return float(re.search(r"Requests/sec:\s*(\S+)", report)[1])
