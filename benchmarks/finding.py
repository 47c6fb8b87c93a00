"""Measures how often the right page comes first. The judgments are the indexes and titles of real manuals."""

import importlib.util
import os
import re
import shutil
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote, urlsplit

from lxml import html

from benchmarks import sites
from benchmarks.measure import Row
from modoai.harvester.index import sync
from modoai.harvester.store.store import Store
from modoai.search.corpus import Corpus
from modoai.search.folding import FoldedSearch
from modoai.search.query import EVERYTHING, Facet, Query, all_of
from modoai.search.query_builder import QueryBuilder

JUDGED = Path(os.environ.get("MODOAI_JUDGED", Path(__file__).parents[2] / "shared/judged.py"))
POSTGRESQL, PYTHON = Path("/usr/share/doc/postgresql-doc-15/html"), Path("/usr/share/doc/python3.11/html")

Judgments = dict[str, set[str]]
"""The paths of the right pages for each query."""


def run(scratch: Path) -> Iterator[Row]:
    judged = load_judged()
    postgresql, python = scratch / "postgresql", scratch / "python"
    shutil.copytree(POSTGRESQL, postgresql)
    shutil.copytree(PYTHON, python, symlinks=True, ignore=shutil.ignore_patterns("_sources"))
    entries = {postgresql: judged.postgresql_index(postgresql), python: sphinx_index(python)}
    with sites.served(postgresql, scratch / "state1") as (url, _), sites.served(python, scratch / "state2") as other:
        for name, urls, index in (
            *(("postgresql text", [url], "text"), ("postgresql tf_basic", [url], "tf_basic")),
            *(("python text", other[:1], "text"), ("python tf_basic", other[:1], "tf_basic")),
            ("both", [url, other[0]], "text"),
        ):
            sites.run("harvest", *urls, "--store", scratch / name, "--index", index)

    def score(store: str, judgments: Judgments, within: Query = EVERYTHING) -> float:
        return float(judged.reciprocal_rank(search(scratch / store, list(judgments), within), judgments.values()))

    for root, title, targets in ((postgresql, "PostgreSQL", (1.07, 1)), (python, "Python", (None, None))):
        judgments = entries[root]
        theirs = judged.reciprocal_rank(judged.bm25s_run(judged.page_texts(root), list(judgments)), judgments.values())
        for index, least in zip(("text", "tf_basic"), targets, strict=True):
            work = f"The {len(judgments):,} entries of {title}'s index, from `{index}`"
            yield ratio(work, score(f"{root.name} {index}", judgments), "bm25s", theirs, least)

    alone, filtered = (
        score("postgresql text", entries[postgresql]),
        score("both", entries[postgresql], Facet("source", url)),
    )
    yield ratio("PostgreSQL's index, filtered in a store of both manuals", filtered, "alone", alone, 0.98)
    commands = sql_commands(postgresql)
    found = search(scratch / "postgresql text", list(commands))
    share = sum(bool(pages.intersection(hits[:1])) for hits, pages in zip(found, commands.values(), strict=True))
    share /= len(commands)
    yield Row(
        f"{len(commands)} SQL commands come first for their titles", f"{share:.1%}", "", "", "≥ 97%", share >= 0.97
    )


def ratio(work: str, ours: float, peer: str, theirs: float, least: float | None) -> Row:
    goal = ("", None) if least is None else (f"≥ {least:g}", ours / theirs >= least)
    return Row(work, f"{ours:.3f}", f"{peer}: {theirs:.3f}", f"{ours / theirs:.2f} times", *goal)


def load_judged() -> ModuleType:
    spec = importlib.util.spec_from_file_location("judged", JUDGED)
    if not JUDGED.is_file() or spec is None or spec.loader is None:
        sys.exit("Set MODOAI_JUDGED to the reference material's judged.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def sphinx_index(root: Path) -> Judgments:
    """Returns every fourth top-level entry of the general index, without its remark in brackets. Removes the index."""
    entries: Judgments = defaultdict(set)
    for item in html.parse(root / "genindex-all.html").xpath("//table//td/ul/li[a]"):
        query = re.sub(r"\(\)| \(.*", "", item.find("a").text_content())
        entries[query] |= {link.get("href").partition("#")[0] for link in item.iter("a")}
    for page in root.glob("genindex*.html"):
        page.unlink()
    return {query: entries[query] for query in sorted(entries)[::4] if re.search(r"\w\w", query)}


def sql_commands(root: Path) -> Judgments:
    titles = {page.name: " ".join(html.parse(page).findtext(".//title").split()) for page in root.glob("sql-*.html")}
    return {title: {name} for name, title in titles.items() if re.fullmatch("[A-Z ]+", title)}


def search(folder: Path, queries: list[str], within: Query = EVERYTHING, limit: int = 10) -> list[list[str]]:
    """Returns the paths of the first hits of each query, which is read as plain words."""
    with Store(folder, reading=True) as store:
        corpus = Corpus(sync.open_index(store, store.engine))
    builder = QueryBuilder(corpus)
    found = [
        FoldedSearch(corpus, all_of(query, within)).hits(limit) if (query := builder.best_match(each)) else []
        for each in queries
    ]
    return [[unquote(urlsplit(hit.display["identifier"]).path[1:]) for hit in hits] for hits in found]
