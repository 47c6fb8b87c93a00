"""Compares a shared index on two OpenSearch nodes with the embedded engine: ranking, speed and size."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import portal, ranking, release, sites
from benchmarks.measure import Row, duration, seconds
from modoai import Portal
from tests.support.opensearch import Cluster, two_nodes


def run(scratch: Path) -> Iterator[Row]:
    with two_nodes() as cluster:
        for name in ("Cranfield", "CISI"):
            folder, engine, home = ranking.collection(name), cluster.new_index(), scratch / name
            with ranking.three_sites(folder, home) as urls:
                sites.run("harvest", *urls, "--store", home / "embedded")
                for number, url in enumerate(urls):
                    sites.run("harvest", url, "--store", home / f"store{number}", "--engine", engine)
            shared = ranking.precision(folder, ranking.search(folder, "--engine", engine))
            embedded = ranking.precision(folder, ranking.search(folder, "--store", home / "embedded"))
            figures = f"{shared:.3f}", f"tantivy: {embedded:.3f}", f"{shared / embedded - 1:+.1%}"
            yield Row(f"{name}, BM25, from three stores", *figures, "within 3%", abs(shared / embedded - 1) <= 0.03)

        engine, store, records = cluster.new_index(), scratch / "store", len(sites.files_in(sites.linux_doc()))
        with sites.served(sites.linux_doc(), scratch / "state") as (url, _):
            sites.run("harvest", url, "--store", store)
            yield index_word_counts(url, records, scratch, cluster)
        embedded = seconds(partial(sites.run, "reindex", "--store", store))
        on_disk = sum(file.stat().st_size for file in sites.files_in(store / "index"))
        shared = seconds(partial(sites.run, "reindex", "--store", store, "--engine", engine))
        yield Row(
            "Indexing linux-doc's text", f"{records / shared:,.0f} records/s", f"tantivy: {records / embedded:,.0f}", ""
        )
        path = engine.removeprefix(cluster.urls[0])
        cluster.ask("POST", f"{path}/_flush")
        size = cluster.ask("GET", f"{path}/_stats/store")["_all"]["primaries"]["store"]["size_in_bytes"]
        yield Row(
            "A record in the index",
            f"{size / records / 1000:.1f} kB",
            f"tantivy: {on_disk / records / 1000:.1f} kB",
            "",
        )
        yield Row("A record in the store", f"{(store / 'store.sqlite').stat().st_size / records / 1000:.1f} kB", "", "")
        (page,) = portal.medians(partial(portal.render, Portal(None, engine=engine)))
        yield Row("A page of results, with no store", duration(page), "", "")


def index_word_counts(url: str, records: int, scratch: Path, cluster: Cluster) -> Row:
    released = partial(release.run, release.unpack(scratch / "released"))
    rates = []
    for number, modoai in enumerate((sites.run, released)):
        store = scratch / f"counts{number}"
        modoai("harvest", url, "--store", store, "--index", "tf_basic")
        rates.append(records / seconds(partial(modoai, "reindex", "--store", store, "--engine", cluster.new_index())))
    ours, theirs = rates
    figures = f"{ours:,.0f} records/s", f"`{release.COMMIT}`: {theirs:,.0f}", f"{ours / theirs:.2f} times as fast"
    return Row("Indexing linux-doc's word counts", *figures, "≥ 3", ours >= 3 * theirs)
