"""The peak memory of each process in the main job."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import sites
from benchmarks.measure import Row, within


def run(scratch: Path) -> Iterator[Row]:
    site, store = sites.linux_doc(), scratch / "store"
    peaks = {"`scan`": sites.peak_megabytes("scan", site, "--state", scratch / "scanned")}
    with sites.served(site, scratch / "state") as (url, master):
        peaks["`harvest`"] = sites.peak_megabytes("harvest", url, "--store", store)
        peaks["`harvest` of DIDL"] = sites.peak_megabytes("harvest", url, "--store", store, "--format", "oai_didl")
        peaks["A worker of `serve`, through both, with no scan before"] = sites.peak_of_workers(master)
    peaks["`search`"] = sites.peak_megabytes("search", "memory barriers", "--store", store, "--model", "lm")
    for work, peak in peaks.items():
        yield within(work, peak, 300)
