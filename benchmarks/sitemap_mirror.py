"""Mirrors a site by its sitemap, against wget with a list of the same URLs."""

import os
import statistics
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.parse import quote

from benchmarks import crawler, sites
from benchmarks.measure import Row, faster, seconds, slower
from modoai.protocol import datestamps

ROUNDS = 3


def run(scratch: Path) -> Iterator[Row]:
    site, url_list = sites.copy_of(sites.linux_doc(), scratch / "site"), scratch / "urls.txt"
    with crawler.nginx(site, scratch) as home:
        write_lists(site, home, url_list)
        rounds = [one_round(home, url_list, scratch / f"round{number}") for number in range(ROUNDS)]
    (site / "sitemap.xml").unlink()
    assert sites.mirror_equals_site(scratch / "round0/mirror", site)
    assert len(sites.files_in(scratch / "round0/wget")) == len(sites.files_in(site))
    first, first_of_wget, unchanged, unchanged_of_wget = map(statistics.median, zip(*rounds, strict=True))
    yield slower("First `--mirror`", first, "`wget -i`", first_of_wget, 1.5)
    yield faster("`--mirror`, nothing changed", unchanged, "`wget -N -i`", unchanged_of_wget, 3)


def write_lists(site: Path, home: str, url_list: Path) -> None:
    dates = {home + quote(str(file.relative_to(site))): int(file.stat().st_mtime) for file in sites.files_in(site)}
    urls = "".join(f"<url><loc>{url}</loc><lastmod>{datestamps.write(at)}</lastmod></url>" for url, at in dates.items())
    (site / "sitemap.xml").write_text(f'<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">{urls}</urlset>')
    url_list.write_text("\n".join(dates))


def one_round(home: str, url_list: Path, folder: Path) -> list[float]:
    harvest = partial(sites.run, "harvest", home, "--store", folder / "store", "--mirror", folder / "mirror")
    wget = ["wget", "-q", "--no-proxy", "-x", "-nH", "-P", folder / "wget", "-i", url_list]
    timings = []
    for work in (harvest, partial(subprocess.check_call, wget), harvest, partial(subprocess.check_call, [*wget, "-N"])):
        os.sync()
        timings.append(seconds(work))
    return timings
