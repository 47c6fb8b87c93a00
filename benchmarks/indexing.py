"""Makes an index with snippets from nothing, against Pagefind."""

import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import sites
from benchmarks.measure import Row, duration, faster, seconds

ROUNDS = 3


def run(scratch: Path) -> Iterator[Row]:
    site = sites.copy_of(sites.linux_doc(), scratch / "site")
    shutil.rmtree(site / "_sources")
    rounds = [one_round(site, scratch / f"round{number}") for number in range(ROUNDS)]
    scan, harvest, pagefind = map(statistics.median, zip(*rounds, strict=True))
    yield faster("Scan, harvest and index, with snippets", scan + harvest, "Pagefind", pagefind, 2)
    yield Row("Of that, `scan --text`", duration(scan), "", "")


def one_round(site: Path, folder: Path) -> tuple[float, float, float]:
    scan = seconds(partial(sites.run, "scan", site, "--state", folder / "state", "--text"))
    with sites.served(site, folder / "state") as (endpoint, _):
        harvest = seconds(partial(sites.run, "harvest", endpoint, "--store", folder / "store"))
    assert '"snippet": "' in sites.run("search", "memory barriers", "--store", folder / "store", "--json")
    command = [sys.executable, "-m", "pagefind", "--silent", "--site", site, "--output-path", folder / "pagefind"]
    return scan, harvest, seconds(partial(subprocess.check_call, command))
