"""How the harvester's time grows with the number of files in one folder."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import sites
from benchmarks.measure import Row, seconds, slower

SMALL, LARGE = 10_000, 100_000


def run(scratch: Path) -> Iterator[Row]:
    small, large = (mirror_times(scratch / str(files), files) for files in (SMALL, LARGE))
    for job, few, many in zip(("First `--mirror`", "`--mirror`, nothing changed"), small, large, strict=True):
        yield slower(f"{job}, {LARGE:,} files", many, f"{SMALL:,} files", few, 12)


def mirror_times(folder: Path, files: int) -> tuple[float, float]:
    site, state = folder / "site", folder / "state"
    site.mkdir(parents=True)
    for number in range(files):
        (site / f"file{number}.txt").write_text(f"file {number}")
    sites.run("scan", site, "--state", state)
    os.sync()
    with sites.served(site, state) as (endpoint, _):
        mirror = partial(sites.run, "harvest", endpoint, "--store", folder / "store", "--mirror", folder / "mirror")
        times = seconds(mirror), seconds(mirror)
    assert sites.mirror_equals_site(folder / "mirror", site)
    return times
