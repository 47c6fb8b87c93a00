"""The client beside Sickle, and the harvester's memory on a long list and on a large file."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

from sickle import Sickle

from benchmarks import sites, stub_repository
from benchmarks.measure import Row, faster, side_by_side, within
from modoai import Client, ModOAI

RECORDS, FILE_BYTES = 500_000, 2_000_000_000
WITHOUT_INDEX = [
    sys.executable,
    "-c",
    "import sys; from modoai import cli; from modoai.harvester.index import sync;"
    "sync.open_index = lambda *given, **options: None; sys.exit(cli.main())",
]


def run(scratch: Path) -> Iterator[Row]:
    app = ModOAI(None, sites.linux_doc(), state=scratch / "state", page_bytes=500_000)
    pages = list(sites.pages_of(app, "ListRecords", metadataPrefix="oai_dc"))
    tokens = [None, *(re.search(rb">([^<]+)</resumptionToken>", page)[1].decode() for page in pages[:-1])]
    recorded = dict(zip(tokens, pages, strict=True))
    with stub_repository.answering(lambda arguments: recorded[arguments.get("resumptionToken")]) as url:
        works = (
            lambda: sum(1 for _ in Client(url).list_records()),
            lambda: sum(1 for _ in Sickle(url).ListRecords(metadataPrefix="oai_dc")),
        )
        assert works[0]() == works[1]()
        ours, theirs = side_by_side(*works)
    yield faster("Reading recorded `oai_dc` pages", ours, "Sickle", theirs, 2)

    with stub_repository.answering(
        stub_repository.papers(RECORDS, lambda n: (f"Paper {n}", f"On topic{n % 999} and tides."))
    ) as url:
        peak = sites.peak_megabytes("harvest", url, "--store", scratch / "long", program=WITHOUT_INDEX)
    yield within(f"Harvesting {RECORDS:,} records", peak, 200)
    yield Row("Indexing them", f"{sites.peak_megabytes('reindex', '--store', scratch / 'long'):.0f} MB", "", "")

    (scratch / "site").mkdir()
    with (scratch / "site/large.bin").open("wb") as file:
        file.truncate(FILE_BYTES)
    with sites.served(scratch / "site", scratch / "large") as (url, _):
        peak = sites.peak_megabytes("harvest", url, "--store", scratch / "store", "--mirror", scratch / "mirror")
    assert next((scratch / "mirror").rglob("large.bin")).stat().st_size == FILE_BYTES
    yield within("Mirroring a 2 GB file by reference", peak, 200)
