"""Compares the time for a whole list with that of the oai-repo library."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import oai_repo_peer, sites
from benchmarks.measure import Row, faster, side_by_side
from modoai import ModOAI


def run(scratch: Path) -> Iterator[Row]:
    site = sites.linux_doc()
    ours = ModOAI(None, site, state=scratch)
    walking, prepared = (oai_repo_peer.app(site, walk_again=again) for again in (True, False))
    for verb in ("ListIdentifiers", "ListRecords"):
        works = [partial(sites.full_list, app, verb) for app in (ours, walking, prepared)]
        assert {work() for work in works} == {len(sites.files_in(site))}
        own, *peers = side_by_side(*works)
        yield faster(f"`{verb}`", own, "oai-repo, walking", peers[0], 5)
        yield faster(f"`{verb}`", own, "oai-repo, from a list made at start-up", peers[1], 1)
