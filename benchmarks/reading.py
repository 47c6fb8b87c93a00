"""The time to read every file of a site, and the size of its word counts."""

import gzip
import re
import subprocess
from collections import Counter
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from selectolax.lexbor import LexborHTMLParser

from benchmarks import sites
from benchmarks.measure import Row, side_by_side, slower, smaller
from modoai import ModOAI


def run(scratch: Path) -> Iterator[Row]:
    site, states = sites.linux_doc(), (scratch / f"state{number}" for number in count())
    pages = [file for file in sites.files_in(site) if file.suffix == ".html"]

    def scan() -> None:
        subprocess.run([*sites.MODOAI, "scan", site, "--state", next(states)], check=True, capture_output=True)

    def count_words() -> None:
        for page in pages:
            Counter(re.findall(r"\w+", LexborHTMLParser(page.read_bytes()).text(separator=" ").lower()))

    ours, theirs = side_by_side(scan, count_words, rounds=5)
    yield slower("A cold `modoai scan`", ours, "selectolax and counting, on one core", theirs, 1.5)

    app, texts = ModOAI(None, site, state=scratch / "state0"), sorted(site.rglob("*.txt"))
    for work, query, files, limit in (
        ("`tf_basic` of the pages", {"set": "mime:text:html"}, pages, 0.25),
        ("`tf_basic` of all files", {}, pages + texts, None),
    ):
        listed = sites.pages_of(app, "ListRecords", metadataPrefix="tf_basic", **query, compressed=True)
        sent, crawled = sum(map(len, listed)), sum(len(gzip.compress(file.read_bytes(), 6)) for file in files)
        yield smaller(f"{work}, gzipped", sent, f"those {len(files):,} files, gzipped", crawled, limit)
