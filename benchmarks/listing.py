"""Whole lists, beside the oai-repo library."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import oai_repo_peer, sites
from benchmarks.measure import Row, faster, side_by_side
from modoai import ModOAI


def run(scratch: Path) -> Iterator[Row]:
    site = sites.linux_doc()
    apps = [ModOAI(None, site, state=scratch), oai_repo_peer.app(site, walk_again=True)]
    works = [partial(sites.full_list, app) for app in apps]
    assert {work() for work in works} == {len(sites.files_in(site))}
    ours, walking = side_by_side(*works)
    yield faster("`ListIdentifiers`", ours, "oai-repo, walking", walking, 1)
